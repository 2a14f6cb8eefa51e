"""Playing a map from Instance to Allocation in an environment of any library: single, batched or in other processes."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..control.actions import encode_continuous
from ..control.extras import without_mean_rates
from ..control.measurements import observed_channels
from ..control.observations import decode
from ..errors import InputError
from ..problem.allocation import Allocation, Allocator, checked
from ..problem.instance import Instance
from ..tasks.needs import Need
from ..tasks.task import Task
from .batches import take


def act_from_observation(
    allocate: Allocator, observation: Any, encode: Callable[[Instance, Allocation], Any] = encode_continuous
) -> Any:
    """The action for a full or dict observation, or the actions for a batch of them."""
    instance, batched = decode(observation)
    actions = encode(instance, checked(allocate(instance), instance))
    return actions if batched else take(actions, 0)


def act_alone(choose: Callable[[Any], Any], observation: Any) -> Any:
    """The actions of agents who each `choose` alone: for one observation, a batch, or PettingZoo's dict of them."""
    if isinstance(observation, Mapping):
        return dict(zip(observation, act_alone(choose, list(observation.values())), strict=True))
    values = without_mean_rates(np.array(observation, np.float32, ndmin=1))
    if not observed_channels(values.shape[-1]):
        raise InputError(f"this policy needs {Need.LOCAL_OBSERVATION.value}")
    return choose(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])[()]


def tasks_of(env: Any) -> list[Task]:
    """The tasks under `env`, however it is wrapped. Those in other processes come as copies of their present state."""
    inner = getattr(env, "unwrapped", env)
    if isinstance(task := getattr(inner, "task", None), Task):
        return [task]
    if hasattr(inner, "envs"):
        return [task for part in inner.envs for task in tasks_of(part)]
    if hasattr(inner, "get_attr") and (not hasattr(inner, "has_attr") or inner.has_attr("task")):
        tasks = list(inner.get_attr("task"))
        if all(isinstance(task, Task) for task in tasks):
            return tasks
    raise InputError(f"env must be a d2d-gym environment, not {type(env).__name__}")


class Actor:
    """A map from the observations of `env` to its actions. It reads from `env` what they do not show."""

    def __init__(self, allocate: Allocator, needs: Collection[Need], env: Any) -> None:
        self._allocate = allocate
        self._needs = needs
        self._env = env
        self._first = tasks_of(env)[0]
        self._memories: dict[int, dict[str, Any]] = defaultdict(dict)
        self._answered = np.empty(0)
        self._kept: np.ndarray | None = None

    def __call__(self, observation: Any) -> Any:
        if hasattr(self._env, "get_original_obs"):  # Stable-Baselines3's VecNormalize
            original = self._env.get_original_obs()
            if _same(observation, self._env.normalize_obs(original)):
                observation = original
        if self._first.control.shows_instance:
            return act_from_observation(self._allocate, observation, self._first.control.actions.encode)
        tasks = tasks_of(self._env)
        current = _joined([task.observe() for task in tasks])
        if self._first.settings.agents:
            return self._per_agent(observation, current, tasks)
        if not _same(observation, current):
            raise _not_current()
        actions = self._actions(tasks)
        return actions if _axes(observation) == _axes(current) else take(actions, 0)

    def _actions(self, tasks: list[Task]) -> Any:
        return _joined([task.act(self._allocate, self._needs, self._memories[n]) for n, task in enumerate(tasks)])

    def _kept_actions(self, tasks: list[Task]) -> np.ndarray:
        """Agents that take turns ask once each, so the answer is kept until the next round."""
        if self._kept is None:
            self._kept = self._actions(tasks)
        return self._kept.copy()

    def _per_agent(self, observation: Any, current: np.ndarray, tasks: list[Task]) -> Any:
        """For PettingZoo's dict, for one row per agent, or for the one agent whose turn it is."""
        names = self._first.agents.names
        turn = None if isinstance(observation, Mapping) else getattr(self._env, "agent_selection", None)
        if turn in (None, names[0]) or not np.array_equal(self._answered, current):
            self._kept = None
        self._answered = current
        if isinstance(observation, Mapping):
            if _same([observation.get(name, ()) for name in names], list(current[0])):
                return dict(zip(names, self._kept_actions(tasks)[0], strict=True))
        elif turn in names:
            if _same(observation, current[0, names.index(turn)]):
                return self._kept_actions(tasks)[0, names.index(turn)]
        elif _same(observation, current):
            return self._kept_actions(tasks).reshape(
                np.shape(observation)[:-1] + (self._first.action_space.shape or ())
            )
        raise _not_current()


def _leaves(values: Any) -> list[Any]:
    if isinstance(values, Mapping):
        return [values[key] for key in sorted(values)]
    return values if isinstance(values, list) else [values]


def _axes(values: Any) -> int:
    return np.ndim(_leaves(values)[0] if isinstance(values, Mapping) else values)


def _same(given: Any, current: Any) -> bool:
    first, second = (np.concatenate([np.ravel(leaf) for leaf in _leaves(side)]) for side in (given, current))
    return np.array_equal(first, second)


def _joined(batches: list[Any]) -> Any:
    if isinstance(batches[0], dict):
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
    return np.concatenate(batches)


def _not_current() -> InputError:
    return InputError("this is not the current observation of the environment that the policy was made with")
