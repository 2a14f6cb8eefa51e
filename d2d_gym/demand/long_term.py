"""Full buffers whose links are judged by their mean rates over an episode."""

import numpy as np

from ..problem.allocation import Allocation
from ..problem.channel import problem_of
from ..problem.instance import Instance
from ..problem.mean_rates import MeanRates
from ..problem.outcome import Outcome
from ..radio.source import Source
from .part import DemandPart, FullBuffers, Info, Played, jain_index
from .settings import COST_OF_OWED_RATES, LONG_TERM_FAIRNESS, DemandSettings

LEAST_BITS_PER_HZ = 0.01
"""In a logarithm, a lower mean rate counts as this many bit/s/Hz. Otherwise one starved link would decide all."""
_ROUNDING = 1e-9
"""A group that lacks less than this share of what it is owed has got its rate."""


class LongTerm(DemandPart):
    """Keeps the links' running rates, in `rates`, which is overwritten in place.

    Under long-term fairness the values of an episode's blocks add up to the weighted sum of the logarithms of the
    links' mean rates, in bit/s/Hz. Under any other objective a block is worth what it is without running rates.
    """

    def __init__(self, settings: DemandSettings, source: Source) -> None:
        cells, (channels, groups, _) = len(source.actual), source.actual.size
        links = cells, channels + groups
        owed_bps = np.tile(settings.owed_bps(groups), (cells, 1))
        self.rates = MeanRates(np.zeros(links), owed_bps, np.zeros(cells, np.int64), settings.episode_blocks)
        self._owes = settings.owes_rates
        self._per_block = None if settings.objective == LONG_TERM_FAIRNESS else FullBuffers(settings, source)
        self.scale = 1.0 if self._per_block is None else self._per_block.scale
        self.idle_value_has_memory = self._per_block is None
        self._bandwidth_hz = source.actual.limits.bandwidth_hz
        self._exists = np.zeros(links, bool)
        """The links of the blocks played. A channel of a given instance may have no CU."""
        self._paid = np.zeros(links)
        """Each link's part of the fairness that the blocks played have been paid."""
        source.carry(mean_rates=self.rates)

    def reset(self, rows: np.ndarray, source: Source) -> None:
        for state in self.rates.sum_bps, self.rates.blocks_played, self._exists, self._paid:
            state[source.cells_of(rows)] = 0

    def _logarithms(self, mean_bps: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(mean_bps / self._bandwidth_hz, LEAST_BITS_PER_HZ))

    def _with_links_of(self, instance: Instance) -> np.ndarray:
        return self._exists | np.hstack([instance.has_cu, np.ones(instance.receivers.shape, bool)])

    def _fairness_gained(self, instance: Instance, outcome: Outcome) -> np.ndarray:
        """[B, C+G]: after t of T blocks, a link has been paid t / T of its term of the objective so far."""
        played = self.rates.blocks_played[:, None] + 1
        terms = self._logarithms((self.rates.sum_bps + outcome.served_rate_bps) / played)
        weights = problem_of(instance).links["weight"] * self._with_links_of(instance)
        return played / self.rates.blocks * weights * terms - self._paid

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        if self._per_block is not None:
            return self._per_block.value(instance, allocation, outcome)
        return self._fairness_gained(instance, outcome).sum(axis=1)

    def value_per_group(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        if self._per_block is not None:
            return self._per_block.value_per_group(instance, allocation, outcome)
        return self._fairness_gained(instance, outcome)[:, outcome.channels :]

    def _arrears(self) -> np.ndarray:
        """[B]: the blocks by which the groups that are behind are so, together."""
        return np.maximum(self.rates.blocks_behind, 0).sum(axis=1)

    def advance(self, cells: np.ndarray, played: Played, source: Source) -> Info:
        """Over an episode, the mean of `cost_min_rate` is the sum of the shares of their rates that the groups lack."""
        arrears = self._arrears()
        if self._per_block is None:
            self._paid[cells] += self._fairness_gained(source.actual, played.outcome)[cells]
        self._exists[cells] = self._with_links_of(source.actual)[cells]
        self.rates.sum_bps[cells] += played.outcome.served_rate_bps[cells]
        self.rates.blocks_played[cells] += 1
        cu_bps, group_bps = np.hsplit(self.rates.mean_bps, [played.outcome.channels])
        info = self.measures() | {"cu_mean_rate_bps": cu_bps, "group_mean_rate_bps": group_bps}
        return info | ({COST_OF_OWED_RATES: self._arrears() - arrears} if self._owes else {})

    def measures(self) -> Info:
        mean_bps, links = self.rates.mean_bps, np.maximum(self._exists.sum(axis=1), 1)
        mean_logarithm = (self._logarithms(mean_bps) * self._exists).sum(axis=1) / links
        measures = {
            "geometric_mean_rate_bps": self._bandwidth_hz * np.exp(mean_logarithm) * self._exists.any(axis=1),
            "long_term_jain_index": jain_index(mean_bps, links),
        }
        if self._owes:
            has_rate = self.rates.blocks_behind <= _ROUNDING * self.rates.blocks_played[:, None]
            measures["min_rate_share"] = has_rate.mean(axis=1)
        return measures
