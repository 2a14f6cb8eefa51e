"""Successive convex approximation, for worst-receiver rates under QoS.

A rate is convex in its log SINR, so its tangent there lies below it and touches it at the current powers. Maximising
the sum of the tangents is a convex program in log powers that holds every receiver and every threshold exactly, and
its solution cannot be worse than the current powers. An SINR cap is an upper limit on the log SINR that counts.
"""

import math

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import MIN_SHARE, Allocation
from d2d_gym.problem.co_channel import Links, worst_receiver
from d2d_gym.problem.instance import Instance
from d2d_gym.support.compiled import kernel, lean
from d2d_gym.support.validated import Validated

from .ascent import ascend
from .feasibility import repair
from .links import rate
from .log_sinr import maximise_log_sinr

_DEEPEST_FALL = 1e-4
"""The factor by which an SINR may fall in one iteration. It stands in for a missing threshold."""
_NARROWEST = 1e-6


@lean
def _tangent(links: Links, power: np.ndarray, i: int) -> tuple[float, float, float, float]:
    """The slope of link i's rate in its log SINR, the range of that for the next step, and its least power there."""
    row, heard = worst_receiver(links, power, i)
    sinr = min(power[i] / heard, links.cap[i])
    target = max(links.threshold[i], _DEEPEST_FALL * sinr)
    slope, low = links.weight[i] * sinr / (1 + sinr), math.log(target)
    high = min(1 - math.log(links.noise[row]), math.log(links.cap[i]))
    if high < low + _NARROWEST:  # at its threshold it earns all that it can
        slope, high = 0.0, low + 1
    return slope, low, high, target * links.noise[row]


@kernel
def climb(links: Links, power: np.ndarray, iterations: int, tolerance: float) -> np.ndarray:
    count = power.size
    slope, low, high, least = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    reached = rate(links, power, links.threshold)
    for _ in range(iterations):
        for i in range(count):
            slope[i], low[i], high[i], least[i] = _tangent(links, power, i)
        if not slope.sum() > 0:
            break
        slope *= count / slope.sum()
        wanted = maximise_log_sinr(links, slope, low, high, least, power, -math.inf, 1e-6)[1]
        found, candidate = repair(links, wanted, links.threshold, MIN_SHARE)
        gain = found - reached
        if gain > 0:
            reached, power = found, candidate
        if not gain > tolerance * reached:
            break
    return power


class Sca(Validated):
    """A local optimum of each channel's powers. Groups that leave QoS out of reach are switched off first."""

    iterations: int = Field(100, ge=0, le=1_000_000)
    tolerance: float = Field(1e-6, ge=0)
    """Stop when an iteration adds less than this share of the channel's rate."""

    def set_powers(self, instance: Instance, channel: np.ndarray) -> Allocation:
        return ascend(instance, channel, lambda links, power: climb(links, power, self.iterations, self.tolerance))
