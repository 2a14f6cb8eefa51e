"""One run of local search: a start, annealing, and then powers that are final."""

from collections.abc import Callable

import numpy as np

from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel, lean

from ..power.ascent import climbable
from ..power.fixed_point import HOPELESS, Workspace, iterate
from ..power.members import NOBODY, Members, copy_list
from ..power.sca import climb
from ..power.settling import finish, settle, without_groups
from .annealing import anneal, improve, try_change
from .screening import Screen

SETTLING_ROUNDS = 30
_SCA_ROUNDS = 30
_LEAST_GAIN = 1e-3
"""A group that adds less than this, in bit/s/Hz, is switched off."""


@lean
def place_greedily(work: Workspace, lists: Members, order: np.ndarray) -> None:
    """Put each group in turn on the channel where it adds the most, if it adds anything."""
    channels = len(work.form.capacity)
    for g in order:
        best_k, best = OFF, 0.0
        for k in range(channels):
            change = try_change(work, lists, k, channels, NOBODY, work.form.protected + g, best)
            if change > best:
                best_k, best = k, change
                copy_list(lists, channels, channels + 1, NOBODY)
        if best_k != OFF:
            copy_list(lists, channels + 1, best_k, NOBODY)


def settle_exactly(work: Workspace, lists: Members, restarts: bool = False) -> None:
    """Finish the powers for exact gains, so that they meet QoS."""
    settle(work, lists, SETTLING_ROUNDS, restarts)


@kernel
def settle_on_draws(work: Workspace, lists: Members) -> None:
    """Finish the powers for draws of the gains, and switch off the groups that add nothing."""
    trial = len(work.form.capacity)
    for k in range(trial):
        improve(work, k, lists, k, SETTLING_ROUNDS, HOPELESS)
        for i in range(lists.length[k] - 1, 0, -1):
            overfull = lists.length[k] - 1 > work.form.capacity[k]
            if try_change(work, lists, k, trial, lists.link[k, i], NOBODY, 0.0) > -_LEAST_GAIN or overfull:
                copy_list(lists, trial, k, NOBODY)
                improve(work, k, lists, k, SETTLING_ROUNDS, HOPELESS)


def local_search(
    work: Workspace,
    lists: Members,
    moves: int,
    random_state: np.ndarray,
    settle_powers: Callable[[Workspace, Members], None],
    proposals: np.ndarray | None = None,
    temperatures: tuple[float, float] = (1.5, 0.3),
    screen: Screen | None = None,
) -> Members:
    """The best lists that `anneal` meets from `lists`, with settled powers. By default all moves are equally likely."""
    if proposals is None:
        channels, links = work.form.weight.shape
        proposals = np.ones((links - work.form.protected, 1 + channels))
    lists = anneal(work, lists, proposals, moves, *temperatures, random_state, screen)
    settle_powers(work, lists)
    return lists


@kernel
def _converge(work: Workspace, lists: Members, alone: bool) -> None:
    """Iterate the open channels. With `alone`, only those that have no group, whose powers are then repaired."""
    for k in range(len(work.form.capacity)):
        if work.form.capacity[k] > 0 and not (alone and lists.length[k] > work.form.protected):
            iterate(work, k, lists, k, SETTLING_ROUNDS, HOPELESS)
            if alone:
                finish(work, k, lists, k, 0)


def _settle_among_cells(work: Workspace, lists: Members) -> None:
    _converge(work, lists, False)
    settle(work, lists, 0, False)
    _converge(work, lists, True)


def search_among_cells(work: Workspace, order: np.ndarray, moves: int, random_state: np.ndarray) -> Members:
    """A run from a greedy start, where a CU that has no group beside it must still mind the other cells."""
    lists = without_groups(work)
    _converge(work, lists, False)
    place_greedily(work, lists, order)
    return local_search(work, lists, moves, random_state, _settle_among_cells)


def refine_powers(form: Normalised, lists: Members) -> None:
    """Run SCA, which never lowers the rate and ends at a local optimum even where the fixed point circles one."""
    for k, count in enumerate(lists.length[: len(form.capacity)]):
        if count > form.protected:
            share = lists.share[k, :count]
            share[:] = climb(climbable(form, k, lists.link[k, :count]), share, _SCA_ROUNDS, 1e-6)
