"""What the true gains may be, given what was seen. It is measured on validation drops, so it fits any fading."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.settings import TaskSettings

from .prediction import estimates_of, fitted_weights, mean_gains, prediction, validation_blocks

_EDGES = np.geomspace(0.01, 3.6, 39)
"""Gains are told apart by their prediction over their mean, and by whether a CU or a group sends."""
_KINDS = 2 * (1 + len(_EDGES))
_LEAST_SAMPLES = 2000
FACTOR_RANGE = 1e-6, 1e6


class Forecast(NamedTuple):
    """Each true gain is that of `instance` times one of the S equally likely `factors` [K, S] of its kind."""

    instance: Instance
    """It has the medians."""
    kinds: np.ndarray
    """In the shape of the gains."""
    factors: np.ndarray

    def thinned(self, most: int) -> "Forecast":
        """With at most that many factors of a kind, evenly spaced in rank."""
        count = self.factors.shape[1]
        if count <= most:
            return self
        ranks = ((np.arange(most) + 0.5) * count / most).astype(int)
        return self._replace(factors=np.ascontiguousarray(np.sort(self.factors)[:, ranks]))


@dataclass(frozen=True)
class Posterior:
    weights: list[float]
    over_channels: bool
    quantiles: np.ndarray
    """[K, S]: of a true gain over its prediction."""

    @staticmethod
    def fit(settings: TaskSettings, draws: int) -> "Posterior":
        """A kind that is too rare to measure borrows the samples of its nearest neighbours."""
        blank = Posterior(fitted_weights(settings), not settings.shadowing_per_channel, np.ones((_KINDS, 1)))
        samples: list[list[np.ndarray]] = [[] for _ in range(_KINDS)]
        for seen, actual in validation_blocks(settings):
            forecast = blank(seen)
            used = forecast.instance.gains > 0
            ratio, kinds = actual[used] / forecast.instance.gains[used], forecast.kinds[used]
            for kind, parts in enumerate(samples):
                parts.append(ratio[kinds == kind])
        joined, levels = [np.concatenate(parts) for parts in samples], (np.arange(draws) + 0.5) / draws
        quantiles = np.array([np.quantile(_enough(joined, kind), levels) for kind in range(_KINDS)])
        return replace(blank, quantiles=quantiles.clip(*FACTOR_RANGE))

    def __call__(self, instance: Instance) -> Forecast:
        estimates = estimates_of(instance, len(self.weights))
        mean = mean_gains(estimates, self.over_channels)
        gains = prediction(estimates, mean, self.weights)
        kinds = np.searchsorted(_EDGES, np.divide(gains, mean, out=np.ones_like(mean), where=mean > 0))
        kinds[:, :, 0] += _KINDS // 2
        medians = np.median(self.quantiles, axis=1)
        factors = (self.quantiles / medians[:, None]).astype(np.float32)
        return Forecast(replace(instance, gains=gains * medians[kinds], past_gains=None), kinds, factors)


def _enough(samples: list[np.ndarray], kind: int) -> np.ndarray:
    first = kind - kind % (_KINDS // 2)
    nearest = sorted(range(first, first + _KINDS // 2), key=lambda other: abs(other - kind))
    needed = 1 + np.searchsorted(np.cumsum([len(samples[other]) for other in nearest]), _LEAST_SAMPLES)
    return np.concatenate([samples[other] for other in nearest[:needed]])


@lru_cache(maxsize=4)
def shuffles(links: int, receivers: int, draws: int, seed: int) -> np.ndarray:
    """[N, M, S]. Every gain meets each of its factors once, in an order of its own: Latin hypercube sampling."""
    in_order = np.broadcast_to(np.arange(draws, dtype=np.uint16), (links, receivers, draws))
    return np.ascontiguousarray(np.random.default_rng(seed).permuted(in_order, axis=-1))
