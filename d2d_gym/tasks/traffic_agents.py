"""The traffic task's demand mode with an agent per group. The base station runs the solver."""

from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from ..control.actions import numbers
from ..control.demand_mode import DEMAND_FEATURES
from ..control.observations import box
from ..errors import InputError
from ..problem.allocation import Allocation, Allocator
from .task import Info, Task
from .traffic import TrafficSettings, TrafficTask


class TrafficAgentsSettings(TrafficSettings):
    task_name = "traffic per group"
    default_algorithm = "ppo"
    joint_action = False
    multi_agent = agent_per_group = True
    for_a_flat_network = {"reward_mode": "own"}  # noqa: RUF012

    action_mode: Literal["demand"] = "demand"
    observation_mode: Literal["demand"] = "demand"
    reward_mode: Literal["shared", "own"] = "shared"

    def check_for_users(self) -> None:
        if self.reward_mode == "own" and self.reward is not None:
            raise InputError("reward_mode 'own' is a group's own packets; use 'shared' with a reward of your own")
        super().check_for_users()

    def task(self, count: int) -> Task:
        return TrafficAgentsTask(self, count)


class TrafficAgentsTask(TrafficTask):
    """The spaces are one agent's. Observations are [B, G, features], actions [B, G] or [B, G, 1], rewards [B, G]."""

    settings: TrafficAgentsSettings

    def __init__(self, settings: TrafficAgentsSettings, count: int) -> None:
        super().__init__(settings, count)
        self.observation_space, self.action_space = box(len(DEMAND_FEATURES)), spaces.Box(-1, 1, (1,), np.float32)

    def observe(self) -> np.ndarray:
        return super().observe().reshape(self.count, self.size.groups, -1)

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        shape = self.count, self.size.groups
        try:
            demands = numbers(actions, shape)
        except InputError:
            demands = numbers(actions, (*shape, 1))[..., 0]
        return super().step(demands)

    def _judge(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        shared, info = super()._judge(allocation)
        if self.settings.reward_mode == "shared":
            return np.repeat(shared[:, None], self.size.groups, axis=1), info
        assert self.last is not None
        scored = self.source.actual, self.last.outcome
        penalties = self.reward.penalties(*scored)[0][:, self.size.channels :]
        return self.reward.earned(*scored) / self.reward.scale + penalties, info

    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        return super().act(allocate, memory)[..., None]
