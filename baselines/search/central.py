"""`search` and `optimal` on a whole network, whose N CUs on a channel are all protected."""

from typing import Any

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.network import Network
from d2d_gym.problem.network_form import network_forms
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.needs import Need

from ..optimal import Optimal
from ..power.fixed_point import workspace
from ..power.links import put_channel, rescale_weights
from ..reference import Reference
from .local_search import refine_powers, search_among_cells

_CENTRAL = Need.WHOLE_NETWORK, Need.NO_GROUP_LIMIT, Need.EXACT_CSI
_MOVES_PER_PAIR = 30
"""The moves at an effort of 1, for each pair of a channel and a group."""


class CentralSearch(Reference):
    """It sees every gain, and violates no QoS. Its result depends on network and seed alone."""

    needs = _CENTRAL
    wrappers = ()

    effort: float = Field(1.0, ge=0, le=1e6)
    seed: int = Field(0, ge=0)

    def __call__(self, network: Network) -> Allocation:
        out = network.reference_state()
        for b, form in enumerate(network_forms(network)):
            rescale_weights(form)
            best_snr = (1 / np.maximum.reduceat(form.noise, form.first[:-1], axis=1)).max(axis=0)
            order = np.argsort(-best_snr[form.protected :], kind="stable")
            moves = round(self.effort * _MOVES_PER_PAIR * len(form.capacity) * order.size)
            lists = search_among_cells(workspace(form), order, moves, first_state(self.seed))
            refine_powers(form, lists)
            for k, count in enumerate(lists.length[: len(form.capacity)]):
                put_channel(out, b, form, k, lists.link[k, :count], lists.share[k, :count])
        return out


class CentralOptimal(Optimal):
    """Each cell of a network has the bound on that network's mean rate per cell."""

    needs = _CENTRAL
    wrappers = ()

    def form_of(self, problem: Any) -> Normalised:
        return next(network_forms(problem))

    def without_groups(self, problem: Any) -> Allocation:
        return problem.reference_state()

    def searched(self, problem: Any, effort: float) -> Allocation:
        return CentralSearch(effort=effort)(problem)
