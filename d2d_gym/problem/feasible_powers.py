"""One channel at fixed group powers: the ranges of power at which all meet QoS, and the better end of the CU's.

In these kernels `members` lists the groups on the channel `h`, and `power_w` [G] holds their powers.
"""

import math
from collections.abc import Callable

import numpy as np

from ..support.compiled import inlined, kernel, lean
from ..support.threads import in_parts
from .allocation import MIN_SHARE, OFF, Allocation, idle_cu_power_w
from .channel import (
    BS,
    Channel,
    Problem,
    capped_bits,
    channel_of,
    is_open,
    problem_of,
    rate_factor,
    receivers_of,
)
from .instance import Instance
from .outcome import cu_sinr, group_sinr, heard_w, list_members

INFEASIBLE = -1.0
_STRICTER = 1 + 1e-9
"""Thresholds are raised by this factor for the ends of a range, which must be feasible after rounding."""


@lean
def cu_power_range(h: Channel, members: np.ndarray, power_w: np.ndarray) -> tuple[float, float]:
    """The CU powers at which everyone meets QoS: from eq. (8) up to what the members bear. Empty if low > high."""
    if not is_open(h) or members.size > h.most_groups:
        return math.inf, 0.0
    low = h.cu.min_sinr * heard_w(h, BS, members, power_w, 0.0, OFF) / h.from_cu[BS] if h.cu.min_sinr > 0 else 0.0
    high = h.cu.max_power_w
    for g in members:
        if h.group[g].min_sinr > 0:
            for rx in receivers_of(h, g):
                room_w = power_w[g] * h.from_group[g, rx] / h.group[g].min_sinr - heard_w(
                    h, rx, members, power_w, 0.0, g
                )
                if room_w < 0:
                    return math.inf, 0.0
                high = _within(high, h.from_cu[rx], room_w)
    return low, high


@lean
def group_power_range(h: Channel, members: np.ndarray, power_w: np.ndarray, g: int) -> tuple[float, float]:
    """The powers at which group g can join `members`, so that some CU power lets all meet QoS. Empty if low > high.

    The least CU power is linear in g's, by eq. (8). With the CU there, each receiver's threshold is a bound on g's.
    """
    if not is_open(h) or members.size >= h.most_groups:
        return math.inf, 0.0
    low, high = MIN_SHARE * h.group[g].max_power_w, h.group[g].max_power_w
    cu_per_heard = _STRICTER * h.cu.min_sinr / h.from_cu[BS] if h.cu.min_sinr > 0 else 0.0
    cu_w = cu_per_heard * heard_w(h, BS, members, power_w, 0.0, OFF)
    cu_per_watt = cu_per_heard * h.from_group[g, BS]
    high = _within(high, cu_per_watt, h.cu.max_power_w - cu_w)
    for i in members:
        threshold = _STRICTER * h.group[i].min_sinr
        if threshold > 0:
            for rx in receivers_of(h, i):
                room_w = power_w[i] * h.from_group[i, rx] / threshold - heard_w(h, rx, members, power_w, cu_w, i)
                high = _within(high, h.from_group[g, rx] + cu_per_watt * h.from_cu[rx], room_w)
    threshold = _STRICTER * h.group[g].min_sinr
    if threshold > 0:
        for rx in receivers_of(h, g):
            lead_per_watt = h.from_group[g, rx] / threshold - cu_per_watt * h.from_cu[rx]
            low = max(
                low, heard_w(h, rx, members, power_w, cu_w, OFF) / lead_per_watt if lead_per_watt > 0 else math.inf
            )
    return low, high


@lean
def _within(power_w: float, used_per_watt: float, room: float) -> float:
    """The most power, up to `power_w`, that uses no more than `room`, which rounding may have left just below 0."""
    return power_w if power_w * used_per_watt <= max(room, 0.0) else room / used_per_watt


@inlined
def _weighted_rate(h: Channel, members: np.ndarray, power_w: np.ndarray, cu_w: float) -> float:
    rate = h.cu.weight * capped_bits(h, cu_sinr(h, members, power_w, cu_w), h.cu.max_sinr)
    for g in members:
        bits = capped_bits(h, group_sinr(h, members, power_w, cu_w, g), h.group[g].max_sinr)
        rate += h.group[g].weight * rate_factor(h, g) * bits
    return rate


@lean
def better_cu_power(h: Channel, members: np.ndarray, power_w: np.ndarray) -> tuple[float, float]:
    """The better end of the CU's range, and the channel's rate there in bit/s/Hz; else full power and INFEASIBLE.

    The range ends early where the CU reaches its SINR cap.
    """
    best_w, best = h.cu.max_power_w, INFEASIBLE
    low, high = cu_power_range(h, members, power_w)
    if low <= high:
        if h.cu.max_sinr < math.inf:
            high = max(low, min(high, h.cu.max_sinr / cu_sinr(h, members, power_w, 1.0)))
        for cu_w in (high, low):
            rate = _weighted_rate(h, members, power_w, cu_w)
            if rate > best:
                best_w, best = cu_w, rate
    return best_w, best


@kernel
def _fill_cu_powers(
    first: int, last: int, problem: Problem, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray
) -> None:
    members = np.empty(channel.shape[1], np.int64)
    for b in range(first, last):
        for k in range(problem.gains.shape[1]):
            on = members[: list_members(channel[b], k, members)]
            cu_w[b, k] = better_cu_power(channel_of(problem, b, k), on, power_w[b])[0]


def with_better_cu_powers(
    instance: Instance, channel: np.ndarray, group_power_w: np.ndarray, threads: int | None = 1
) -> Allocation:
    """Each CU at the better end of its feasible range, or at full power if the range is empty."""
    cu_w = np.empty(instance.gains.shape[:2])
    given = problem_of(instance), channel, group_power_w, cu_w
    in_parts(lambda rows: _fill_cu_powers(rows.start, rows.stop, *given), len(cu_w), instance.size.gains // 4, threads)
    return Allocation(channel, group_power_w, cu_w)


@kernel
def _fill_middle_cu_powers(problem: Problem, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray) -> None:
    members = np.empty(channel.shape[1], np.int64)
    for b in range(len(channel)):
        for k in range(problem.gains.shape[1]):
            h, on = channel_of(problem, b, k), members[: list_members(channel[b], k, members)]
            low, high = cu_power_range(h, on, power_w[b])
            if on.size and low <= high:
                cu_w[b, k] = math.sqrt(max(low, MIN_SHARE * high) * high)


def with_middle_cu_powers(
    instance: Instance, channel: np.ndarray, group_power_w: np.ndarray, _threads: int | None = 1
) -> Allocation:
    """Each CU in the middle of its feasible range in dB, which leaves a margin for gains that are not known exactly.

    One that has no group or no range is at full power or, among other cells, at its reference power.
    """
    cu_w = idle_cu_power_w(instance)
    _fill_middle_cu_powers(problem_of(instance), channel, group_power_w, cu_w)
    return Allocation(channel, group_power_w, cu_w)


CuPowerRule = Callable[[Instance, np.ndarray, np.ndarray, int | None], Allocation]
"""How a base station completes the groups' channels and powers to an allocation."""


def placing_order(instance: Instance) -> np.ndarray:
    """[B, G]: the groups by falling ratio of worst own gain to gain at the base station, in dB over all channels."""
    tiny = 1e-300
    own = instance.worst_own.astype(np.float64)
    ratio = np.log(instance.group_to_bs.astype(np.float64) + tiny) - np.log(own + tiny)
    return np.argsort(ratio.sum(axis=1), axis=1, kind="stable")
