"""Lengthening a step of power control. At high SINR, the rate is so flat in some directions that steps are tiny."""

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE
from d2d_gym.problem.co_channel import Links
from d2d_gym.support.compiled import kernel

from .feasibility import repair

_MOST_DOUBLINGS = 30


@kernel
def stretch(links: Links, origin: np.ndarray, power: np.ndarray, reached: float) -> tuple[float, np.ndarray]:
    """Go on from `origin` through `power` in dB, doubling the distance while the rate rises."""
    ratio, wanted = np.empty(power.size), np.empty(power.size)
    for i in range(power.size):
        ratio[i] = power[i] / origin[i]
    for _ in range(_MOST_DOUBLINGS):
        for i in range(power.size):
            ratio[i] *= ratio[i]
            wanted[i] = origin[i] * ratio[i]
        found, candidate = repair(links, wanted, links.threshold, MIN_SHARE)
        if not found > reached:
            break
        reached, power = found, candidate
    return reached, power
