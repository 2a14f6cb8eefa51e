"""The generalist's steps after the GNN: power control, a guided local search, and a floor under the result."""

import math

import numpy as np

from d2d_baselines.power.fixed_point import Workspace
from d2d_baselines.power.members import NOBODY, Members, copy_list
from d2d_baselines.power.settling import settle, without_groups
from d2d_baselines.search.annealing import leading_weight, try_change
from d2d_baselines.search.cqi_steps import on_cqi_steps
from d2d_baselines.search.guided import MOST_TRIALS, guided_search
from d2d_baselines.search.local_search import refine_powers, settle_exactly
from d2d_baselines.two_step import Bipartite
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import best_of
from d2d_gym.support.compiled import kernel
from d2d_gym.support.streams import first_state

from ..decoding import POWER_ROUNDS, Decoder, rate_scale

_HOT, _COLD = 0.5, 0.15
_CQI_MOVES_PER_TRIAL = 3
_THOROUGH_MOVES = 100
"""From this many moves per group on, what is left to gain is mostly in the last powers."""
_FEW_CHANNELS = 5
"""Past this many channels, the search grows with them."""
_FOR_SILENCED_CUS = 8
"""A CU without a threshold may be silenced. The GNN often misjudges where that pays, so the search is longer."""


@kernel
def _reconsider_cus(work: Workspace, lists: Members) -> None:
    """Try each CU without a threshold both on and silenced, and leave to a CU a channel that it uses better alone."""
    alone, trial = without_groups(work), len(work.form.capacity)
    for k in range(trial):
        may_be_silenced = work.form.threshold[k, 0] == 0 and lists.length[k] > 1
        if may_be_silenced and try_change(work, lists, k, trial, NOBODY, NOBODY, 0.0) > 0:
            copy_list(lists, trial, k, NOBODY)
    settle(work, lists, POWER_ROUNDS, False)
    for k in range(trial):
        if alone.value[k] > lists.value[k]:
            lists.length[k], lists.value[k] = alone.length[k], alone.value[k]
            lists.share[k, 0], lists.multiplier[k, 0] = 1.0, 0.0


def guarded(instance: Instance, allocation: Allocation) -> Allocation:
    """On each instance, the best of `allocation`, `bipartite` and `cellular-only`."""
    return best_of(instance, allocation, Bipartite()(instance), Allocation.cellular_only(instance))


class GeneralistDecoder(Decoder):
    proposal_temperature = 1.6  # the search does best with proposals that are less sure than the GNN is
    least_probability = 0.001

    def control_powers(self, work: Workspace, channel: np.ndarray, share: np.ndarray) -> Members:
        lists = super().control_powers(work, channel, share)
        _reconsider_cus(work, lists)
        return lists

    def search(
        self, work: Workspace, lists: Members, proposals: np.ndarray, moves_per_group: float, has_cu: np.ndarray
    ) -> Members:
        """Run the guided search, in as few runs as memory allows."""
        usual = moves_per_group * len(proposals) * max(len(has_cu) / _FEW_CHANNELS, 1)
        trials = round(usual * (1 if work.form.threshold[has_cu, 0].all() else _FOR_SILENCED_CUS))
        if trials:
            unit = rate_scale(work, lists) * leading_weight(work.form)
            runs, state = math.ceil(trials / MOST_TRIALS), first_state(0)
            for _ in range(runs):
                guided_search(work, lists, proposals, trials // runs, _HOT * unit, _COLD * unit, state)
            settle_exactly(work, lists)
        if moves_per_group >= _THOROUGH_MOVES:
            refine_powers(work.form, lists)
        return lists

    def finish(self, instance: Instance, allocation: Allocation, moves_per_group: float | None) -> Allocation:
        if moves_per_group is not None:
            moves = _CQI_MOVES_PER_TRIAL * moves_per_group * instance.size.groups
            allocation = on_cqi_steps(instance, allocation, round(moves))
        return guarded(instance, allocation)
