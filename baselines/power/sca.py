"""Successive convex approximation, for worst-receiver rates under QoS.

A rate is convex in its log SINR, so its tangent there lies below it and touches it at the current powers. Maximising
the sum of the tangents is a convex program in log powers that holds every receiver and every threshold exactly, and
its solution cannot be worse than the current powers.
"""

import math

import numpy as np
from pydantic import Field

from d2d_gym.allocation import MIN_SHARE, Allocation
from d2d_gym.instance import Instance
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated

from .ascent import ascend
from .links import Links, rate, repair, worst_receiver
from .log_sinr import maximise_log_sinr

_DEEPEST_FALL = 1e-4
"""The factor by which an SINR may fall in one iteration. It stands in for a missing threshold."""


@kernel
def _climb(links: Links, power: np.ndarray, iterations: int, tolerance: float) -> np.ndarray:
    count = power.size
    slope, low, high, least = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    reached = rate(links, power, links.threshold)
    for _ in range(iterations):
        for i in range(count):
            row, heard = worst_receiver(links, power, i)
            sinr = power[i] / heard
            slope[i] = links.weight[i] * sinr / (1 + sinr)
            target = max(links.threshold[i], _DEEPEST_FALL * sinr)
            low[i], high[i], least[i] = math.log(target), 1 - math.log(links.noise[row]), target * links.noise[row]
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

    def __call__(self, instance: Instance, channel: np.ndarray) -> Allocation:
        return ascend(instance, channel, lambda links, power: _climb(links, power, self.iterations, self.tolerance))
