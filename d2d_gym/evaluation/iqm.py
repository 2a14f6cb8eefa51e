"""The interquartile mean (IQM) of training runs, with the stratified bootstrap of Agarwal et al. (NeurIPS 2021)."""

from typing import NamedTuple

import numpy as np

MIN_RUNS = 5
"""With fewer runs, a bootstrap has too few distinct resamples to give a useful interval."""
_RESAMPLES = 50_000
_NUMBERS_PER_BATCH = 10_000_000


class Estimate(NamedTuple):
    """An IQM and the ends of its 95% interval."""

    iqm: float
    low: float
    high: float


def interquartile_mean(scores: np.ndarray) -> Estimate:
    """The mean of the middle half of all `scores`, [runs, tasks], with a percentile interval.

    A resample draws each task's runs with replacement, apart from the other tasks' runs, and keeps every task.
    The same scores always give the same interval, in whatever order the runs come.
    """
    from scipy import stats  # slow to import, and few callers need it

    def pooled(*tasks: np.ndarray, axis: int = -1) -> np.ndarray:
        return stats.trim_mean(np.concatenate(tasks, axis), 0.25, axis)

    tasks = np.sort(scores, axis=0).T
    batch = max(1, _NUMBERS_PER_BATCH // tasks.size)
    resampled = stats.bootstrap(
        tuple(tasks), pooled, n_resamples=_RESAMPLES, batch=batch, method="percentile", random_state=0
    )
    return Estimate(float(pooled(*tasks)), *map(float, resampled.confidence_interval))
