"""Corner search: powers for two groups and their CU (Section V-B).

A point is (p_c, p_g1, p_g2). The planes of eq. (16), one for the CU and one per receiver, cut a polytope out of the
box of eq. (15). By Lemma 4 some power is at its largest, and the search tries every vertex where that holds.
"""

import math

import numpy as np

from d2d_gym.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.instance import Instance, Limits
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.feasible_powers import INFEASIBLE, group_sinr, list_members

from .single_group import single_group
from .stim import interference_budget_w

AIM = 1 + 1e-9
"""The planes lie this far above the thresholds, so that rounding leaves no vertex below them."""


@kernel
def sinr_planes(h: np.ndarray, receivers: np.ndarray, limits: Limits, pair: np.ndarray) -> np.ndarray:
    """Rows (a, b) that mean a · p ≥ b: eq. (16) for the CU and for each receiver, then the two groups' least powers."""
    slots = (h.shape[1] - 1) // receivers.size
    planes = np.zeros((3 + receivers[pair[0]] + receivers[pair[1]], 4))
    senders = (0, 1 + pair[0], 1 + pair[1])
    row = 0
    for link in range(3):
        g = senders[link] - 1
        first, count = (0, 1) if link == 0 else (1 + g * slots, receivers[g])
        threshold = AIM * (limits.cu_min_sinr if link == 0 else limits.group_min_sinr)
        for rx in range(first, first + count):
            for axis in range(3):
                planes[row, axis] = h[senders[axis], rx] * (1.0 if axis == link else -threshold)
            planes[row, 3] = threshold * limits.noise_w
            row += 1
    for axis in (1, 2):
        planes[-axis, axis], planes[-axis, 3] = 1.0, AIM * MIN_SHARE * limits.group_max_power_w
    return planes


@kernel
def corner_points(planes: np.ndarray, limits: Limits) -> np.ndarray:
    """[N, 3]: the points of the seven regions, feasible or not."""
    largest = (limits.cu_max_power_w, limits.group_max_power_w, limits.group_max_power_w)
    count = len(planes)
    points = np.empty((3 * count * (count + 1) // 2 + 1, 3))
    for n in range(len(points)):  # region 7, the last point, keeps all three at their largest
        for axis in range(3):
            points[n, axis] = largest[axis]
    n = 0
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        for i in range(count):
            f = planes[i]
            # Regions 4 to 6: two powers at their largest, and the third on a plane.
            points[n, x] = (f[3] - f[y] * largest[y] - f[z] * largest[z]) / f[x]
            n += 1
            for j in range(i):
                # Regions 1 to 3: one power at its largest, and the others where two planes meet.
                e = planes[j]
                f_rest, e_rest = f[3] - f[x] * largest[x], e[3] - e[x] * largest[x]
                determinant = f[y] * e[z] - f[z] * e[y]
                points[n, y] = (f_rest * e[z] - f[z] * e_rest) / determinant
                points[n, z] = (f[y] * e_rest - f_rest * e[y]) / determinant
                n += 1
    return points


@kernel
def channel_rate(
    h: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    pair: np.ndarray,
    power_w: np.ndarray,
    cu_w: float,
) -> float:
    """The channel's rate in bit/s/Hz, or INFEASIBLE if the powers break any of eqs. (12) to (15)."""
    at_bs_w, rate = limits.noise_w, 0.0
    for g in pair:
        if not (power_w[g] == 0 or MIN_SHARE <= power_w[g] / limits.group_max_power_w <= 1):
            return INFEASIBLE
        at_bs_w += power_w[g] * h[1 + g, 0]
    if not (0 <= cu_w <= limits.cu_max_power_w and cu_w * h[0, 0] / at_bs_w >= limits.cu_min_sinr):
        return INFEASIBLE
    for g in pair:
        sinr = group_sinr(h, receivers, limits.noise_w, pair, power_w, cu_w, g)
        if sinr < limits.group_min_sinr:
            return INFEASIBLE
        rate += weights[g] * math.log2(1 + sinr)
    return rate + math.log2(1 + cu_w * h[0, 0] / at_bs_w)


@kernel
def _search(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    wanted: np.ndarray,
    channel: np.ndarray,
    power_w: np.ndarray,
    cu_power_w: np.ndarray,
) -> None:
    """Overwrite the allocation on each channel where two of the groups that want it have a feasible corner."""
    members, pair, trial_w = np.empty(wanted.shape[1], np.int64), np.empty(2, np.int64), np.zeros(wanted.shape[1])
    for b in range(len(gains)):
        for k in range(gains.shape[1]):
            h, best = gains[b, k], INFEASIBLE
            load = list_members(wanted[b], k, members) if interference_budget_w(h, limits) >= 0 else 0
            for i in range(load):
                for j in range(i):
                    pair[0], pair[1] = members[j], members[i]
                    for point in corner_points(sinr_planes(h, receivers[b], limits, pair), limits):
                        trial_w[pair[0]], trial_w[pair[1]] = point[1], point[2]
                        rate = channel_rate(h, receivers[b], weights[b, k], limits, pair, trial_w, point[0])
                        if rate > best:
                            best, cu_power_w[b, k] = rate, point[0]
                            for g in members[:load]:
                                on = (g == pair[0] or g == pair[1]) and trial_w[g] > 0
                                channel[b, g], power_w[b, g] = (k, trial_w[g]) if on else (OFF, 0.0)


def corners(instance: Instance, channel: np.ndarray) -> Allocation:
    out = single_group(instance, channel)
    if instance.limits.max_groups_per_channel >= 2:
        problem = instance.gains, instance.receivers, instance.rate_weights(), instance.limits
        _search(*problem, channel, out.channel, out.group_power_w, out.cu_power_w)
    return out


class Corners(Validated):
    """The best corner of the best two groups on each channel. Where no two meet QoS together, the best one alone."""

    def __call__(self, instance: Instance, channel: np.ndarray) -> Allocation:
        return corners(instance, channel)
