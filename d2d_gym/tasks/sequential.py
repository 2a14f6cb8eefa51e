"""One group per step: it picks a channel and a power, or stays off, and the CU's power follows."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from ..control.candidates import FEATURES
from ..control.placing import PLACING_MODES
from ..control.power_levels import LEVELS
from ..errors import InputError
from ..problem.allocation import Allocation, Allocator, checked
from ..problem.outcome import score_trusted
from ..radio.source import Source
from .settings import TaskSettings
from .task import Info, Task

MAX_OBSERVED_VALUES = 500_000_000
"""The most values in the observations of a batch, which outnumber its gains where there are few groups."""


class SequentialSettings(TaskSettings):
    task_name = "sequential"
    for_a_box_action: ClassVar[Mapping[str, Any]] = {"action_mode": "continuous"}

    action_mode: Literal["discrete", "continuous"] = "discrete"

    def task(self, count: int) -> Task:
        values = (1 + LEVELS * self.blocks_from.size.channels) * len(FEATURES)
        if count * values > MAX_OBSERVED_VALUES:
            raise InputError(
                f"{count:,} observations of {values:,} values pass the limit of {MAX_OBSERVED_VALUES:,} in all; "
                f"use at most {MAX_OBSERVED_VALUES // values:,} environments at a time"
            )
        return SequentialTask(self, self.source(count))


class SequentialTask(Task):
    """A step's reward is the change in the joint reward, so a block's add up to it less that of `cellular-only`.

    The continuous mode multiplies it by G, which brings a step's to about 1.
    """

    def __init__(self, settings: SequentialSettings, source: Source) -> None:
        super().__init__(settings, source)
        self.steps_per_block = self.size.groups
        self._placing = PLACING_MODES[settings.action_mode](source.actual, settings.threads)
        self.action_space, self.observation_space = self._placing.action_space, self._placing.observation_space
        self._reward_factor = self.size.groups if settings.action_mode == "continuous" else 1
        self._blocks_ever = np.zeros(self.count, np.int64)
        self._reward_so_far = np.zeros(self.count)
        self._observations = np.zeros((self.count, *(self.observation_space.shape or ())), np.float32)
        if settings.action_mode == "discrete":
            self.action_masks = self._action_masks

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().reset(rows, seeds, options)
        self._open_block(rows)
        self._observations = self._placing.describe()

    def _open_block(self, rows: np.ndarray) -> None:
        instance = self.source.actual[rows]
        empty = Allocation.cellular_only(instance)
        self._placing.begin(rows)
        self._blocks_ever[rows] += 1
        self._reward_so_far[rows] = self.reward(instance, empty, score_trusted(instance, empty))[0]

    def _action_masks(self) -> np.ndarray:
        return self._placing.info()["action_mask"]

    def observe(self) -> np.ndarray:
        return self._observations.copy()

    def observation_info(self) -> Info:
        return self._placing.info()

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        masked = self._placing.place(actions)
        allocation, finished = self._placing.allocation(), self._placing.finished
        total, info = self._judge(allocation)
        reward, self._reward_so_far = self._reward_factor * (total - self._reward_so_far), total
        if finished.any():
            self._next_block(self.rows[finished], allocation)
            self._open_block(self.rows[finished])
        self._observations = self._placing.describe()
        return reward, info | {"action_masked": masked, "block_finished": finished}

    def play(self, allocation: Allocation) -> None:
        plan = self._placing.reachable(self.source.actual, allocation)
        for _ in range(self.size.groups):
            self.step(self._placing.nearest(plan))

    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        actual = self.source.actual
        if not memory:
            memory["plan"] = self._placing.reachable(actual, Allocation.cellular_only(actual))
            memory["planned_for"] = np.full_like(self._blocks_ever, -1)
        stale = self.rows[memory["planned_for"] != self._blocks_ever]
        if stale.size:
            instance = actual[stale].copy()
            memory["plan"][stale] = self._placing.reachable(instance, checked(allocate(instance), instance))
            memory["planned_for"][stale] = self._blocks_ever[stale]
        return self._placing.nearest(memory["plan"])
