"""Equation (5): what one group adds to a channel when it and the CU both transmit at full power."""

import math

import numpy as np

from d2d_gym.problem.channel import BS, Channel, Problem, channel_of, is_open, problem_of, rate_factor, receivers_of
from d2d_gym.problem.instance import Instance
from d2d_gym.support.compiled import inlined, kernel


@inlined
def pair_sinrs(h: Channel, g: int, cu_w: float, group_w: float) -> tuple[float, float]:
    """The SINRs of the CU, eq. (1), and of group g, eq. (3), alone together on a channel."""
    worst = math.inf
    for rx in receivers_of(h, g):
        worst = min(worst, group_w * h.from_group[g, rx] / (h.noise_w[rx] + cu_w * h.from_cu[rx]))
    return cu_w * h.from_cu[BS] / (h.noise_w[BS] + group_w * h.from_group[g, BS]), worst


@inlined
def rate_alone(h: Channel) -> float:
    """Eq. (4), in bit/s/Hz."""
    return math.log2(1 + h.cu.max_power_w * h.from_cu[BS] / h.noise_w[BS])


@kernel
def _fill_gains(problem: Problem, group_weight: float, added: np.ndarray) -> None:
    for b in range(added.shape[0]):
        for k in range(added.shape[1]):
            h = channel_of(problem, b, k)
            if is_open(h):
                alone = rate_alone(h)
                for g in range(added.shape[2]):
                    cu, group = pair_sinrs(h, g, h.cu.max_power_w, h.group[g].max_power_w)
                    group_rate = rate_factor(h, g) * math.log2(1 + group)
                    added[b, k, g] = group_weight * group_rate + (math.log2(1 + cu) - alone)


def throughput_gain(instance: Instance, group_weight: float = 1.0) -> np.ndarray:
    """[B, C, G]: ΔR in bit/s/Hz, and 0 on a closed channel. The group's rate counts `group_weight` times."""
    added = np.zeros(instance.group_to_bs.shape)
    _fill_gains(problem_of(instance), group_weight, added)
    return added
