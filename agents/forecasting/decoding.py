"""From the network's decision to powers that suit the draws of a forecast."""

import numpy as np

from d2d_baselines.annealing import anneal
from d2d_baselines.power.fixed_point import workspace_with
from d2d_baselines.power.members import Members
from d2d_baselines.power.on_draws import Draws
from d2d_baselines.stale.robust_search import settle_on_draws
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel

from ..generalist.decoding import teach
from ..graph.decoding import listed

_HOT, _COLD = 0.4, 0.1


@kernel
def decode(
    form: Normalised,
    draws: Draws,
    channel: np.ndarray,
    share: np.ndarray,
    proposals: np.ndarray,
    moves: int,
    random_state: np.ndarray,
) -> Members:
    work, lists = workspace_with(form, draws), listed(form, channel, share)
    settle_on_draws(work, lists)
    if moves:
        lists = anneal(work, lists, proposals, moves, _HOT, _COLD, random_state)
        settle_on_draws(work, lists)
    return lists


@kernel
def appraise(
    form: Normalised,
    draws: Draws,
    channel: np.ndarray,
    share: np.ndarray,
    proposals: np.ndarray,
    moves: int,
    random_state: np.ndarray,
    worth: np.ndarray,
    log_share: np.ndarray,
) -> tuple[float, Members]:
    work, lists = workspace_with(form, draws), listed(form, channel, share)
    settle_on_draws(work, lists)
    return teach(work, lists, proposals, moves, random_state, worth, log_share)
