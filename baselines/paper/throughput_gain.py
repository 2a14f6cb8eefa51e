"""Equation (5): what one group adds to a channel when it and the CU both transmit at full power."""

import math

import numpy as np

from d2d_gym.instance import Instance, Limits
from d2d_gym.outcome import is_open
from d2d_gym.support.compiled import kernel


@kernel
def pair_sinrs(
    h: np.ndarray, receivers: np.ndarray, noise_w: float, g: int, cu_w: float, group_w: float
) -> tuple[float, float]:
    """The SINRs of the CU, eq. (1), and of group g, eq. (3), alone together on the channel whose gains are `h`."""
    first = 1 + g * ((h.shape[1] - 1) // receivers.size)
    worst = math.inf
    for rx in range(first, first + receivers[g]):
        worst = min(worst, group_w * h[1 + g, rx] / (noise_w + cu_w * h[0, rx]))
    return cu_w * h[0, 0] / (noise_w + group_w * h[1 + g, 0]), worst


@kernel
def rate_alone(h: np.ndarray, limits: Limits) -> float:
    """Eq. (4), in bit/s/Hz."""
    return math.log2(1 + limits.cu_max_power_w * h[0, 0] / limits.noise_w)


@kernel
def _gains(gains: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits) -> np.ndarray:
    added = np.zeros(weights.shape)
    for b in range(len(gains)):
        counts = receivers[b]
        for k in range(gains.shape[1]):
            h = gains[b, k]
            if is_open(h, limits):
                alone = rate_alone(h, limits)
                for g in range(counts.size):
                    cu, group = pair_sinrs(
                        h, counts, limits.noise_w, g, limits.cu_max_power_w, limits.group_max_power_w
                    )
                    added[b, k, g] = weights[b, k, g] * math.log2(1 + group) + (math.log2(1 + cu) - alone)
    return added


def throughput_gain(instance: Instance) -> np.ndarray:
    """[B, C, G]: ΔR in bit/s/Hz, and 0 on a closed channel."""
    return _gains(instance.gains, instance.receivers, instance.rate_weights(), instance.limits)
