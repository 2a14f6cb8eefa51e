"""WMMSE in closed form, from full power, which is also fractional programming (FP). Each link's own gain is 1 here.

WMMSE: Shi, Razaviyayn, Luo and He, IEEE Transactions on Signal Processing 59(9), 2011.
FP: Shen and Yu, "Fractional Programming for Communication Systems, Part I", the same journal, 66(10), 2018.

FP sets γ = SINR, then y = √(α (1 + γ) x) / (x + heard), then x_j = y_j² α_j (1 + γ_j) / (Σ_i y_i² g_ji)².
With w = 1 + γ and y = √(α w) u, those are the steps of `wmmse`. With y before γ, the powers would circle and end lower.
"""

import math

import numpy as np
from pydantic import Field

from d2d_gym.support.compiled import kernel, lean

from .interference_channel import InterferenceChannel, PowerControl

_FADED = 1e-3
"""The steps shrink a power toward 0 without reaching it. Below this share and this SINR, the link is off."""


@lean
def _measure(network: InterferenceChannel, power: np.ndarray, heard: np.ndarray) -> float:
    """Set `heard` to each receiver's noise and interference, and return the weighted sum rate in bit/s/Hz."""
    rate = 0.0
    for i in range(power.size):
        heard[i] = network.noise[i]
    for j in range(power.size):
        for i in range(power.size):
            heard[i] += power[j] * network.cross[j, i]
    for i in range(power.size):
        rate += network.weight[i] * math.log2(1 + power[i] / heard[i])
    return rate


@lean
def _best_power(network: InterferenceChannel, j: int, benefit: float, price: np.ndarray) -> float:
    """The square of `benefit` over the priced power that j puts at all receivers."""
    cost = price[j]
    for i in range(price.size):
        cost += price[i] * network.cross[j, i]
    return min(benefit / cost, 1.0) ** 2 if benefit > 0 else 0.0


@kernel
def wmmse(network: InterferenceChannel, iterations: int, tolerance: float) -> np.ndarray:
    """With v = √x:  u = v / (x + heard),  w = 1 + SINR,  v_j = α_j w_j u_j / Σ_i α_i w_i u_i² g_ji."""
    count = network.noise.size
    power, heard, benefit, price = np.ones(count), np.empty(count), np.empty(count), np.empty(count)
    rate = _measure(network, power, heard)
    for _ in range(iterations):
        for i in range(count):
            u, w = math.sqrt(power[i]) / (power[i] + heard[i]), 1 + power[i] / heard[i]
            benefit[i], price[i] = network.weight[i] * w * u, network.weight[i] * w * u * u
        for j in range(count):
            power[j] = _best_power(network, j, benefit[j], price)
        before, rate = rate, _measure(network, power, heard)
        if rate - before <= tolerance:
            break
    return power


def _without_faded(network: InterferenceChannel, power: np.ndarray) -> np.ndarray:
    sinr = power / (network.noise + power @ network.cross)
    return np.where((power < _FADED) & (sinr < _FADED), 0.0, power)


class UnicastWmmse(PowerControl):
    iterations: int = Field(1000, ge=0, le=1_000_000)
    tolerance: float = Field(1e-4, ge=0)
    """It stops once a step adds no more than this to the channel's sum rate, in bit/s/Hz at a mean weight of 1."""

    def shares(self, network: InterferenceChannel) -> np.ndarray:
        return _without_faded(network, wmmse(network, self.iterations, self.tolerance))
