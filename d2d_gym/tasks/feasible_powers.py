"""One channel at fixed group powers: the CU's feasible range and its better end, and placing groups on power levels.

In these kernels `h` is one channel's gains, [1+G, 1+G*R], and `members` lists the groups on it.
"""

import math

import numpy as np

from ..allocation import MIN_SHARE, OFF, Allocation
from ..instance import Instance, Limits
from ..outcome import is_open, score_trusted
from ..support.compiled import inlined, kernel

POWER_LEVELS = 10.0 ** (np.arange(-50, 1, 5) / 10)
"""The 11 discrete powers as shares of the largest: from 50 dB below it, in steps of 5 dB."""
LEVELS = len(POWER_LEVELS)
INFEASIBLE = -1.0
_STRICTER = 1 + 1e-9
"""Thresholds are raised by this factor for the ends of a range, which must be feasible after rounding."""
_OUTWARD = np.argsort(np.abs(np.arange(LEVELS) - np.arange(LEVELS)[:, None] - 0.1), axis=1)
"""Row l lists all levels by their distance from l, the higher one first."""


@inlined
def heard_from_groups(h: np.ndarray, members: np.ndarray, power_w: np.ndarray, rx: int, but: int) -> float:
    """The power at receiver column `rx` from every member but one."""
    total = 0.0
    for j in members:
        if j != but:
            total += power_w[j] * h[1 + j, rx]
    return total


@kernel
def cu_power_range(
    h: np.ndarray, receivers: np.ndarray, limits: Limits, members: np.ndarray, power_w: np.ndarray
) -> tuple[float, float]:
    """The CU powers at which everyone meets QoS: from eq. (8) up to what the members bear. Empty if low > high."""
    if not is_open(h, limits) or members.size > limits.max_groups_per_channel:
        return math.inf, 0.0
    at_bs = limits.noise_w + heard_from_groups(h, members, power_w, 0, OFF)
    low = limits.cu_min_sinr * at_bs / h[0, 0] if limits.cu_min_sinr > 0 else 0.0
    high = limits.cu_max_power_w
    if limits.group_min_sinr > 0:
        slots = (h.shape[1] - 1) // receivers.size
        for g in members:
            for rx in range(1 + g * slots, 1 + g * slots + receivers[g]):
                room = power_w[g] * h[1 + g, rx] / limits.group_min_sinr - limits.noise_w
                room -= heard_from_groups(h, members, power_w, rx, g)
                if room < 0:
                    return math.inf, 0.0
                if room < high * h[0, rx]:
                    high = room / h[0, rx]
    return low, high


@kernel
def group_power_range(
    h: np.ndarray, receivers: np.ndarray, limits: Limits, members: np.ndarray, power_w: np.ndarray, g: int
) -> tuple[float, float]:
    """The powers at which group g can join `members`, so that some CU power lets all meet QoS. Empty if low > high.

    The least CU power is linear in g's, by eq. (8). With the CU there, each receiver's threshold is a bound on g's.
    """
    if not is_open(h, limits) or members.size >= limits.max_groups_per_channel:
        return math.inf, 0.0
    low, high = MIN_SHARE * limits.group_max_power_w, limits.group_max_power_w
    cu_per_heard = _STRICTER * limits.cu_min_sinr / h[0, 0] if limits.cu_min_sinr > 0 else 0.0
    cu_w = cu_per_heard * (limits.noise_w + heard_from_groups(h, members, power_w, 0, OFF))
    cu_per_watt = cu_per_heard * h[1 + g, 0]
    high = _within(high, cu_per_watt, limits.cu_max_power_w - cu_w)
    if limits.group_min_sinr > 0:
        threshold, slots = _STRICTER * limits.group_min_sinr, (h.shape[1] - 1) // receivers.size
        for i in members:
            for rx in range(1 + i * slots, 1 + i * slots + receivers[i]):
                heard = limits.noise_w + cu_w * h[0, rx] + heard_from_groups(h, members, power_w, rx, i)
                room = power_w[i] * h[1 + i, rx] / threshold - heard
                high = _within(high, h[1 + g, rx] + cu_per_watt * h[0, rx], room)
        for rx in range(1 + g * slots, 1 + g * slots + receivers[g]):
            heard = limits.noise_w + cu_w * h[0, rx] + heard_from_groups(h, members, power_w, rx, OFF)
            lead_per_watt = h[1 + g, rx] / threshold - cu_per_watt * h[0, rx]
            low = max(low, heard / lead_per_watt if lead_per_watt > 0 else math.inf)
    return low, high


@inlined
def _within(power_w: float, used_per_watt: float, room: float) -> float:
    """The most power, up to `power_w`, that uses no more than `room`, which rounding may have left just below 0."""
    return power_w if power_w * used_per_watt <= max(room, 0.0) else room / used_per_watt


@inlined
def group_sinr(
    h: np.ndarray, receivers: np.ndarray, noise_w: float, members: np.ndarray, power_w: np.ndarray, cu_w: float, g: int
) -> float:
    slots = (h.shape[1] - 1) // receivers.size
    worst = math.inf
    for rx in range(1 + g * slots, 1 + g * slots + receivers[g]):
        heard = noise_w + cu_w * h[0, rx] + heard_from_groups(h, members, power_w, rx, g)
        worst = min(worst, power_w[g] * h[1 + g, rx] / heard)
    return worst


@kernel
def better_cu_power(
    h: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits, members: np.ndarray, power_w: np.ndarray
) -> tuple[float, float]:
    """The better end of the CU's range, and the channel's rate there in bit/s/Hz; else full power and INFEASIBLE."""
    best_w, best = limits.cu_max_power_w, INFEASIBLE
    low, high = cu_power_range(h, receivers, limits, members, power_w)
    if low <= high:
        at_bs = limits.noise_w + heard_from_groups(h, members, power_w, 0, OFF)
        for cu_w in (high, low):
            rate = math.log2(1 + cu_w * h[0, 0] / at_bs)
            for g in members:
                rate += weights[g] * math.log2(1 + group_sinr(h, receivers, limits.noise_w, members, power_w, cu_w, g))
            if rate > best:
                best_w, best = cu_w, rate
    return best_w, best


@kernel
def list_members(channel: np.ndarray, k: int, out: np.ndarray) -> int:
    """Write the groups on channel k to the front of `out`, and return how many there are."""
    count = 0
    for g in range(channel.size):
        if channel[g] == k:
            out[count] = g
            count += 1
    return count


@kernel
def _set_cu_powers(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    channel: np.ndarray,
    power_w: np.ndarray,
) -> np.ndarray:
    cu_w = np.empty(gains.shape[:2])
    members = np.empty(channel.shape[1], np.int64)
    for b in range(len(gains)):
        for k in range(gains.shape[1]):
            on = members[: list_members(channel[b], k, members)]
            cu_w[b, k] = better_cu_power(gains[b, k], receivers[b], weights[b, k], limits, on, power_w[b])[0]
    return cu_w


def with_better_cu_powers(instance: Instance, channel: np.ndarray, group_power_w: np.ndarray) -> Allocation:
    """Each CU at the better end of its feasible range, or at full power if the range is empty."""
    cu_w = _set_cu_powers(
        instance.gains, instance.receivers, instance.rate_weights(), instance.limits, channel, group_power_w
    )
    return Allocation(channel, group_power_w, cu_w)


def placing_order(instance: Instance) -> np.ndarray:
    """[B, G]: the groups by falling ratio of worst own gain to gain at the base station, in dB over all channels."""
    tiny = 1e-300
    own = instance.worst_own.astype(np.float64)
    ratio = np.log(instance.group_to_bs.astype(np.float64) + tiny) - np.log(own + tiny)
    return np.argsort(ratio.sum(axis=1), axis=1, kind="stable")


def nearest_level(power_w: np.ndarray, max_power_w: float) -> np.ndarray:
    share = np.maximum(power_w / max_power_w, POWER_LEVELS[0])
    return np.abs(np.log(share[..., None] / POWER_LEVELS)).argmin(axis=-1)


@kernel
def _fit_channel(
    h: np.ndarray, receivers: np.ndarray, limits: Limits, wanted: np.ndarray, level: np.ndarray, cu_level: int
) -> int:
    """Move each wanted group's `level` to the nearest feasible one, or to OFF, and return the CU's level.

    A `cu_level` of OFF stands for a CU whose power is continuous.
    """
    members = np.empty(wanted.size, np.int64)
    power_w = np.zeros(level.size)
    count, fitted_cu = 0, LEVELS - 1
    for g in wanted:
        members[count] = g
        aim, level[g] = level[g], OFF
        for candidate in _OUTWARD[aim]:
            power_w[g] = limits.group_max_power_w * POWER_LEVELS[candidate]
            low, high = cu_power_range(h, receivers, limits, members[: count + 1], power_w)
            found = low <= high
            if found and cu_level != OFF:
                found = False
                for cu in _OUTWARD[cu_level]:
                    if low <= limits.cu_max_power_w * POWER_LEVELS[cu] <= high:
                        found, fitted_cu = True, cu
                        break
            if found:
                level[g] = candidate
                count += 1
                break
    return fitted_cu


def fit_to_levels(
    instance: Instance, allocation: Allocation, cus_too: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The channels, group levels and CU levels nearest to `allocation` that add no violation.

    Groups go one by one to the nearest level that keeps their channel feasible, or off if there is none. A channel that
    already has a violation is only rounded.
    """
    limits, channels = instance.limits, instance.size.channels
    channel = np.where(allocation.on, allocation.channel, OFF)
    level = nearest_level(allocation.group_power_w, limits.group_max_power_w)
    cu_level = nearest_level(allocation.cu_power_w, limits.cu_max_power_w)
    violation = score_trusted(instance, allocation).violation
    for b, order in enumerate(placing_order(instance)):
        for k in range(channels):
            wanted = order[channel[b, order] == k]
            if not (violation[b, k] or violation[b, channels + wanted].any()):
                aim = cu_level[b, k] if cus_too else OFF
                cu_level[b, k] = _fit_channel(
                    instance.gains[b, k], instance.receivers[b], limits, wanted, level[b], aim
                )
    return np.where(level == OFF, OFF, channel), np.maximum(level, 0), cu_level
