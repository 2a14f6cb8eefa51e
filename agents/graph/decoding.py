"""From the network's decision to an allocation that meets QoS, and what each other choice would have been worth."""

import numpy as np

from d2d_baselines.power.fixed_point import HOPELESS, NOBODY, Cell, Tenants, append, lone_cus, settle
from d2d_baselines.search import SETTLING_ROUNDS, anneal, try_change
from d2d_gym.allocation import OFF
from d2d_gym.support.compiled import kernel

LEAST_WORTH = -1.0
"""In bit/s/Hz. A group that breaks QoS is switched off, so no choice is charged more than this."""
POWER_ROUNDS = 20
_HOT, _COLD = 0.7, 0.2


@kernel
def admit(cell: Cell, channel: np.ndarray, share: np.ndarray, rounds: int) -> Tenants:
    """The network's channels and powers after `rounds` of power control, and the least mending that meets QoS."""
    lists = lone_cus(cell)
    for k in range(len(share)):
        lists.share[k, 0] = share[k, 0]
    for g, k in enumerate(channel):
        if k != OFF:
            append(lists, k, 1 + g, share[k, 1 + g])
    settle(cell, lists, rounds, False)
    return lists


@kernel
def search_from(cell: Cell, lists: Tenants, proposals: np.ndarray, moves: int, random_state: np.ndarray) -> Tenants:
    """A brief, cool annealing whose trials the network proposes."""
    lists = anneal(cell, lists, proposals, moves, _HOT, _COLD, random_state)
    settle(cell, lists, SETTLING_ROUNDS, False)
    return lists


@kernel
def appraise(cell: Cell, channel: np.ndarray, share: np.ndarray, worth: np.ndarray, log_share: np.ndarray) -> float:
    """Admit a sample and return its value.

    `worth` [G, 1+C] gets what each group adds on each channel while the others stay put. `log_share` [C, 1+G] gets the
    powers of those admitted.
    """
    lists, trial, total = admit(cell, channel, share, POWER_ROUNDS), len(cell.capacity), 0.0
    present = np.zeros(1 + channel.size, np.bool_)
    for k in range(trial):
        total += lists.value[k]
        present[:] = False
        for i in range(lists.length[k]):
            present[lists.node[k, i]] = True
            log_share[k, lists.node[k, i]] = np.log(lists.share[k, i])
        for g in range(channel.size):
            if present[1 + g]:
                added = -try_change(cell, lists, k, trial, 1 + g, NOBODY, 2 * HOPELESS)
            else:
                added = try_change(cell, lists, k, trial, NOBODY, 1 + g, 0.0)
            worth[g, 1 + k] = max(added, LEAST_WORTH)
    return total
