"""From the network's decision to an allocation that meets QoS, and what each other choice would have been worth."""

import numpy as np

from d2d_baselines.fixed_point import HOPELESS, Cell, Tenants, append, copy_list, iterate, lone_cus
from d2d_baselines.search import NOBODY, SPARE_LISTS, TRIAL_ROUNDS, anneal, settle_all, try_change
from d2d_gym.allocation import OFF
from d2d_gym.compiled import kernel

LEAST_WORTH = -1.0
"""In bit/s/Hz. A harmful choice is not admitted, so no choice is charged more than this."""
_SETTLING_ROUNDS = 30
_HOT, _COLD = 0.5, 0.1


@kernel
def as_chosen(cell: Cell, channel: np.ndarray, share: np.ndarray) -> Tenants:
    """The network's own channels and powers, mended only as far as QoS demands."""
    lists = lone_cus(cell, 0)
    for k in range(len(share)):
        lists.share[k, 0] = share[k, 0]
    for g, k in enumerate(channel):
        if k != OFF:
            append(lists, k, 1 + g, share[k, 1 + g])
    settle_all(cell, lists, 0)
    return lists


@kernel
def admit(cell: Cell, channel: np.ndarray, order: np.ndarray) -> Tenants:
    """Add the groups to their chosen channels in `order`, with power control, leaving off any that lowers the rate."""
    lists, trial = lone_cus(cell, SPARE_LISTS), len(cell.capacity)
    for g in order:
        if channel[g] != OFF and try_change(cell, lists, channel[g], trial, NOBODY, 1 + g, 0.0) > 0:
            copy_list(lists, trial, channel[g], NOBODY)
    for k in range(trial):
        if lists.count[k] > 1:
            iterate(cell, k, lists, k, TRIAL_ROUNDS, HOPELESS)
    return lists


@kernel
def polished(
    cell: Cell, channel: np.ndarray, order: np.ndarray, proposals: np.ndarray, moves: int, random_state: np.ndarray
) -> Tenants:
    """`admit`, and then a brief, cool annealing whose trials the network proposes."""
    lists = anneal(cell, admit(cell, channel, order), proposals, moves, _HOT, _COLD, random_state)
    settle_all(cell, lists, _SETTLING_ROUNDS)
    return lists


@kernel
def appraise(cell: Cell, channel: np.ndarray, order: np.ndarray, worth: np.ndarray, log_share: np.ndarray) -> float:
    """Admit a sample and return its value.

    `worth` [G, 1+C] gets what each group adds on each channel while the others stay put. `log_share` [C, 1+G] gets the
    powers of those admitted.
    """
    lists, trial, total = admit(cell, channel, order), len(cell.capacity), 0.0
    present = np.zeros(1 + channel.size, np.bool_)
    for k in range(trial):
        total += lists.value[k]
        present[:] = False
        for i in range(lists.count[k]):
            present[lists.node[k, i]] = True
            log_share[k, lists.node[k, i]] = np.log(lists.share[k, i])
        for g in range(channel.size):
            if present[1 + g]:
                added = -try_change(cell, lists, k, trial, 1 + g, NOBODY, 2 * HOPELESS)
            else:
                added = try_change(cell, lists, k, trial, NOBODY, 1 + g, 0.0)
            worth[g, 1 + k] = max(added, LEAST_WORTH)
    return total
