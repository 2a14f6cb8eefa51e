"""The linear predictor: a gain's present value as a weighted sum of its latest estimates and its mean."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from d2d_gym.errors import InputError
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.settings import TaskSettings

_FLOOR_RANGE = 1e-3, 0.1
_FITTED_GAINS = 3_000_000
_MOST_DROPS = 256


def estimates_of(instance: Instance, count: int) -> list[np.ndarray]:
    """The latest `count` estimates of the gains, the latest first."""
    past = [] if instance.past_gains is None else list(instance.past_gains.swapaxes(0, 1))
    if 1 + len(past) < count:
        raise InputError(f"this policy predicts from {count} blocks, but sees {1 + len(past)}; set history to {count}")
    return [instance.gains, *past][:count]


def mean_gains(instance: Instance, estimates: Sequence[np.ndarray], over_channels: bool = True) -> np.ndarray:
    """The gains before fading, as shown or as the estimates tell. A group's are alike on all channels, as a rule."""
    if instance.mean_gains is not None:
        return instance.mean_gains.astype(estimates[0].dtype)
    mean = sum(estimates[1:], estimates[0]) / len(estimates)
    if over_channels:
        mean[:, :, 1:] = mean[:, :, 1:].mean(axis=1, keepdims=True)
    return mean


def prediction(estimates: Sequence[np.ndarray], mean: np.ndarray, weights: Sequence[float]) -> np.ndarray:
    """`weights` go with the estimates, and the mean gets what they leave of 1.

    Such a sum can be negative, so it is held above the mean's own part, or a tenth of the mean if that is less.
    """
    total = (1 - sum(weights)) * mean
    for weight, estimate in zip(weights, estimates, strict=True):
        total += weight * estimate
    return np.maximum(total, np.clip(abs(1 - sum(weights)), *_FLOOR_RANGE) * mean)


def predicted(instance: Instance, weights: Sequence[float]) -> Instance:
    estimates = estimates_of(instance, len(weights))
    return replace(instance, gains=prediction(estimates, mean_gains(instance, estimates), weights), past_gains=None)


def validation_blocks(settings: TaskSettings) -> Iterator[tuple[Instance, np.ndarray]]:
    """What is seen and the true gains, in enough blocks of validation drops to fit a few thousand numbers."""
    gains = settings.cells_per_drop * settings.size.gains
    drops = max(1, min(_FITTED_GAINS // (gains * settings.episode_blocks), _MOST_DROPS, settings.most_drops))
    source, rows = settings.source(drops), np.arange(drops)
    source.reset(rows, validation_seeds(drops))
    for _ in range(min(settings.episode_blocks, 1 + _FITTED_GAINS // gains)):
        yield source.own.copy(), source.actual.gains.astype(np.float64)
        source.advance(rows, source.idle())


def fitted_weights(settings: TaskSettings) -> list[float]:
    """By least squares on the groups' gains, each over its mean."""
    count = settings.history
    products = np.zeros((count, count + 1))
    for seen, actual in validation_blocks(settings):
        estimates = estimates_of(seen, count)
        mean = mean_gains(seen, estimates)[:, :, 1:]
        used = mean > 0
        centred = np.array([gains[:, :, 1:][used] / mean[used] - 1 for gains in (*estimates, actual)])
        products += centred[:-1] @ centred.T
    return np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=1e-9)[0].round(3).tolist()
