"""Outage: how often a link that is on falls below its threshold, or below the rate that it has committed to."""

from typing import NamedTuple

import numpy as np

from ..demand.part import Played
from ..problem.channel import SLACK
from ..tasks.settings import LIMITS

LIMITED = LIMITS["max_outage"]


class Outage(NamedTuple):
    """Counts of links in blocks, with an entry per drop."""

    failed: np.ndarray
    on: np.ndarray

    @property
    def share(self) -> float | None:
        """Over all drops together, or None if no link was on."""
        return float(self.failed.sum() / self.on.sum()) if self.on.any() else None

    @property
    def residuals(self) -> np.ndarray:
        """A sample per drop whose mean has the standard error of `share`, which is a ratio of two sums."""
        return (self.failed - (self.share or 0) * self.on) / (self.on.mean() or 1)


def outage_counts(played: Played, has_cu: np.ndarray, min_sinr: np.ndarray, commits: bool) -> dict[str, np.ndarray]:
    """The fields of an `Outage` of each kind in one block, [2, cells]. A CU with a threshold always counts as on."""
    allocation, outcome = played.allocation, played.outcome
    cus, groups = np.s_[..., : outcome.channels], np.s_[..., outcome.channels :]
    on = np.hstack([has_cu & ((allocation.cu_power_w > 0) | (min_sinr[cus] > 0)), allocation.on])
    below = np.stack([on & (outcome.sinr < SLACK * min_sinr), on])
    counts = {"cu_outage": below[cus], "group_outage": below[groups]}
    if commits:
        counts["rate_outage"] = np.stack([on & (outcome.rate_bps == 0), on])
    return {key: links.sum(axis=-1) for key, links in counts.items()}
