"""The forecasting network as a policy."""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from d2d_baselines.power.members import read_lists
from d2d_baselines.power.settling import scale_free_forms
from d2d_baselines.stale.posterior import Forecast
from d2d_baselines.stale.robust_search import draws_for
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import MAX_BATCH_GAINS, Instance
from d2d_gym.support.streams import first_state

from ..generalist.agent import likeliest
from ..generalist.network import PricingNetwork
from ..graph.agent import Polish, in_batches, own_allocation, pruned
from ..graph.objectives import discounted
from .decoding import decode
from .network import forecast_graph

_LEAST_ODDS = 0.005


@dataclass(frozen=True)
class ForecastingAgent(Scheme):
    forecast: Callable[[Instance], Forecast]
    network: PricingNetwork
    switch_discount: float
    cu_violation_cost: float
    polish: Polish
    moves_per_group: float

    def __call__(self, instance: Instance) -> Allocation:
        return in_batches(self._allocate, instance)

    def _allocate(self, instance: Instance) -> Allocation:
        forecast = self.forecast(discounted(instance, self.switch_discount))
        forms = list(scale_free_forms(forecast.instance))
        with torch.inference_mode():
            decision, proposal_logits = self.network(forecast_graph(forecast, forms))
            channel, share, proposals = likeliest(decision, proposal_logits, _LEAST_ODDS)
        if self.polish not in ("powers", "search"):
            own = own_allocation(instance, channel, share)
            return own if self.polish == "none" else pruned(forecast.instance, own)
        out, state = Allocation.cellular_only(instance), first_state(0)
        moves = round(self.moves_per_group * instance.size.groups) if self.polish == "search" else 0
        forecast = forecast.thinned(MAX_BATCH_GAINS // instance.size.gains)
        for b, form in enumerate(forms):
            draws = draws_for(forecast, b, form, self.cu_violation_cost)
            lists = decode(form, draws, channel[b], share[b], proposals[b], moves, state.copy())
            read_lists(form, lists, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
