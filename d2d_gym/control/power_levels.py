"""The discrete powers, and moving an allocation onto them without a new violation."""

import numpy as np

from ..problem.allocation import OFF, Allocation
from ..problem.channel import Channel, Problem, channel_of, problem_of
from ..problem.feasible_powers import cu_power_range, placing_order
from ..problem.instance import Instance
from ..problem.limits import PerLink
from ..problem.outcome import score_trusted
from ..support.compiled import kernel, lean

POWER_LEVELS = 10.0 ** (np.arange(-50, 1, 5) / 10)
"""The 11 discrete powers as shares of the largest: from 50 dB below it, in steps of 5 dB."""
LEVELS = len(POWER_LEVELS)
_OUTWARD = np.argsort(np.abs(np.arange(LEVELS) - np.arange(LEVELS)[:, None] - 0.1), axis=1)
"""Row l lists all levels by their distance from l, the higher one first."""
_CONTINUOUS = -1
"""In place of the level of a CU that may take any power."""


def _nearest_level(power_w: np.ndarray, max_power_w: PerLink) -> np.ndarray:
    share = np.maximum(power_w / max_power_w, POWER_LEVELS[0])
    return np.abs(np.log(share[..., None] / POWER_LEVELS)).argmin(axis=-1)


@lean
def _feasible_cu_level(h: Channel, members: np.ndarray, power_w: np.ndarray, aim: int) -> int:
    """The level nearest to `aim` at which everyone meets QoS, or OFF."""
    low, high = cu_power_range(h, members, power_w)
    if aim == _CONTINUOUS:
        return LEVELS - 1 if low <= high else OFF
    for level in _OUTWARD[aim]:
        if low <= h.cu.max_power_w * POWER_LEVELS[level] <= high:
            return level
    return OFF


@kernel
def _fit_channel(problem: Problem, b: int, k: int, wanted: np.ndarray, level: np.ndarray, cu_aim: int) -> int:
    """Move each wanted group's `level` to the nearest feasible one, or to OFF, and return the CU's level."""
    h, members, power_w = channel_of(problem, b, k), np.empty(wanted.size, np.int64), np.zeros(level.size)
    count, cu_level = 0, LEVELS - 1
    for g in wanted:
        members[count] = g
        aim, level[g] = level[g], OFF
        for candidate in _OUTWARD[aim]:
            power_w[g] = h.group[g].max_power_w * POWER_LEVELS[candidate]
            found = _feasible_cu_level(h, members[: count + 1], power_w, cu_aim)
            if found != OFF:
                level[g], cu_level, count = candidate, found, count + 1
                break
    return cu_level


def fit_to_levels(
    instance: Instance, allocation: Allocation, cus_too: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The channels, group levels and CU levels nearest to `allocation` that add no violation.

    Groups go one by one to the nearest level that keeps their channel feasible, or off if there is none. A channel that
    already has a violation is only rounded.
    """
    problem, limits, channels = problem_of(instance), instance.limits, instance.size.channels
    channel = np.where(allocation.on, allocation.channel, OFF)
    level = _nearest_level(allocation.group_power_w, limits.group_max_power_w)
    cu_level = _nearest_level(allocation.cu_power_w, limits.cu_max_power_w)
    violation = score_trusted(instance, allocation).violation
    for b, order in enumerate(placing_order(instance)):
        for k in range(channels):
            wanted = order[channel[b, order] == k]
            if not (violation[b, k] or violation[b, channels + wanted].any()):
                cu_level[b, k] = _fit_channel(
                    problem, b, k, wanted, level[b], cu_level[b, k] if cus_too else _CONTINUOUS
                )
    return np.where(level == OFF, OFF, channel), np.maximum(level, 0), cu_level
