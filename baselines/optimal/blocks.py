"""Bounds for instances too large to solve: split the groups into blocks that are taken not to hear each other.

Leaving out interference, and letting each block pick its own CU powers for its share of the CUs' rates, loses no
allocation and lowers no rate. So the blocks' optima add up to a bound.
"""

import numpy as np

from d2d_gym.problem.channel import SLACK
from d2d_gym.problem.normalised import LEAST_SNR, Normalised

from .table import OVERDRIVE


def rates_alone(form: Normalised) -> tuple[float, np.ndarray]:
    """With no interference, in nat/s/Hz: the rate of all CUs, and each group's best rate [G]."""
    snr = 1 / np.maximum.reduceat(form.noise, form.first[:-1], axis=1)
    served = (form.capacity[:, None] > 0) & (snr * OVERDRIVE >= form.threshold * SLACK) & (snr > 2 * LEAST_SNR)
    rates = served * form.weight * np.log1p(np.minimum(snr, form.cap))
    return float(rates[:, : form.protected].sum()), rates[:, form.protected :].max(axis=0)


def split_groups(form: Normalised, count: int) -> list[np.ndarray]:
    """`count` blocks of even size. Each grows from the most isolated group left, by those that it hears best."""
    if count == 1:
        return [np.arange(form.weight.shape[1] - form.protected)]
    over_noise = np.maximum.reduceat(form.cross / form.noise[:, None], form.first[:-1], axis=2)
    coupling = np.log1p(over_noise[:, form.protected :, form.protected :]).sum(axis=0)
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
