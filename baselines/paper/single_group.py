"""The best powers for one group and its CU (Section V-A).

By Lemma 2 one of the two is at full power, which leaves two edges to search. Lemma 3 keeps only their ends. That is
exact for one receiver whose rate counts once; otherwise the rate can also peak where the worst receiver changes or
where its derivative vanishes, so those points are tried too.
"""

import math

import numpy as np

from d2d_gym.allocation import MIN_SHARE, Allocation
from d2d_gym.instance import Instance, Limits
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.feasible_powers import INFEASIBLE

from .throughput_gain import pair_sinrs, rate_alone


@kernel
def _peak_w(rise: float, signal_w: float, noise_w: float, leak: float, weight: float) -> float:
    """The local maximum in p of log(1 + rise p) + weight log(1 + signal / (noise + leak p)), or NaN if there is none.

    The derivative has the sign of u² - (weight - 1) signal u + weight signal (noise - leak / rise), with
    u = noise + leak p, so the maximum is the smaller root.
    """
    half_sum, product = (weight - 1) * signal_w / 2, weight * signal_w * (noise_w - leak / rise)
    if not (half_sum > 0 and 0 < product <= half_sum**2):
        return math.nan
    return (product / (half_sum + math.sqrt(half_sum**2 - product)) - noise_w) / leak


@kernel
def _point_buffer(h: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Room for the points that `_best_single` tries."""
    slots = (h.shape[1] - 1) // receivers.size
    return np.empty((5 + slots * (slots + 1) // 2, 2))


@kernel
def _best_single(
    h: np.ndarray, receivers: np.ndarray, limits: Limits, g: int, weight: float, points: np.ndarray
) -> tuple[float, float, float]:
    """The channel's best rate in bit/s/Hz with group g alone on it (or INFEASIBLE), the CU's power and the group's."""
    noise_w, cu_max_w, group_max_w = limits.noise_w, limits.cu_max_power_w, limits.group_max_power_w
    cu_min, group_min, to_bs = limits.cu_min_sinr, limits.group_min_sinr, h[1 + g, 0]
    first = 1 + g * ((h.shape[1] - 1) // receivers.size)
    last = first + receivers[g]
    sinr_per_w = math.inf
    for rx in range(first, last):
        sinr_per_w = min(sinr_per_w, h[1 + g, rx] / (noise_w + cu_max_w * h[0, rx]))
    budget_w = cu_max_w * h[0, 0] / cu_min - noise_w if cu_min > 0 else math.inf
    if sinr_per_w == 0 or budget_w < 0:
        return INFEASIBLE, cu_max_w, 0.0
    count = 0

    # The CU at full power.
    low = max(group_min / sinr_per_w, MIN_SHARE * group_max_w) if group_min > 0 else 0.0
    high = budget_w / to_bs if budget_w < group_max_w * to_bs else group_max_w
    for group_w in (high, low, _peak_w(sinr_per_w, cu_max_w * h[0, 0], noise_w, to_bs, 1 / weight)):
        if low <= group_w <= high:
            points[count, 0], points[count, 1] = cu_max_w, group_w
            count += 1

    # The group at full power.
    at_bs_w = noise_w + group_max_w * to_bs
    low, high = cu_min * at_bs_w / h[0, 0] if cu_min > 0 else 0.0, cu_max_w
    if group_min > 0:
        for rx in range(first, last):
            room_w = group_max_w * h[1 + g, rx] / group_min - noise_w
            if room_w < high * h[0, rx]:
                high = room_w / h[0, rx] if room_w >= 0 else -1.0
            if high < 0:
                break
    if low <= high:
        for cu_w in (high, low):
            points[count, 0], points[count, 1] = cu_w, group_max_w
            count += 1
        for rx in range(first, last):
            own = h[1 + g, rx] * 1.0
            for other in range(first, rx + 1):
                if other == rx:
                    cu_w = _peak_w(h[0, 0] / at_bs_w, group_max_w * own, noise_w, h[0, rx], weight)
                else:  # where the two receivers have the same SINR
                    rival = h[1 + g, other] * 1.0
                    cu_w = noise_w * (rival - own) / (own * h[0, other] - rival * h[0, rx])
                if low < cu_w < high:
                    points[count, 0], points[count, 1] = cu_w, group_max_w
                    count += 1

    best, best_cu_w, best_group_w = INFEASIBLE, cu_max_w, 0.0
    for i in range(count):
        cu_w, group_w = points[i, 0], points[i, 1]
        cu, group = cu_w * h[0, 0] / (noise_w + group_w * to_bs), group_w * sinr_per_w
        if cu_w < cu_max_w:
            group = pair_sinrs(h, receivers, noise_w, g, cu_w, group_w)[1]
        rate = math.log2((1 + cu) * (1 + group)) if weight == 1 else math.log2(1 + cu) + weight * math.log2(1 + group)
        if rate > best:
            best, best_cu_w, best_group_w = rate, cu_w, group_w
    return best, best_cu_w, best_group_w


@kernel
def _best_gains(gains: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits) -> np.ndarray:
    added = np.zeros(weights.shape)
    for b in range(len(gains)):
        counts = receivers[b]
        points = _point_buffer(gains[b, 0], counts)
        for k in range(gains.shape[1]):
            h = gains[b, k]
            alone = rate_alone(h, limits)
            for g in range(counts.size):
                rate, _, group_w = _best_single(h, counts, limits, g, weights[b, k, g], points)
                added[b, k, g] = rate - alone if group_w > 0 else 0.0
    return added


def best_throughput_gain(instance: Instance) -> np.ndarray:
    """[B, C, G]: ΔR of eq. (5) in bit/s/Hz at the pair's best powers, and 0 where no powers meet QoS."""
    return _best_gains(instance.gains, instance.receivers, instance.rate_weights(), instance.limits)


@kernel
def _keep_best(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    wanted: np.ndarray,
    channel: np.ndarray,
    power_w: np.ndarray,
    cu_power_w: np.ndarray,
) -> None:
    """On each channel, switch on the best of the groups that want it."""
    for b in range(len(gains)):
        counts = receivers[b]
        points = _point_buffer(gains[b, 0], counts)
        for k in range(gains.shape[1]):
            best, kept, kept_w = INFEASIBLE, 0, 0.0
            for g in range(counts.size):
                if wanted[b, g] == k:
                    rate, cu_w, group_w = _best_single(gains[b, k], counts, limits, g, weights[b, k, g], points)
                    if rate > best:
                        best, kept, kept_w, cu_power_w[b, k] = rate, g, group_w, cu_w
            if kept_w > 0:
                channel[b, kept], power_w[b, kept] = k, kept_w


def single_group(instance: Instance, channel: np.ndarray) -> Allocation:
    out = Allocation.cellular_only(instance)
    problem = instance.gains, instance.receivers, instance.rate_weights(), instance.limits
    _keep_best(*problem, channel, out.channel, out.group_power_w, out.cu_power_w)
    return out


class SingleGroup(Validated):
    """The exact powers for one group per channel. Of several groups on a channel, only the best stays on."""

    def __call__(self, instance: Instance, channel: np.ndarray) -> Allocation:
        return single_group(instance, channel)
