"""The probability that a receiver's SIR falls below a target under Rayleigh fading (Section IV-B)."""

import math

import numpy as np

from d2d_gym.problem.channel import Channel, receivers_of
from d2d_gym.support.compiled import lean


@lean
def poisson_outage(
    target_sir: float, distance_m: float, exponent: float, cus_per_m2: float, groups_per_m2: float, power_ratio: float
) -> float:
    """Lemma 1, eq. (10): the interferers are two Poisson fields, and `power_ratio` is p_c / p_g."""
    delta = 2 / exponent
    chi = math.pi * math.gamma(1 + delta) * math.gamma(1 - delta)
    density = cus_per_m2 * power_ratio**delta + groups_per_m2
    return -math.expm1(-chi * target_sir**delta * distance_m**2 * density)


@lean
def conditional_outage(h: Channel, members: np.ndarray, g: int, target_sir: float, dominant_only: bool) -> float:
    """1 - Π 1 / (1 + γ I_j / S) at group g's worst receiver, at full powers, with the channel's gains as mean gains.

    The product runs over the CU and the other `members`, or over the strongest of them alone.
    """
    worst = 1.0
    for rx in receivers_of(h, g):
        if h.from_group[g, rx] == 0:
            return 1.0
        scale = target_sir / (h.group[g].max_power_w * h.from_group[g, rx])
        product = 1 + scale * h.cu.max_power_w * h.from_cu[rx]
        for j in members:
            if j != g:
                factor = 1 + scale * h.group[j].max_power_w * h.from_group[j, rx]
                product = max(product, factor) if dominant_only else product * factor
        worst = max(worst, product)
    return 1 - 1 / worst
