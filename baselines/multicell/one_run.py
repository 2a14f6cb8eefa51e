"""One run of `search`, where a channel without groups does not simply have its CUs at full power."""

import numpy as np

from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel

from ..annealing import anneal
from ..power.fixed_point import HOPELESS, Workspace, iterate
from ..power.links import put_channel
from ..power.members import Members
from ..power.settling import finish, settle, without_groups
from ..search import COLD, HOT, SETTLING_ROUNDS, place_greedily


@kernel
def _converge(work: Workspace, lists: Members, alone: bool) -> None:
    """Iterate the open channels. With `alone`, only those that have no group, whose powers are then repaired."""
    for k in range(len(work.form.capacity)):
        if work.form.capacity[k] > 0 and not (alone and lists.length[k] > work.form.protected):
            iterate(work, k, lists, k, SETTLING_ROUNDS, HOPELESS)
            if alone:
                finish(work, k, lists, k, 0)


def annealed(work: Workspace, order: np.ndarray, moves: int, random_state: np.ndarray) -> Members:
    """Lists whose powers meet QoS, from a greedy start that takes the groups in `order`."""
    lists, proposals = without_groups(work), np.ones((order.size, 1 + len(work.form.capacity)))
    _converge(work, lists, False)
    place_greedily(work, lists, order)
    lists = anneal(work, lists, proposals, moves, HOT, COLD, random_state)
    _converge(work, lists, False)
    settle(work, lists, 0, False)
    _converge(work, lists, True)
    return lists


def put_lists(out: Allocation, b: int, form: Normalised, lists: Members) -> None:
    for k, count in enumerate(lists.length[: len(form.capacity)]):
        put_channel(out, b, form, k, lists.link[k, :count], lists.share[k, :count])
