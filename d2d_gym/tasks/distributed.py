"""An agent per group, all choosing at once from what they can measure. The base station sets the CUs' powers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from ..control.actions import choices, nearest_choices, split_choice
from ..control.measurements import measured, observed_channels
from ..control.observations import box
from ..control.power_levels import LEVELS
from ..errors import InputError
from ..problem.allocation import OFF, Allocation, Allocator, checked
from ..problem.channel import problem_of
from ..problem.feasible_powers import with_better_cu_powers
from ..problem.instance import Instance
from ..problem.outcome import score_trusted
from ..radio.source import Source
from .settings import TaskSettings
from .task import Info, Task


class DistributedSettings(TaskSettings):
    task_name = "distributed"
    default_algorithm = "shared-ppo"
    baselines = ("best-response", *TaskSettings.baselines)
    blocks_interact = True
    multi_agent = agent_per_group = True

    reward_mode: Literal["shared", "own", "difference"] = "shared"

    def check_for_users(self) -> None:
        if self.reward_mode == "own" and not self.rewards_qos_rate:
            raise InputError("reward_mode 'own' is a group's own QoS rate; use 'shared' or 'difference' with others")
        super().check_for_users()

    def task(self, count: int) -> Task:
        return DistributedTask(self, self.source(count))


class DistributedTask(Task):
    """The spaces are one agent's. Observations are [B, G, width]; actions and rewards are [B, G]."""

    settings: DistributedSettings

    def __init__(self, settings: DistributedSettings, source: Source) -> None:
        super().__init__(settings, source)
        self._options = 1 + self.size.channels * LEVELS
        self.action_space = spaces.Discrete(self._options)
        self._on_air = Allocation.cellular_only(source.actual)
        self.observation_space = box(self.observe().shape[-1])

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().reset(rows, seeds, options)
        on_air, cu_w = self._on_air, Allocation.cellular_only(self.source.actual).cu_power_w
        on_air.channel[rows], on_air.group_power_w[rows], on_air.cu_power_w[rows] = OFF, 0, cu_w[rows]

    def observe(self) -> np.ndarray:
        return measured(self.source.actual, self._on_air, self.settings.threads)

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        chosen = choices(actions, (self.count, self.size.groups), self._options)
        instance = self.source.actual
        allocation = with_better_cu_powers(
            instance, *split_choice(chosen, instance.limits.group_max_power_w), self.settings.threads
        )
        shared, info = self._judge(allocation)
        rewards = self._per_agent(shared, allocation)
        self._on_air = Allocation(
            allocation.channel.copy(), allocation.group_power_w.copy(), allocation.cu_power_w.copy()
        )
        self._next_block(self.rows, allocation)
        return rewards, info

    def _per_agent(self, shared: np.ndarray, allocation: Allocation) -> np.ndarray:
        instance, (channels, groups, _) = self.source.actual, self.size
        if self.settings.reward_mode == "own":
            outcome = score_trusted(instance, allocation)
            earned = problem_of(instance).links["weight"] * outcome.served_rate_bps / self.reward.scale
            return (earned + self.reward.penalties(instance, outcome)[0])[:, channels:]
        rewards = np.repeat(shared[:, None], groups, axis=1)
        if self.settings.reward_mode == "difference":
            for g in range(groups):
                others = np.arange(groups) != g
                without = with_better_cu_powers(
                    instance, np.where(others, allocation.channel, OFF), allocation.group_power_w * others
                )
                rewards[:, g] -= self.reward(instance, without, score_trusted(instance, without))[0]
        return rewards

    def play(self, allocation: Allocation) -> None:
        self.step(nearest_choices(self.source.actual, allocation))

    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        instance = self.source.actual.copy()
        return nearest_choices(instance, checked(allocate(instance), instance))


class LocalPolicy(ABC):
    """A policy that every agent follows alone, on its own observation."""

    @abstractmethod
    def choose(self, observations: np.ndarray) -> np.ndarray:
        """N actions for N observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Actions for one agent's observation, a batch of them, or PettingZoo's dict of them."""
        return self.act(observation), None

    def __call__(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, None]:
        """What `predict` returns, for imitation libraries, which call an expert this way."""
        if isinstance(observation, Instance):
            raise InputError("this policy reads an agent's observation, not an Instance; give it to evaluate")
        return self.predict(observation)

    def act(self, observation: Any) -> Any:
        if isinstance(observation, Mapping):
            return dict(zip(observation, self.act(list(observation.values())), strict=True))
        values = np.asarray(observation, np.float32)
        if values.ndim == 0 or not observed_channels(values.shape[-1]):
            raise InputError("this policy runs on the multi-agent task only")
        return self.choose(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])[()]
