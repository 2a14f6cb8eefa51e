"""The best powers for one group and its CU (Section V-A).

By Lemma 2 one of the two is at full power, which leaves two edges to search. Lemma 3 keeps only their ends. That is
exact for one receiver whose rate counts once; otherwise the rate can also peak where the worst receiver changes or
where its derivative vanishes, so those points are tried too.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, Allocation
from d2d_gym.problem.channel import BS, Channel, Problem, channel_of, problem_of, rate_factor, receivers_of
from d2d_gym.problem.feasible_powers import INFEASIBLE
from d2d_gym.problem.instance import Instance
from d2d_gym.support.compiled import inlined, kernel, lean
from d2d_gym.support.validated import Validated

from .stim import interference_budget_w
from .throughput_gain import pair_sinrs, rate_alone


@lean
def _peak_w(rise: float, signal_w: float, noise_w: float, leak: float, weight: float) -> float:
    """The local maximum in p of log(1 + rise p) + weight log(1 + signal / (noise + leak p)), or NaN if there is none.

    The derivative has the sign of u² - (weight - 1) signal u + weight signal (noise - leak / rise), with
    u = noise + leak p, so the maximum is the smaller root.
    """
    half_sum, product = (weight - 1) * signal_w / 2, weight * signal_w * (noise_w - leak / rise)
    if not (half_sum > 0 and 0 < product <= half_sum**2):
        return math.nan
    return (product / (half_sum + math.sqrt(half_sum**2 - product)) - noise_w) / leak


class _Point(NamedTuple):
    rate: float
    """Of the channel in bit/s/Hz, or INFEASIBLE."""
    cu_w: float
    group_w: float


@inlined
def _better(best: _Point, h: Channel, g: int, cu_w: float, group_w: float, group_sinr: float) -> _Point:
    """`best`, or the point with these powers if it earns more."""
    cu, factor = 1 + cu_w * h.from_cu[BS] / (h.noise_w[BS] + group_w * h.from_group[g, BS]), rate_factor(h, g)
    rate = math.log2(cu * (1 + group_sinr)) if factor == 1 else math.log2(cu) + factor * math.log2(1 + group_sinr)
    return _Point(rate, cu_w, group_w) if rate > best.rate else best


@inlined
def _along_full_cu_power(best: _Point, h: Channel, g: int, sinr_per_w: float) -> _Point:
    group, to_bs, budget_w = h.group[g], h.from_group[g, BS], interference_budget_w(h)
    low = max(group.min_sinr / sinr_per_w, MIN_SHARE * group.max_power_w) if group.min_sinr > 0 else 0.0
    high = budget_w / to_bs if budget_w < group.max_power_w * to_bs else group.max_power_w
    peak_w = _peak_w(sinr_per_w, h.cu.max_power_w * h.from_cu[BS], h.noise_w[BS], to_bs, 1 / rate_factor(h, g))
    for group_w in (high, low, peak_w):
        if low <= group_w <= high:
            best = _better(best, h, g, h.cu.max_power_w, group_w, group_w * sinr_per_w)
    return best


@inlined
def _most_cu_power_w(h: Channel, g: int) -> float:
    """What the group bears at full power. Negative if it misses its threshold even with the CU silent."""
    group, most_w = h.group[g], h.cu.max_power_w
    if group.min_sinr > 0:
        for rx in receivers_of(h, g):
            room_w = group.max_power_w * h.from_group[g, rx] / group.min_sinr - h.noise_w[rx]
            if room_w < 0:
                return -1.0
            if room_w < most_w * h.from_cu[rx]:
                most_w = room_w / h.from_cu[rx]
    return most_w


@inlined
def _crossing_w(h: Channel, g: int, rx: int, other: int) -> float:
    """The CU power at which two of the group's receivers have the same SINR."""
    own, rival = h.from_group[g, rx] * 1.0, h.from_group[g, other] * 1.0
    return (rival * h.noise_w[rx] - own * h.noise_w[other]) / (own * h.from_cu[other] - rival * h.from_cu[rx])


@inlined
def _along_full_group_power(best: _Point, h: Channel, g: int) -> _Point:
    group_w = h.group[g].max_power_w
    at_bs_w = h.noise_w[BS] + group_w * h.from_group[g, BS]
    low, high = h.cu.min_sinr * at_bs_w / h.from_cu[BS] if h.cu.min_sinr > 0 else 0.0, _most_cu_power_w(h, g)
    if low > high:
        return best
    for cu_w in (high, low):
        best = _better(best, h, g, cu_w, group_w, pair_sinrs(h, g, cu_w, group_w)[1])
    for rx in receivers_of(h, g):
        for other in receivers_of(h, g):
            if other > rx:
                break
            if other < rx:
                cu_w = _crossing_w(h, g, rx, other)
            else:
                signal_w = group_w * h.from_group[g, rx]
                cu_w = _peak_w(h.from_cu[BS] / at_bs_w, signal_w, h.noise_w[rx], h.from_cu[rx], rate_factor(h, g))
            if low < cu_w < high:
                best = _better(best, h, g, cu_w, group_w, pair_sinrs(h, g, cu_w, group_w)[1])
    return best


@lean
def _best_single(h: Channel, g: int) -> _Point:
    """With group g alone on the channel."""
    none = _Point(INFEASIBLE, h.cu.max_power_w, 0.0)
    sinr_per_w = pair_sinrs(h, g, h.cu.max_power_w, 1.0)[1]
    if sinr_per_w == 0 or interference_budget_w(h) < 0:
        return none
    return _along_full_group_power(_along_full_cu_power(none, h, g, sinr_per_w), h, g)


@kernel
def _fill_best_gains(problem: Problem, added: np.ndarray) -> None:
    for b in range(added.shape[0]):
        for k in range(added.shape[1]):
            h = channel_of(problem, b, k)
            alone = rate_alone(h)
            for g in range(added.shape[2]):
                best = _best_single(h, g)
                added[b, k, g] = best.rate - alone if best.group_w > 0 else 0.0


def best_throughput_gain(instance: Instance) -> np.ndarray:
    """[B, C, G]: ΔR of eq. (5) in bit/s/Hz at the pair's best powers, and 0 where no powers meet QoS."""
    added = np.empty(instance.group_to_bs.shape)
    _fill_best_gains(problem_of(instance), added)
    return added


@kernel
def _keep_best(
    problem: Problem, wanted: np.ndarray, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray
) -> None:
    """On each channel, switch on the best of the groups that want it."""
    for b in range(cu_w.shape[0]):
        for k in range(cu_w.shape[1]):
            h, best, kept = channel_of(problem, b, k), _Point(INFEASIBLE, cu_w[b, k], 0.0), 0
            for g in range(wanted.shape[1]):
                if wanted[b, g] == k:
                    point = _best_single(h, g)
                    if point.rate > best.rate:
                        best, kept = point, g
            cu_w[b, k] = best.cu_w
            if best.group_w > 0:
                channel[b, kept], power_w[b, kept] = k, best.group_w


class SingleGroup(Validated):
    """The exact powers for one group per channel, without weights or caps. Of several groups only the best stays on."""

    def set_powers(self, instance: Instance, channel: np.ndarray) -> Allocation:
        out = Allocation.cellular_only(instance)
        _keep_best(problem_of(instance), channel, out.channel, out.group_power_w, out.cu_power_w)
        return out
