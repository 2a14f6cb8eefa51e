"""The multi-cell task with an agent per base station, which sees its own cell and what it measures of the others."""

from typing import Any, Literal

import numpy as np

from ..problem.allocation import Allocation
from ..problem.outcome import score_trusted
from .multi_cell import MultiCellSettings, MultiCellTask
from .task import Task


class BaseStationSettings(MultiCellSettings):
    task_name = "multi-cell per base station"
    multi_agent = True

    action_mode: Literal["continuous"] = "continuous"
    reward_mode: Literal["shared", "own", "difference"] = "shared"

    def task(self, count: int) -> Task:
        return BaseStationTask(self, count)


class BaseStationTask(MultiCellTask):
    """The spaces are one agent's. Observations and actions are [B, N, width], and rewards [B, N]."""

    settings: BaseStationSettings

    @property
    def agents(self) -> list[str]:
        return [f"cell_{n}" for n in range(self.cells)]

    def is_per_agent(self, key: str, value: Any) -> bool:
        return isinstance(value, np.ndarray)

    def _rewards(self, per_cell: np.ndarray, allocation: Allocation) -> np.ndarray:
        if self.settings.reward_mode == "own":
            return per_cell.copy()
        if self.settings.reward_mode == "shared":
            return np.repeat(per_cell.mean(axis=1, keepdims=True), self.cells, axis=1)
        without = [self._with_one_idle(allocation, n).sum(axis=1) for n in range(self.cells)]
        return per_cell.sum(axis=1, keepdims=True) - np.column_stack(without)

    def _with_one_idle(self, allocation: Allocation, n: int) -> np.ndarray:
        """[B, N]: the cells' rewards if cell n were in the reference state."""
        idle, played = self.source.network.reference_state(), np.arange(len(allocation)) % self.cells != n
        idle.channel[played], idle.group_power_w[played] = allocation.channel[played], allocation.group_power_w[played]
        idle.cu_power_w[played] = allocation.cu_power_w[played]
        outcome = score_trusted(self.source.actual, idle, from_outside_w=self.source.outside_w(idle))
        return self.reward(self.source.actual, idle, outcome)[0].reshape(self.count, self.cells)
