"""The whole allocation in one step."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..control.actions import ACTION_MODES, encode_continuous
from ..control.graph_observation import GraphObservations
from ..control.observations import CompactObservations, DictObservations, FullObservations, UsersObservations, decode
from ..problem.allocation import Allocation, Allocator, checked
from ..problem.instance import Instance
from ..radio.source import Source
from .settings import TaskSettings
from .task import Info, Task, take

OBSERVATION_MODES: dict[str, type[FullObservations | DictObservations | CompactObservations | GraphObservations]] = {
    "full": FullObservations,
    "dict": DictObservations,
    "compact": CompactObservations,
    "graph": GraphObservations,
}
Encoder = Callable[[Instance, Allocation], Any]
Observing = Callable[..., Any]


class JointSettings(TaskSettings):
    task_name = "joint"
    joint_action = True

    action_mode: Literal["continuous", "discrete", "hybrid"] = "continuous"
    observation_mode: Literal["full", "dict", "compact", "graph"] | Observing = "full"
    """Or `observation_mode(instance)`, which returns an array with one row per instance of the batch."""

    def task(self, count: int) -> Task:
        example = source = self.source(count)
        if callable(self.observation_mode):  # a user's function must be shown real gains
            example = self.source(1)
            example.reset(np.arange(1), [0])
        return JointTask(self, source, example.known)


def joint_form(settings: TaskSettings) -> type[JointSettings]:
    """The task in which one action allocates a whole block of the same cell."""
    return type(settings) if isinstance(settings, JointSettings) else JointSettings


class JointTask(Task):
    def __init__(self, settings: JointSettings, source: Source, example: Instance) -> None:
        super().__init__(settings, source)
        mode = settings.observation_mode
        self._discrete = settings.action_mode == "discrete"
        self._actions = self._action_mode(settings.action_mode)
        self._observations = self._observation_mode(mode, example)
        self.action_space, self.observation_space = self._actions.space, self._observations.space
        self.encode: Encoder = self._actions.encode
        self.shows_instance = mode in ("full", "dict")

    def _action_mode(self, mode: str) -> Any:
        return ACTION_MODES[mode](self.size, self.settings.threads)

    def _observation_mode(self, mode: str | Observing, example: Instance) -> Any:
        if isinstance(mode, str):
            return OBSERVATION_MODES[mode](example, self.settings.threads)
        return UsersObservations(example, mode)

    def observe(self) -> Any:
        return self._observations.encode(self.source.known)

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        return self._finish(self._actions.decode(actions, self.source.known))

    def play(self, allocation: Allocation) -> None:
        if self._discrete:
            self.step(self._actions.encode(self.source.known, allocation))
        else:
            self._finish(allocation)

    def _finish(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        result = self._judge(allocation)
        self._next_block(self.rows, allocation)
        return result

    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        instance = self.source.known.copy()
        return self.encode(instance, checked(allocate(instance), instance))


def act_from_observation(allocate: Allocator, observation: Any, encode: Encoder = encode_continuous) -> Any:
    """The action for a full or dict observation, or the actions for a batch of them."""
    instance, batched = decode(observation)
    actions = encode(instance, checked(allocate(instance), instance))
    return actions if batched else take(actions, 0)
