"""Corner search: powers for two groups and their CU (Section V-B).

A point is (p_c, p_g1, p_g2). The planes of eq. (16), one for the CU and one per receiver, cut a polytope out of the
box of eq. (15). By Lemma 4 some power is at its largest, and the search tries every vertex where that holds.
"""

import math

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.problem.channel import BS, Channel, Problem, channel_of, problem_of, rate_factor, receivers_of
from d2d_gym.problem.feasible_powers import INFEASIBLE
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import cu_sinr, group_sinr, list_members
from d2d_gym.support.compiled import kernel, lean

from .single_group import SingleGroup
from .stim import interference_budget_w

AIM = 1 + 1e-9
"""The planes lie this far above the thresholds, so that rounding leaves no vertex below them."""


@lean
def _set_plane(h: Channel, pair: np.ndarray, rx: int, link: int, min_sinr: float, plane: np.ndarray) -> None:
    """Eq. (16) for a receiver of the link that has this axis."""
    threshold = AIM * min_sinr
    for axis, gain in enumerate((h.from_cu[rx], h.from_group[pair[0], rx], h.from_group[pair[1], rx])):
        plane[axis] = gain * (1.0 if axis == link else -threshold)
    plane[3] = threshold * h.noise_w[rx]


@kernel
def sinr_planes(h: Channel, pair: np.ndarray) -> np.ndarray:
    """Rows (a, b) that mean a · p ≥ b: eq. (16) for the CU and for each receiver, then the two groups' least powers."""
    planes, row = np.zeros((3 + h.receivers[pair[0]] + h.receivers[pair[1]], 4)), 1
    _set_plane(h, pair, BS, 0, h.cu.min_sinr, planes[0])
    for axis in (1, 2):
        g = pair[axis - 1]
        for rx in receivers_of(h, g):
            _set_plane(h, pair, rx, axis, h.group[g].min_sinr, planes[row])
            row += 1
        planes[-axis, axis], planes[-axis, 3] = 1.0, AIM * MIN_SHARE * h.group[g].max_power_w
    return planes


@kernel
def corner_points(planes: np.ndarray, largest: tuple[float, float, float]) -> np.ndarray:
    """[N, 3]: the points of the seven regions, feasible or not, in the box of the `largest` powers."""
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


@lean
def largest_powers_w(h: Channel, pair: np.ndarray) -> tuple[float, float, float]:
    return h.cu.max_power_w, h.group[pair[0]].max_power_w, h.group[pair[1]].max_power_w


@lean
def channel_rate(h: Channel, pair: np.ndarray, power_w: np.ndarray, cu_w: float) -> float:
    """The channel's rate in bit/s/Hz, or INFEASIBLE if the powers break any of eqs. (12) to (15)."""
    for g in pair:
        if not (power_w[g] == 0 or MIN_SHARE <= power_w[g] / h.group[g].max_power_w <= 1):
            return INFEASIBLE
    cu, rate = cu_sinr(h, pair, power_w, cu_w), 0.0
    if not (0 <= cu_w <= h.cu.max_power_w and cu >= h.cu.min_sinr):
        return INFEASIBLE
    for g in pair:
        sinr = group_sinr(h, pair, power_w, cu_w, g)
        if sinr < h.group[g].min_sinr:
            return INFEASIBLE
        rate += rate_factor(h, g) * math.log2(1 + sinr)
    return rate + math.log2(1 + cu)


@lean
def _best_point(h: Channel, pair: np.ndarray, points: np.ndarray, trial_w: np.ndarray) -> tuple[float, int]:
    best, best_n = INFEASIBLE, 0
    for n in range(len(points)):
        trial_w[pair[0]], trial_w[pair[1]] = points[n, 1], points[n, 2]
        rate = channel_rate(h, pair, trial_w, points[n, 0])
        if rate > best:
            best, best_n = rate, n
    return best, best_n


@kernel
def _search(problem: Problem, wanted: np.ndarray, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray) -> None:
    """Overwrite the allocation on each channel where two of the groups that want it have a feasible corner."""
    members, pair, trial_w = np.empty(wanted.shape[1], np.int64), np.empty(2, np.int64), np.zeros(wanted.shape[1])
    for b in range(cu_w.shape[0]):
        for k in range(cu_w.shape[1]):
            h, best = channel_of(problem, b, k), INFEASIBLE
            load = list_members(wanted[b], k, members) if interference_budget_w(h) >= 0 else 0
            for i in range(load):
                for j in range(i):
                    pair[0], pair[1] = members[j], members[i]
                    points = corner_points(sinr_planes(h, pair), largest_powers_w(h, pair))
                    rate, n = _best_point(h, pair, points, trial_w)
                    if rate > best:
                        best, cu_w[b, k] = rate, points[n, 0]
                        for g in members[:load]:
                            group_w = points[n, 1] if g == pair[0] else points[n, 2] if g == pair[1] else 0.0
                            channel[b, g], power_w[b, g] = (k, group_w) if group_w > 0 else (OFF, 0.0)


class Corners(SingleGroup):
    """The best corner of the best two groups on each channel. Where no two meet QoS together, the best one alone."""

    def set_powers(self, instance: Instance, channel: np.ndarray) -> Allocation:
        out = super().set_powers(instance, channel)
        if instance.limits.max_groups_per_channel >= 2:
            _search(problem_of(instance), channel, out.channel, out.group_power_w, out.cu_power_w)
        return out
