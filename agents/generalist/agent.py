"""The generalist's network as a policy."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from d2d_baselines.cqi_steps import on_cqi_steps
from d2d_baselines.power.members import read_lists
from d2d_baselines.power.settling import scale_free_forms
from d2d_baselines.search import polish_powers
from d2d_baselines.two_step import Bipartite
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import best_of
from d2d_gym.support.streams import first_state

from ..graph.agent import Polish, in_batches, own_allocation, pruned
from ..graph.decoding import admit
from ..graph.network import Decision
from .decoding import decide
from .features import graph_of
from .network import PricingNetwork, odds_of

_SOFTENING, _LEAST_ODDS = 1.6, 0.001
"""The search does best with proposals that are less sure than the network is."""
_CQI_MOVES_PER_TRIAL = 3
_THOROUGH_MOVES = 100
"""Per group. From here on, what is left to gain is mostly in the last powers."""
_FEW_CHANNELS = 5
"""Past this many, the search grows with the channels."""
_FOR_SILENCED_CUS = 8
"""A CU without a threshold may be silenced. The network often misjudges where that pays, so the search is longer."""


def likeliest(decision: Decision, proposal_logits: Tensor, least_odds: float) -> tuple[np.ndarray, ...]:
    """The channels [B, G], the shares of power [B, C, 1+G], and the odds of each move [B, G, 1+C]."""
    channel, odds = decision.logits.argmax(dim=-1).contiguous().numpy() - 1, odds_of(proposal_logits)
    return channel, decision.shares(), (odds + least_odds) / (1 + least_odds * odds.shape[-1])


def guarded(instance: Instance, allocation: Allocation) -> Allocation:
    """On each instance, the best of `allocation`, `bipartite` and `cellular-only`."""
    return best_of(instance, allocation, Bipartite()(instance), Allocation.cellular_only(instance))


@dataclass(frozen=True)
class Generalist(Scheme):
    network: PricingNetwork
    polish: Polish
    moves_per_group: float

    def __call__(self, instance: Instance) -> Allocation:
        allocation = in_batches(self._allocate, instance)
        if self.polish == "search":
            moves = _CQI_MOVES_PER_TRIAL * self.moves_per_group * instance.size.groups
            allocation = on_cqi_steps(instance, allocation, round(moves))
        return guarded(instance, allocation) if self.polish in ("powers", "search") else allocation

    def _allocate(self, instance: Instance) -> Allocation:
        forms = list(scale_free_forms(instance))
        with torch.inference_mode():
            decision, proposal_logits = self.network(graph_of(forms))
            channel, share, odds = likeliest(decision, proposal_logits / _SOFTENING, _LEAST_ODDS)
        if self.polish in ("none", "prune"):
            own = own_allocation(instance, channel, share)
            return pruned(instance, own) if self.polish == "prune" else own
        out, state = Allocation.cellular_only(instance), first_state(0)
        (channels, groups, _), has_cu = instance.size, instance.has_cu
        usual = self.moves_per_group * groups * max(channels / _FEW_CHANNELS, 1) if self.polish == "search" else 0
        for b, form in enumerate(forms):
            if self.polish == "repair":
                lists = admit(form, channel[b], share[b], 0)
            else:
                trials = usual * (1 if form.threshold[has_cu[b], 0].all() else _FOR_SILENCED_CUS)
                lists = decide(form, channel[b], share[b], odds[b], round(trials), state.copy())
                if usual and self.moves_per_group >= _THOROUGH_MOVES:
                    polish_powers(form, lists)
            read_lists(form, lists, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
