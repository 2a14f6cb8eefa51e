"""Repairing powers that miss their SINRs. Every solver ends with it."""

import math

import numpy as np

from d2d_gym.problem.co_channel import Links
from d2d_gym.problem.least_powers import least_powers
from d2d_gym.support.compiled import kernel

from .links import rate

_HEADROOM = 1 + 1e-9


@kernel
def repair(links: Links, wanted: np.ndarray, target: np.ndarray, least: float) -> tuple[float, np.ndarray]:
    """Powers from `least` to 1, near `wanted`, that meet every `target`, and their rate; -inf if there are none.

    Links that fall short are raised. If one then passes 1, all move toward the least powers that meet the targets:
    the targets are linear in the powers, so they hold along the way.
    """
    count = target.size
    aim, floor = np.empty(count), np.empty(count)
    for i in range(count):
        aim[i], floor[i] = target[i] * _HEADROOM, min(wanted[i], 1.0) if wanted[i] > least else least
    exists, power, _ = least_powers(links, aim, floor)
    if not exists:
        return -math.inf, power
    if power.max() > 1:
        quiet = least_powers(links, aim, np.full(count, least))[1]
        if not quiet.max() <= 1:
            return -math.inf, power
        kept = 1.0
        for i in range(count):
            if power[i] > 1:
                kept = min(kept, (1 - quiet[i]) / (power[i] - quiet[i]))
        for i in range(count):
            power[i] = min(quiet[i] + kept * (power[i] - quiet[i]), 1.0)
    return rate(links, power, target), power
