"""From the network's decision to an allocation that meets QoS, and what training learns from a sample."""

import math

import numpy as np

from d2d_baselines.annealing import anneal, leading_weight, try_change
from d2d_baselines.power.fixed_point import HOPELESS, Workspace, iterate, workspace
from d2d_baselines.power.members import NOBODY, Members, copy_list
from d2d_baselines.power.settling import settle, without_groups
from d2d_baselines.search import SETTLING_ROUNDS
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel, lean

from ..graph.decoding import COLD, HOT, LEAST_WORTH, POWER_ROUNDS, admitted, fill_worth
from .guided_search import MOST_TRIALS, guided_search

_DEFAULT_RATE = 9.5
"""In bit/s/Hz: the typical rate of a link in the default cell, which temperatures are given for."""
_GUIDED_HOT, _GUIDED_COLD = 0.5, 0.15
_PRESENCE_COST = 0.02
"""A group that power control would silence had better be off."""


@kernel
def _controlled(work: Workspace, channel: np.ndarray, share: np.ndarray) -> Members:
    """The network's channels, with powers that meet QoS. A channel that its CU would use better alone is left to it.

    Between two runs of power control, a CU without a threshold is tried both heard and silenced.
    """
    lists, alone, trial = admitted(work, channel, share, POWER_ROUNDS), without_groups(work), len(share)
    for k in range(trial):
        may_be_silenced = work.form.threshold[k, 0] == 0 and lists.length[k] > 1
        if may_be_silenced and try_change(work, lists, k, trial, NOBODY, NOBODY, 0.0) > 0:
            copy_list(lists, trial, k, NOBODY)
    settle(work, lists, POWER_ROUNDS, False)
    for k in range(trial):
        if alone.value[k] > lists.value[k]:
            lists.length[k], lists.value[k] = alone.length[k], alone.value[k]
            lists.share[k, 0], lists.multiplier[k, 0] = 1.0, 0.0
    return lists


@lean
def _rate_scale(work: Workspace, lists: Members) -> float:
    """The mean rate of the links, each counted in proportion to what it earns, over that of the default cell."""
    trial, total, squares = len(work.form.capacity), 0.0, 0.0
    for k in range(trial):
        copy_list(lists, k, trial, NOBODY)
        iterate(work, k, lists, trial, 0, HOPELESS)
        for i in range(lists.length[k]):
            rate = math.log2(1 + min(lists.share[k, i] / work.worst[i], work.links.cap[i]))
            total, squares = total + work.links.weight[i] * rate, squares + work.links.weight[i] * rate * rate
    return max(squares / total / _DEFAULT_RATE, 0.03) if total > 0 else 1.0


@kernel
def decide(
    form: Normalised, channel: np.ndarray, share: np.ndarray, odds: np.ndarray, trials: int, random_state: np.ndarray
) -> Members:
    """Power control, and then a search of that many trials, in as few runs as memory allows."""
    work = workspace(form)
    lists = _controlled(work, channel, share)
    if trials:
        unit, runs = _rate_scale(work, lists) * leading_weight(form), math.ceil(trials / MOST_TRIALS)
        for _ in range(runs):
            guided_search(work, lists, odds, trials // runs, _GUIDED_HOT * unit, _GUIDED_COLD * unit, random_state)
        settle(work, lists, SETTLING_ROUNDS, False)
    return lists


@kernel
def teach(
    work: Workspace,
    lists: Members,
    proposals: np.ndarray,
    moves: int,
    random_state: np.ndarray,
    worth: np.ndarray,
    log_share: np.ndarray,
) -> tuple[float, Members]:
    """The value of `lists`, and what a brief search makes of them.

    `worth` and `log_share` are filled as by `fill_worth`, but a worth is scaled to the rates of the default cell.
    """
    scale = _rate_scale(work, lists)
    unit, total = scale * leading_weight(work.form), fill_worth(work, lists, worth, log_share)
    for added in worth:
        for option in range(1, added.size):
            added[option] = max(added[option] / unit, LEAST_WORTH) - _PRESENCE_COST
    return total, anneal(work, lists, proposals, moves, HOT * scale, COLD * scale, random_state)


@kernel
def appraise(
    form: Normalised,
    channel: np.ndarray,
    share: np.ndarray,
    proposals: np.ndarray,
    moves: int,
    random_state: np.ndarray,
    worth: np.ndarray,
    log_share: np.ndarray,
) -> tuple[float, Members]:
    """Admit a sample, and `teach` with it."""
    work = workspace(form)
    return teach(work, _controlled(work, channel, share), proposals, moves, random_state, worth, log_share)
