"""Building allocations group by group, with each group's power on a level or anywhere in its feasible range."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from ..problem.allocation import OFF, Allocation
from ..problem.channel import problem_of
from ..problem.feasible_powers import CuPowerRule, placing_order, with_better_cu_powers
from ..problem.instance import Instance
from ..problem.limits import PerLink
from .actions import choices, nearest_choices, numbers, split_choice
from .candidates import FEATURES, Placed, describe_choices, power_ranges
from .observations import box
from .power_levels import LEVELS, POWER_LEVELS
from .shown_terms import BOUND

_ALLOWED, _GAIN = FEATURES.index("allowed"), FEATURES.index("marginal_gain")


@dataclass(eq=False)
class Placing(ABC):
    """The allocations of a batch of instances while they are built. A subclass is one action mode."""

    instance: Instance
    threads: int | None = 1
    cu_powers: CuPowerRule = with_better_cu_powers
    observation_space: spaces.Space[Any] = field(init=False)
    action_space: spaces.Space[Any] = field(init=False)

    def __post_init__(self) -> None:
        self._rows = np.arange(len(self.instance))
        self._channel = np.full(self.instance.receivers.shape, OFF)
        self._power_w = np.zeros(self._channel.shape)
        self._order = np.zeros_like(self._channel)
        self._turn = np.zeros_like(self._rows)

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

    @abstractmethod
    def describe(self) -> np.ndarray:
        """The observations, [B, width]. `place`, `nearest` and `info` refer to the latest ones."""

    @abstractmethod
    def info(self) -> dict[str, np.ndarray]:
        """What goes with the observations."""

    @abstractmethod
    def place(self, actions: Any) -> np.ndarray:
        """Play one action per instance, and return which of them asked for something that is not allowed."""

    @abstractmethod
    def reachable(self, instance: Instance, allocation: Allocation) -> np.ndarray:
        """[B, G, ...]: the form of a whole allocation from which `nearest` takes each group's part."""

    @abstractmethod
    def nearest(self, plan: np.ndarray) -> np.ndarray:
        """The actions that follow `plan` for the groups whose turn it is."""

    def allocation(self) -> Allocation:
        return self.cu_powers(self.instance, self._channel.copy(), self._power_w.copy(), self.threads)

    def _progress(self) -> Placed:
        return Placed(self._channel, self._power_w, self._order, self._turn)

    def _features(self, powers_w: np.ndarray) -> np.ndarray:
        """The features of off and of each channel at `powers_w`. A group that has no packet has only the first."""
        features = describe_choices(problem_of(self.instance), self._progress(), powers_w, self.threads)
        if self.instance.queues is not None:
            features[~self.instance.queues.waiting[self._rows, self.group], 1:] = 0
        return features

    def _put(self, channel: np.ndarray, power_w: np.ndarray) -> None:
        placed = self._rows, self.group
        self._channel[placed], self._power_w[placed] = channel, power_w
        self._turn += 1


class DiscretePlacing(Placing):
    """An action is off, or a channel and a power level."""

    def __post_init__(self) -> None:
        super().__post_init__()
        count, channels = self.instance.gains.shape[:2]
        self._options = 1 + channels * LEVELS
        self.action_space, self.observation_space = spaces.Discrete(self._options), box(self._options * len(FEATURES))
        self._levels = np.tile(POWER_LEVELS, (count, channels, 1))
        self._allowed = np.zeros((count, self._options), bool)

    def describe(self) -> np.ndarray:
        levels_w = self._levels * np.reshape(self._max_power_w(), (-1, 1, 1))
        features = self._features(levels_w)
        self._allowed = features[..., _ALLOWED] > 0
        return features.reshape(len(features), -1)

    def info(self) -> dict[str, np.ndarray]:
        return {"action_mask": self._allowed.copy(), "group": self.group}

    def place(self, actions: Any) -> np.ndarray:
        choice = choices(actions, self._rows.shape, self._options)
        allowed = self._allowed[self._rows, choice]
        self._put(*split_choice(choice * allowed, self._max_power_w()))
        return ~allowed

    def _max_power_w(self) -> PerLink:
        """Of the groups whose turn it is."""
        most_w = self.instance.limits.group_max_power_w
        return most_w[self._rows, self.group] if isinstance(most_w, np.ndarray) else most_w

    def reachable(self, instance: Instance, allocation: Allocation) -> np.ndarray:
        return nearest_choices(instance, allocation)

    def nearest(self, plan: np.ndarray) -> np.ndarray:
        return plan[self._rows, self.group]


_PER_CHANNEL = {
    "allowed": 1,
    "marginal_gain": 2,
    "own_rate": 1,
    "power": 1,
    "load": 2,
    "harm_to_best_prospects": 2,
    "harm_to_mean_prospect": 1,
}
_PER_CELL = {"groups_to_come": 2, "prospects": 2}
"""The continuous mode's features, each with the factor that brings its spread to about 1/2."""
_NEPERS_PER_ROOM = np.log(10 ** (20 / 10))


def _scaled(features: np.ndarray, factors: dict[str, int]) -> np.ndarray:
    return features[..., [FEATURES.index(name) for name in factors]] * list(factors.values())


class ContinuousPlacing(Placing):
    """An action is a score per channel and a power. Channels are listed by the rate that the group would add there."""

    def __post_init__(self) -> None:
        super().__post_init__()
        count, channels = self.instance.gains.shape[:2]
        self.action_space = spaces.Box(-1, 1, (channels + 1,), np.float32)
        self.observation_space = box(channels * (len(_PER_CHANNEL) + 2) + len(_PER_CELL))
        self._ranked = np.tile(np.arange(channels), (count, 1))
        self._ranges_w = np.zeros((count, channels, 3))
        """In the order of `_ranked`: the least feasible power, the reference power and the most, or zeros."""

    def describe(self) -> np.ndarray:
        ranges_w = power_ranges(problem_of(self.instance), self._progress(), self.threads)
        features = self._features(ranges_w[..., 1:2].copy())
        off, channels = features[:, 0], features[:, 1:]
        ranges_w *= channels[..., _ALLOWED, None]
        gain = np.where(channels[..., _ALLOWED] > 0, channels[..., _GAIN], -np.inf)
        self._ranked = np.argsort(-gain, axis=1, kind="stable")
        ranked = self._rows[:, None], self._ranked
        self._ranges_w = ranges_w[ranked]
        rows = np.concatenate([_scaled(channels[ranked], _PER_CHANNEL), self._room() / _NEPERS_PER_ROOM], axis=-1)
        observations = np.hstack([rows.reshape(len(rows), -1), _scaled(off, _PER_CELL)])
        return observations.clip(-BOUND, BOUND).astype(np.float32)

    def _room(self) -> np.ndarray:
        """[B, C, 2]: how far the power may go below and above the reference, in nepers."""
        return np.diff(np.log(np.where(self._ranges_w > 0, self._ranges_w, 1)), axis=-1)

    def info(self) -> dict[str, np.ndarray]:
        return {"channel_order": self._ranked.copy(), "group": self.group}

    def place(self, actions: Any) -> np.ndarray:
        values = numbers(actions, (len(self._rows), self._ranked.shape[1] + 1)).clip(-1, 1)
        wished, offset, allowed = values[:, :-1], values[:, -1], self._ranges_w[..., 1] > 0
        scores = np.where(allowed, wished, -1)
        best = self._rows, scores.argmax(axis=1)
        (least_w, reference_w, most_w), (below, above) = self._ranges_w[best].T, self._room()[best].T
        power_w = (reference_w * np.exp(offset * np.where(offset < 0, below, above))).clip(least_w, most_w)
        on = scores[best] >= 0
        self._put(np.where(on, self._ranked[best], OFF), power_w * on)
        return (wished.max(axis=1) >= 0) & ~allowed[self._rows, wished.argmax(axis=1)]

    def reachable(self, instance: Instance, allocation: Allocation) -> np.ndarray:
        return np.stack([np.where(allocation.on, allocation.channel, OFF), allocation.group_power_w], axis=-1)

    def nearest(self, plan: np.ndarray) -> np.ndarray:
        channel, power_w = plan[self._rows, self.group].T
        wanted = self._ranked == channel[:, None]
        place = self._rows, wanted.argmax(axis=1)
        reference_w, (below, above) = self._ranges_w[place][:, 1], self._room()[place].T
        nepers = np.log(np.divide(power_w, reference_w, out=np.ones(len(plan)), where=power_w * reference_w > 0))
        offset = (nepers / np.maximum(np.where(nepers < 0, below, above), 1e-12)).clip(-1, 1)
        return np.column_stack([2 * wanted - 1, offset]).astype(np.float32)


PLACING_MODES: dict[str, type[Placing]] = {"discrete": DiscretePlacing, "continuous": ContinuousPlacing}


def place_all(placing: Placing, act: Callable[[np.ndarray], Any]) -> Allocation:
    """The allocation that results when `act` maps each batch of observations to actions."""
    placing.begin(np.arange(len(placing.instance)))
    for _ in range(placing.instance.size.groups):
        placing.place(act(placing.describe()))
    return placing.allocation()
