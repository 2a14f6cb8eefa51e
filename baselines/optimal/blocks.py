"""Bounds for instances too large to solve: split the groups into blocks that are taken not to hear each other.

Leaving out interference, and letting each block pick its own CU powers for its share of the CUs' rates, loses no
allocation and lowers no rate. So the blocks' optima add up to a bound.
"""

import numpy as np

from d2d_gym.instance import Instance
from d2d_gym.outcome import SLACK

from .table import OVERDRIVE


def rates_alone(instance: Instance) -> tuple[float, np.ndarray]:
    """With no interference, in nat/s/Hz: the rate of all CUs of a batch of one, and each group's best rate [G]."""
    limits = instance.limits
    cu_snr = limits.cu_max_power_w * instance.cu_to_bs[0] / limits.noise_w
    is_open = cu_snr >= limits.cu_min_sinr * SLACK
    snr = limits.group_max_power_w * np.where(instance.used[0], instance.own[0], np.inf).min(axis=-1) / limits.noise_w
    served = is_open[:, None] & (snr * OVERDRIVE >= limits.group_min_sinr * SLACK)
    return float(np.log1p(cu_snr)[is_open].sum()), (served * instance.rate_weights()[0] * np.log1p(snr)).max(axis=0)


def split_groups(instance: Instance, count: int) -> list[np.ndarray]:
    """`count` blocks of even size. Each grows from the most isolated group left, by those that it hears best."""
    if count == 1:
        return [np.arange(instance.size.groups)]
    limits = instance.limits
    coupling = np.log1p(limits.group_max_power_w * instance.group_to_rx[0].max(axis=-1) / limits.noise_w).sum(axis=0)
    coupling = coupling + coupling.T
    np.fill_diagonal(coupling, 0)
    left, blocks = np.ones(len(coupling), bool), []
    to_left = coupling.sum(axis=1)
    for remaining in range(count, 0, -1):
        block = [np.where(left, to_left, np.inf).argmin()]
        for _ in range(left.sum() // remaining - 1):
            left[block] = False
            block.append(np.where(left, coupling[block].sum(axis=0), -np.inf).argmax())
        left[block] = False
        to_left -= coupling[block].sum(axis=0)
        blocks.append(np.sort(block))
    return blocks
