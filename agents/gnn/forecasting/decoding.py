"""The steps around a GNN where CSI is stale or partial: it reads a forecast, and its powers are fitted to draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch

from d2d_baselines.power.fixed_point import Workspace, workspace_with
from d2d_baselines.power.members import Members
from d2d_baselines.power.settling import as_lists, scale_free_forms
from d2d_baselines.search.local_search import local_search, settle_on_draws
from d2d_baselines.search.robust import draws_for
from d2d_baselines.stale.posterior import Forecast
from d2d_gym.problem.instance import MAX_BATCH_GAINS, Instance
from d2d_gym.support.streams import first_state

from ..decoding import Batch, Decoder
from ..features import graph_of
from ..generalist.decoding import GeneralistDecoder

MORE_FEATURES = 2
_TEMPERATURES = 0.4, 0.1


def discounted(instance: Instance, switch_discount: float) -> Instance:
    """The instance with that share of the cost of changing channel."""
    return replace(instance, limits=instance.limits._replace(switch_cost=switch_discount * instance.limits.switch_cost))


def _more_features(forecast: Forecast) -> np.ndarray:
    """[B, C, 1+G, MORE_FEATURES]: how far each node's signal may fade, and whether it was on this channel before."""
    median = forecast.instance
    faded = replace(median, gains=median.gains * forecast.factors[:, forecast.factors.shape[1] // 10][forecast.kinds])
    signals = [np.concatenate([each.cu_to_bs[..., None], each.worst_own], axis=-1) + 1e-300 for each in (faded, median)]
    more = np.zeros((*signals[0].shape, MORE_FEATURES), np.float32)
    more[..., 0] = np.log(signals[0] / signals[1]) + 1
    if median.previous_channel is not None:
        more[:, :, 1:, 1] = median.previous_channel[:, None] == np.arange(median.size.channels)[:, None]
    return more


@dataclass(frozen=True)
class ForecastDecoder(Decoder):
    least_probability = 0.005

    forecast: Callable[[Instance], Forecast]
    switch_discount: float
    cu_violation_cost: float

    def read(self, instance: Instance, device: torch.device | str = "cpu", seed: int = 0) -> Batch:
        """The batch of the forecast's median gains. `seed` shuffles the draws."""
        forecast = self.forecast(discounted(instance, self.switch_discount))
        forms = list(scale_free_forms(forecast.instance))
        thinned = forecast.thinned(MAX_BATCH_GAINS // instance.size.gains)

        def workspace(b: int) -> Workspace:
            return workspace_with(forms[b], draws_for(thinned, b, forms[b], self.cu_violation_cost, seed))

        return Batch(forecast.instance, forms, graph_of(forms, device, self.more_features(forecast)), workspace)

    def more_features(self, forecast: Forecast) -> np.ndarray | None:
        return _more_features(forecast)

    def control_powers(self, work: Workspace, channel: np.ndarray, share: np.ndarray) -> Members:
        lists = as_lists(work.form, channel, share)
        settle_on_draws(work, lists)
        return lists

    def search(
        self, work: Workspace, lists: Members, proposals: np.ndarray, moves_per_group: float, has_cu: np.ndarray
    ) -> Members:
        moves = round(moves_per_group * len(proposals))
        if not moves:
            return lists
        return local_search(work, lists, moves, first_state(0), settle_on_draws, proposals, _TEMPERATURES)


class GeneralistOnDraws(ForecastDecoder):
    """The same steps around the generalist's GNN, which takes the medians for exact gains."""

    proposal_temperature = GeneralistDecoder.proposal_temperature

    def more_features(self, forecast: Forecast) -> None:
        return None
