"""Upper bounds on the rate of a set of links whose log SINRs lie in a box.

A link past its SINR cap counts as being at it. So a box ends at the cap, and holds no bend in a rate.
"""

import math

import numpy as np

from d2d_gym.problem.co_channel import Links, worst_receiver
from d2d_gym.problem.least_powers import least_powers
from d2d_gym.support.compiled import kernel, lean

from ..power.log_sinr import maximise_log_sinr

_THINNEST = 1e-7
"""Boxes are widened by this much log SINR, which keeps rounding on the safe side and leaves them an interior."""


@lean
def rate_at(links: Links, i: int, log_sinr: float) -> float:
    """Link i's weighted rate."""
    rate = max(log_sinr, 0.0) + math.log1p(math.exp(-abs(log_sinr)))
    return links.weight[i] * (rate if links.cap[i] == math.inf else min(rate, math.log1p(links.cap[i])))


@kernel
def shrink(links: Links, low: np.ndarray, high: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Lower each `high` to what its link can reach while the others keep `low`.

    Returns the rate at `high` (-inf if `low` is out of reach), the least powers in the box, and central ones.
    """
    count = low.size
    target, loud, central = np.empty(count), np.empty(count), np.zeros(count)
    for i in range(count):
        target[i] = math.exp(low[i] - _THINNEST)
    exists, least, response = least_powers(links, target, central)
    if not (exists and least.max() <= 1):
        return -math.inf, least, central
    bound = 0.0
    for i in range(count):
        room = math.inf
        for j in range(count):
            if response[j, i] > 0:
                room = min(room, (1 - least[j]) / response[j, i])
        for j in range(count):
            loud[j] = least[j] + room * response[j, i]
            central[j] += loud[j] / count
        reach = math.log(loud[i] / worst_receiver(links, loud, i)[1])
        if reach < low[i] - 2 * _THINNEST:
            return -math.inf, least, central
        high[i] = max(min(high[i], reach), low[i] + _THINNEST)
        bound += rate_at(links, i, high[i])
    return bound, least, central


@kernel
def relax(
    links: Links, low: np.ndarray, high: np.ndarray, enough: float, tolerance: float
) -> tuple[float, np.ndarray, int, float]:
    """Shrink the box and bound its rate. Also returns promising powers, and a link and log SINR to split it at.

    A rate is convex in its log SINR, so it lies below its chord across the box, and the sum of the chords is a convex
    program. The chords' error falls with the square of the box's width.
    """
    corner, least, central = shrink(links, low, high)
    if corner <= enough:
        return corner, central, 0, 0.0
    slope, offset = np.empty(low.size), 0.0
    for i in range(low.size):
        slope[i] = (rate_at(links, i, high[i]) - rate_at(links, i, low[i])) / (high[i] - low[i])
        offset += rate_at(links, i, low[i]) - slope[i] * low[i]
    bound, power, t = maximise_log_sinr(links, slope, low, high, least, central, enough - offset, tolerance)
    link, cut, most = 0, 0.0, -math.inf
    for i in range(low.size):
        width = high[i] - low[i]
        error = rate_at(links, i, low[i]) - rate_at(links, i, t[i]) + slope[i] * (t[i] - low[i])
        error += 1e-4 * slope[i] * width  # so that the widest side is cut where no chord is to blame
        if error > most:
            link, cut, most = i, min(max(t[i], low[i] + 0.15 * width), high[i] - 0.15 * width), error
    return min(corner, bound + offset), power, link, cut
