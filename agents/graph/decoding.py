"""From the network's decision to an allocation that meets QoS, and what each other choice would have been worth."""

import numpy as np

from d2d_baselines.annealing import anneal, try_change
from d2d_baselines.power.fixed_point import HOPELESS, Workspace, workspace
from d2d_baselines.power.links import can_earn
from d2d_baselines.power.members import NOBODY, Members, append, empty_lists
from d2d_baselines.power.settling import settle
from d2d_baselines.search import SETTLING_ROUNDS
from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel

LEAST_WORTH = -1.0
"""In bit/s/Hz. A group that breaks QoS is switched off, so no choice is charged more than this."""
POWER_ROUNDS = 20
HOT, COLD = 0.7, 0.2


@kernel
def listed(form: Normalised, channel: np.ndarray, share: np.ndarray) -> Members:
    """The network's channels and powers, less the groups that can earn nothing there."""
    lists = empty_lists(form)
    for k in range(len(share)):
        lists.share[k, 0] = share[k, 0]
    for g, k in enumerate(channel):
        if k != OFF and can_earn(form, k, 1 + g):
            append(lists, k, 1 + g, share[k, 1 + g])
    return lists


@kernel
def admitted(work: Workspace, channel: np.ndarray, share: np.ndarray, rounds: int) -> Members:
    """Those after `rounds` of power control, and the least repair that meets QoS."""
    lists = listed(work.form, channel, share)
    settle(work, lists, rounds, False)
    return lists


@kernel
def admit(form: Normalised, channel: np.ndarray, share: np.ndarray, rounds: int) -> Members:
    return admitted(workspace(form), channel, share, rounds)


@kernel
def search_from(
    form: Normalised, lists: Members, proposals: np.ndarray, moves: int, random_state: np.ndarray
) -> Members:
    """A brief, cool annealing whose trials the network proposes."""
    work = workspace(form)
    lists = anneal(work, lists, proposals, moves, HOT, COLD, random_state)
    settle(work, lists, SETTLING_ROUNDS, False)
    return lists


@kernel
def fill_worth(work: Workspace, lists: Members, worth: np.ndarray, log_share: np.ndarray) -> float:
    """Return the value of `lists`.

    `worth` [G, 1+C] gets what each group adds on each channel while the others stay put. `log_share` [C, 1+G] gets the
    powers of those that are on.
    """
    trial, total, present = len(work.form.capacity), 0.0, np.zeros(1 + len(worth), np.bool_)
    for k in range(trial):
        total += lists.value[k]
        present[:] = False
        for i in range(lists.length[k]):
            present[lists.link[k, i]] = True
            log_share[k, lists.link[k, i]] = np.log(lists.share[k, i])
        for g in range(len(worth)):
            if present[1 + g]:
                worth[g, 1 + k] = -try_change(work, lists, k, trial, 1 + g, NOBODY, 2 * HOPELESS)
            else:
                worth[g, 1 + k] = try_change(work, lists, k, trial, NOBODY, 1 + g, 0.0)
    return total


@kernel
def appraise(
    form: Normalised, channel: np.ndarray, share: np.ndarray, worth: np.ndarray, log_share: np.ndarray
) -> float:
    """Admit a sample, and then `fill_worth`."""
    work = workspace(form)
    return fill_worth(work, admitted(work, channel, share, POWER_ROUNDS), worth, log_share)
