"""The action modes of one cell. Each owns its space, and maps actions to allocations and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..problem.allocation import OFF, POWER_RANGE_DB, Allocation
from ..problem.channel import problem_of, row_of
from ..problem.feasible_powers import CuPowerRule
from ..problem.instance import Instance, Size
from ..problem.limits import PerLink
from ..support.compiled import kernel, lean
from ..support.threads import in_parts
from ..support.units import NEPERS_PER_DB
from .power_levels import LEVELS, POWER_LEVELS, fit_to_levels

ABOVE_SILENCE = float(np.nextafter(np.float32(-1), np.float32(0)))
"""A CU with no threshold has no other way to be off, so for it -1 is 0 W, and this is the least power."""
_NEPERS_PER_POWER_UNIT = POWER_RANGE_DB / 2 * NEPERS_PER_DB


@kernel
def _all_finite(values: np.ndarray) -> bool:
    finite = True
    for i in range(values.size):
        finite &= abs(values[i]) < math.inf
    return finite


def numbers(actions: Any, shape: tuple[int, ...], name: str = "action", may_be_bare: bool = False) -> np.ndarray:
    """A batch of actions as finite float64 values of `shape`. With `may_be_bare`, a last axis of 1 may be missing."""
    try:
        values = np.ascontiguousarray(actions, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the {name} must be an array of numbers of shape {shape[1:]}") from None
    if values.shape != shape and not (may_be_bare and (*values.shape, 1) == shape):
        got, wanted = (values.shape[1:], shape[1:]) if len(values) == shape[0] else (values.shape, shape)
        raise InputError(f"the {name} has shape {got}, but this environment's is {wanted}; see env.action_space")
    if not _all_finite(values.reshape(-1)):
        raise InputError(f"the {name} holds NaN or infinity; check that the policy has not diverged")
    return values


@lean
def _first_wrong(values: np.ndarray, options: np.ndarray) -> int:
    """The place of the first value that is no option, or -1. `options` repeats."""
    for i in range(values.size):
        if not (0 <= values[i] < options[i % options.size] and values[i] == math.floor(values[i])):
            return i
    return -1


def choices(actions: Any, shape: tuple[int, ...], options: np.ndarray | int, name: str = "action") -> np.ndarray:
    """A batch of actions as whole numbers from 0 to `options` - 1, which is one number or one per column."""
    values, counts = numbers(actions, shape, name), np.array(options, np.int64, ndmin=1)
    if (wrong := _first_wrong(values.reshape(-1), counts)) >= 0:
        most = counts[wrong % counts.size] - 1
        raise InputError(f"the {name} holds {values.flat[wrong]:g}, where it needs a whole number from 0 to {most}")
    return values.astype(np.int64)


@kernel
def _to_watts(unit: float, max_power_w: float) -> float:
    return max_power_w * math.exp((min(max(unit, -1.0), 1.0) - 1) * _NEPERS_PER_POWER_UNIT)


@kernel
def _to_unit(power_w: float, max_power_w: float) -> float:
    return min(max(1 + np.log(power_w / max_power_w) / _NEPERS_PER_POWER_UNIT, -1.0), 1.0)


@lean
def _decode(
    first: int,
    last: int,
    actions: np.ndarray,
    links: np.ndarray,
    channel: np.ndarray,
    group_w: np.ndarray,
    cu_w: np.ndarray,
) -> None:
    groups, channels = channel.shape[1], cu_w.shape[1]
    width = channels + 2
    for b in range(first, last):
        cu, group = row_of(links, b)[:channels], row_of(links, b)[channels:]
        for g in range(groups):
            best, best_score = 0, -1.0
            for option in range(channels + 1):
                option_score = min(actions[b, g * width + option], 1.0)
                if option_score > best_score:
                    best, best_score = option, option_score
            channel[b, g] = best - 1
            if best > 0:
                group_w[b, g] = _to_watts(actions[b, g * width + channels + 1], group[g].max_power_w)
        for k in range(channels):
            unit = actions[b, groups * width + k]
            cu_w[b, k] = 0.0 if unit <= -1 and cu[k].min_sinr == 0 else _to_watts(unit, cu[k].max_power_w)


@kernel
def _encode(channel: np.ndarray, group_w: np.ndarray, cu_w: np.ndarray, links: np.ndarray) -> np.ndarray:
    (count, groups), channels = channel.shape, cu_w.shape[1]
    width = channels + 2
    actions = np.full((count, groups * width + channels), -1, np.float32)
    for b in range(count):
        cu, group = row_of(links, b)[:channels], row_of(links, b)[channels:]
        for g in range(groups):
            actions[b, g * width + (channel[b, g] + 1 if group_w[b, g] > 0 else 0)] = 1
            actions[b, g * width + channels + 1] = _to_unit(group_w[b, g], group[g].max_power_w)
        for k in range(channels):
            unit = _to_unit(cu_w[b, k], cu[k].max_power_w)
            actions[b, groups * width + k] = max(unit, ABOVE_SILENCE) if cu_w[b, k] > 0 else -1
    return actions


def encode_continuous(instance: Instance, allocation: Allocation) -> np.ndarray:
    return _encode(allocation.channel, allocation.group_power_w, allocation.cu_power_w, problem_of(instance).links)


class Actions(ABC):
    """One way to choose a cell's allocation. Its space is that of one cell, and its actions have a row per cell."""

    space: spaces.Space[Any]
    takes_any_allocation = True
    """Whether a policy's allocation is scored as it is, and not as the actions that come nearest."""
    sets_cu_powers = False
    """Whether the action has a power for each CU."""

    @abstractmethod
    def decode(self, actions: Any, instance: Instance) -> Allocation: ...

    @abstractmethod
    def encode(self, instance: Instance, allocation: Allocation) -> Any: ...

    def without(self, instance: Instance, allocation: Allocation, groups: np.ndarray) -> Allocation:
        """The allocation with the `groups` that are true in a mask [B, G] off."""
        channel = np.where(groups, OFF, allocation.channel)
        return replace(allocation, channel=channel, group_power_w=allocation.group_power_w * ~groups)


class ContinuousActions(Actions):
    """Per group: a score for off, one per channel, and a power. Then a power per CU."""

    sets_cu_powers = True

    def __init__(self, size: Size, threads: int | None = 1) -> None:
        self.size, self._threads = size, threads
        self.width = size.groups * (size.channels + 2) + size.channels
        self.space = spaces.Box(-1, 1, (self.width,), np.float32)

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        count, (channels, groups, _) = len(instance), self.size
        parts = np.empty((count, groups), np.int64), np.zeros((count, groups)), np.empty((count, channels))
        given = numbers(actions, (count, self.width)), problem_of(instance).links, *parts
        in_parts(lambda rows: _decode(rows.start, rows.stop, *given), count, 8 * self.width, self._threads)
        return Allocation(*parts)

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        return encode_continuous(instance, allocation)


class HybridActions(ContinuousActions):
    """Channels as whole numbers (0 is off), and powers as in the continuous mode."""

    def __init__(self, size: Size, threads: int | None = 1) -> None:
        super().__init__(size, threads)
        self.space = spaces.Dict(
            channel=spaces.MultiDiscrete(np.full(size.groups, size.channels + 1)),
            cu_power=spaces.Box(-1, 1, (size.channels,), np.float32),
            group_power=spaces.Box(-1, 1, (size.groups,), np.float32),
        )

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        if not isinstance(actions, Mapping) or set(actions) != {"channel", "cu_power", "group_power"}:
            raise InputError("a hybrid action must be a dict with the keys channel, cu_power and group_power")
        count, (channels, groups, _) = len(instance), self.size
        channel = choices(actions["channel"], (count, groups), channels + 1, "action's channel")
        power = numbers(actions["group_power"], (count, groups), "action's group_power")
        cus = numbers(actions["cu_power"], (count, channels), "action's cu_power")
        per_group = np.dstack([channel[..., None] == np.arange(channels + 1), power])
        return super().decode(np.hstack([per_group.reshape(count, -1), cus]), instance)

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        channels, flat = self.size.channels, encode_continuous(instance, allocation)
        per_group = flat[:, :-channels].reshape(len(flat), -1, channels + 2)
        return {
            "channel": per_group[..., :-1].argmax(axis=-1),
            "cu_power": flat[:, -channels:],
            "group_power": per_group[..., -1],
        }


class DiscreteActions(Actions):
    """G channels (0 is off), then G power levels, then C power levels."""

    takes_any_allocation = False
    sets_cu_powers = True

    def __init__(self, size: Size, _threads: int | None = 1) -> None:
        self.groups = size.groups
        self.options = np.repeat([size.channels + 1, LEVELS], [size.groups, size.groups + size.channels])
        self.space = spaces.MultiDiscrete(self.options)

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        chosen = choices(actions, (len(instance), len(self.options)), self.options)
        channel, level, cu_level = np.hsplit(chosen, [self.groups, 2 * self.groups])
        group_w = instance.limits.group_max_power_w * POWER_LEVELS[level] * (channel > 0)
        return Allocation(channel - 1, group_w, instance.limits.cu_max_power_w * POWER_LEVELS[cu_level])

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        channel, level, cu_level = fit_to_levels(instance, allocation, cus_too=True)
        return np.hstack([channel + 1, level, cu_level])


ACTION_MODES: dict[str, type[ContinuousActions | DiscreteActions]] = {
    "continuous": ContinuousActions,
    "discrete": DiscreteActions,
    "hybrid": HybridActions,
}


def split_choice(choice: np.ndarray, max_power_w: PerLink) -> tuple[np.ndarray, np.ndarray]:
    """The channel and power of one group's choice: 0 is off, and 1 + k * LEVELS + l is channel k at level l."""
    channel, level = np.divmod(choice - 1, LEVELS)
    return channel, max_power_w * POWER_LEVELS[level] * (choice > 0)


def nearest_choices(instance: Instance, allocation: Allocation) -> np.ndarray:
    """[B, G]: each group's choice that comes nearest to `allocation`."""
    channel, level, _ = fit_to_levels(instance, allocation, cus_too=False)
    return np.where(channel == OFF, 0, 1 + channel * LEVELS + level)


class GroupChoices(Actions):
    """Each group's choice of off, or of a channel and a power level. The base station sets the CUs' powers."""

    takes_any_allocation = False

    def __init__(self, size: Size, cu_powers: CuPowerRule, threads: int | None) -> None:
        self._options = 1 + size.channels * LEVELS
        self._cu_powers = cu_powers
        self._threads = threads
        self.space = spaces.MultiDiscrete(np.full(size.groups, self._options))

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        chosen = choices(actions, instance.receivers.shape, self._options)
        if (backlog := instance.queues or instance.payloads) is not None:
            chosen *= backlog.waiting
        return self._cu_powers(instance, *split_choice(chosen, instance.limits.group_max_power_w), self._threads)

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        return nearest_choices(instance, allocation)

    def without(self, instance: Instance, allocation: Allocation, groups: np.ndarray) -> Allocation:
        rest = super().without(instance, allocation, groups)
        powered = self._cu_powers(instance, rest.channel, rest.group_power_w, self._threads)
        return replace(powered, backoff_db=rest.backoff_db)
