"""One group per step: it picks a channel and a power level, or stays off, and the CU's power follows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..allocation import OFF, Allocation, Allocator, checked
from ..errors import InputError
from ..instance import Instance
from ..outcome import score_trusted
from ..sharing import LEVELS, placing_order, with_better_cu_powers
from ..source import Source
from .actions import choices, nearest_choices, split_choice
from .candidates import FEATURES, describe_choices
from .observations import box
from .settings import TaskSettings
from .task import Actor, Info, Task


class Placing:
    """The allocations of a batch of instances, while they are built group by group."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._rows = np.arange(len(instance))
        self._channel = np.full(instance.receivers.shape, OFF)
        self._power_w = np.zeros(instance.receivers.shape)
        self._order = np.zeros_like(self._channel)
        self._turn = np.zeros(len(instance), np.int64)

    def begin(self, rows: np.ndarray) -> None:
        self._channel[rows], self._power_w[rows], self._turn[rows] = OFF, 0, 0
        self._order[rows] = placing_order(self.instance[rows])

    @property
    def group(self) -> np.ndarray:
        """[B]: whose turn it is."""
        return self._order[self._rows, self._turn]

    @property
    def finished(self) -> np.ndarray:
        return self._turn == self._order.shape[1]

    def describe(self) -> np.ndarray:
        instance = self.instance
        problem = instance.gains, instance.receivers, instance.rate_weights(), instance.limits
        return describe_choices(*problem, self._channel, self._power_w, self._order, self._turn)

    def place(self, choice: np.ndarray) -> None:
        cell = self._rows, self.group
        self._channel[cell], self._power_w[cell] = split_choice(choice, self.instance.limits)
        self._turn += 1

    def allocation(self) -> Allocation:
        return with_better_cu_powers(self.instance, self._channel.copy(), self._power_w.copy())


class SequentialTask(Task):
    """A step's reward is the change in the joint reward, so a block's add up to it less that of `cellular-only`."""

    def __init__(self, settings: TaskSettings, source: Source) -> None:
        super().__init__(settings, source)
        self.steps_per_block = self.size.groups
        self._options = 1 + self.size.channels * LEVELS
        self.action_space = spaces.Discrete(self._options)
        self.observation_space = box(self._options * len(FEATURES))
        self._placing = Placing(source.actual)
        self._blocks_ever = np.zeros(self.count, np.int64)
        self._reward_so_far = np.zeros(self.count)
        self._features = np.zeros((self.count, self._options, len(FEATURES)), np.float32)

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().reset(rows, seeds, options)
        self._open_block(rows)
        self._features = self._placing.describe()

    def _open_block(self, rows: np.ndarray) -> None:
        instance = self.source.actual[rows]
        empty = Allocation.cellular_only(instance)
        self._placing.begin(rows)
        self._blocks_ever[rows] += 1
        self._reward_so_far[rows] = self.reward(instance, empty, score_trusted(instance, empty))[0]

    def action_masks(self) -> np.ndarray:
        return self._features[..., 0] > 0

    def observe(self) -> np.ndarray:
        return self._features.reshape(self.count, -1).copy()

    def observation_info(self) -> Info:
        return {"action_mask": self.action_masks(), "group": self._placing.group}

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        choice = choices(actions, (self.count,), self._options)
        allowed = self.action_masks()[self.rows, choice]
        self._placing.place(choice * allowed)
        allocation, finished = self._placing.allocation(), self._placing.finished
        total, info = self._judge(allocation)
        reward, self._reward_so_far = total - self._reward_so_far, total
        if finished.any():
            self._next_block(self.rows[finished], allocation)
            self._open_block(self.rows[finished])
        self._features = self._placing.describe()
        return reward, info | {"action_masked": ~allowed, "block_finished": finished}

    def play(self, allocation: Allocation) -> None:
        plan = nearest_choices(self.source.actual, allocation)
        for _ in range(self.size.groups):
            self.step(plan[self.rows, self._placing.group])

    def actor(self, allocate: Allocator) -> Actor:
        plan, planned_for = np.zeros_like(self.source.actual.receivers), np.zeros_like(self._blocks_ever)

        def act(observation: Any) -> Any:
            check_current(observation, self.observe())
            stale = self.rows[planned_for != self._blocks_ever]
            if stale.size:
                instance = self.source.actual[stale].copy()
                plan[stale] = nearest_choices(instance, checked(allocate(instance), instance))
                planned_for[stale] = self._blocks_ever[stale]
            actions = plan[self.rows, self._placing.group]
            return actions if np.ndim(observation) == 2 else actions[0]

        return act


def check_current(observation: Any, current: np.ndarray) -> None:
    """A policy that reads the gains from its environment must not be asked about another's observation."""
    if not np.array_equal(np.ravel(observation), current.ravel()):
        raise InputError("this is not the current observation of the environment that the policy was made with")
