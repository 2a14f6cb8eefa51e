"""What the true gains may be, given what was seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chndtrix

from d2d_gym.problem.instance import Instance
from d2d_gym.radio.scenario import Scenario
from d2d_gym.tasks.settings import TaskSettings

from .prediction import estimates_of, fitted_weights, mean_gains, prediction, validation_blocks

_EDGES = np.geomspace(0.01, 3.6, 39)
"""Gains are told apart by their prediction over their mean, and by whether a CU or a group sends."""
_KINDS = 2 * (1 + len(_EDGES))
_LEAST_SAMPLES = 2000
_MOST_RICIAN_K = 1e6
"""Past this, fading is a hundredth of a dB, and its quantiles take ever longer to work out."""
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


def is_certain(settings: TaskSettings) -> bool:
    """Whether the shown gains are the true ones. With no fading, so are the means that stand in for hidden gains."""
    return settings.exact_csi or (settings.fading == "none" and not settings.stale_csi)


def fading_quantiles(scenario: Scenario, draws: int) -> np.ndarray:
    """[S]: equally likely values of a gain over its mean. Rayleigh fading is Rician fading with a K of 0."""
    if scenario.fading == "none":
        return np.ones(draws)
    k = min(scenario.rician_k, _MOST_RICIAN_K)
    return chndtrix(_levels(draws), 2, 2 * k) / (2 + 2 * k)


def _levels(draws: int) -> np.ndarray:
    return (np.arange(draws) + 0.5) / draws


@dataclass(frozen=True)
class Posterior:
    """A map from an instance to its forecast. A gain that `csi_mask` hides is its mean times the fading."""

    fading: np.ndarray
    """[S]: the quantiles of the fading."""
    from_estimates: Callable[[Instance], Forecast] | None = None
    """The forecast of the other gains, if they are late or noisy. Without one they are certain."""

    @staticmethod
    def fit(settings: TaskSettings, draws: int) -> "Posterior":
        return Posterior(
            fading_quantiles(settings, draws), _Measured.fit(settings, draws) if settings.stale_csi else None
        )

    def __call__(self, instance: Instance) -> Forecast:
        known = (self.from_estimates or self._certain)(instance)
        if instance.csi_mask is None or instance.mean_gains is None:
            return known
        median = np.median(self.fading)
        gains = np.where(instance.csi_mask, known.instance.gains, median * instance.mean_gains)
        kinds = np.where(instance.csi_mask, known.kinds, len(known.factors))
        factors = np.vstack([known.factors, self.fading / median], dtype=np.float32)
        return Forecast(replace(known.instance, gains=gains), kinds, factors)

    def _certain(self, instance: Instance) -> Forecast:
        factors = np.ones((1, len(self.fading)), np.float32)
        return Forecast(replace(instance, past_gains=None), np.zeros(instance.gains.shape, np.int64), factors)


@dataclass(frozen=True)
class _Measured:
    """The forecast of late or noisy gains. It is measured on validation drops, so it fits any fading."""

    weights: list[float]
    over_channels: bool
    quantiles: np.ndarray
    """[K, S]: of a true gain over its prediction."""

    @staticmethod
    def fit(settings: TaskSettings, draws: int) -> "_Measured":
        """A kind that is too rare to measure borrows the samples of its nearest neighbours."""
        blank = _Measured(fitted_weights(settings), not settings.shadowing_per_channel, np.ones((_KINDS, 1)))
        samples: list[list[np.ndarray]] = [[] for _ in range(_KINDS)]
        for seen, actual in validation_blocks(settings):
            forecast = blank(seen)
            used = (forecast.instance.gains > 0) & (True if seen.csi_mask is None else seen.csi_mask)
            ratio, kinds = actual[used] / forecast.instance.gains[used], forecast.kinds[used]
            for kind, parts in enumerate(samples):
                parts.append(ratio[kinds == kind])
        joined = [np.concatenate(parts) for parts in samples]
        quantiles = np.array([np.quantile(_enough(joined, kind), _levels(draws)) for kind in range(_KINDS)])
        return replace(blank, quantiles=quantiles.clip(*FACTOR_RANGE))

    def __call__(self, instance: Instance) -> Forecast:
        estimates = estimates_of(instance, len(self.weights))
        mean = mean_gains(instance, estimates, self.over_channels)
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
    found = np.concatenate([samples[other] for other in nearest[:needed]])
    return found if found.size else np.ones(1)  # a mask may hide all gains from the CUs, or all from the groups


@lru_cache(maxsize=4)
def shuffles(links: int, receivers: int, draws: int, seed: int) -> np.ndarray:
    """[N, M, S]. Every gain meets each of its factors once, in an order of its own: Latin hypercube sampling."""
    in_order = np.broadcast_to(np.arange(draws, dtype=np.uint16), (links, receivers, draws))
    return np.ascontiguousarray(np.random.default_rng(seed).permuted(in_order, axis=-1))
