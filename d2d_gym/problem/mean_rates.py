"""What each link has earned in an episode so far, what the groups are owed, and the time that is left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .payloads import checked_amounts


@dataclass(frozen=True, slots=True, eq=False)
class MeanRates:
    """The running rates of B cells. It is `Instance.mean_rates` in a task with long-term rates.

    A link earns its rate in the blocks in which it is served, and 0 in the others. `mean_rates[i]` is a batch of one.
    """

    sum_bps: np.ndarray
    """`[B, C+G]`, for the CUs and then the groups: the sum of the link's rates over the blocks played."""
    owed_bps: np.ndarray
    """`[B, G]`: the mean rate that each group is owed over the whole episode, or 0."""
    blocks_played: np.ndarray
    """`[B]` int64: the blocks before this one."""
    blocks: int
    """The blocks of a whole episode."""

    def __getitem__(self, rows: int | slice | np.ndarray) -> MeanRates:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        sums, owed, played = (values[index].copy() for values in _arrays(self))
        return MeanRates(sums, owed, played, self.blocks)

    @property
    def mean_bps(self) -> np.ndarray:
        """`[B, C+G]`: each link's mean rate over the blocks played, or 0 before the first."""
        return self.sum_bps / np.maximum(self.blocks_played, 1)[:, None]

    @property
    def blocks_left(self) -> np.ndarray:
        """`[B]` int64: the blocks that the episode has left, counting this one."""
        return np.maximum(self.blocks - self.blocks_played, 0)

    @property
    def blocks_behind(self) -> np.ndarray:
        """`[B, G]`: each group's arrears, in blocks at the rate that it is owed. They are negative for one that is
        ahead, and 0 for one that is owed nothing."""
        owed_bps = self.owed_bps
        arrears_bps = self.blocks_played[:, None] * owed_bps - self.sum_bps[:, -owed_bps.shape[1] :]
        return np.divide(arrears_bps, owed_bps, out=np.zeros_like(arrears_bps), where=owed_bps > 0)

    @property
    def needed_bps(self) -> np.ndarray:
        """`[B, G]`: the mean rate that each group needs in the blocks left, or 0 if it has all that it is owed."""
        left = self.blocks_left[:, None]
        return self.owed_bps * np.maximum(self.blocks_behind + left, 0) / np.maximum(left, 1)


def _arrays(rates: MeanRates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return rates.sum_bps, rates.owed_bps, rates.blocks_played


def joined_mean_rates(parts: Sequence[MeanRates | None]) -> MeanRates | None:
    """One batch from several, or None if none has mean rates."""
    if len({part and part.blocks for part in parts}) > 1:
        raise InputError("the instances differ in the length of their mean_rates' episode; give them separately")
    if not (given := [part for part in parts if part is not None]):
        return None
    sums, owed, played = map(np.concatenate, zip(*map(_arrays, given), strict=True))
    return MeanRates(sums, owed, played, given[0].blocks)


def checked_mean_rates(rates: MeanRates, count: int, channels: int, groups: int) -> MeanRates:
    """The mean rates with contiguous float64 and int64 arrays, for `count` cells of this size; or an error."""
    sums = checked_amounts(rates.sum_bps, "the mean rates' sum_bps", (count, channels + groups), np.float64)
    owed = checked_amounts(rates.owed_bps, "the mean rates' owed_bps", (count, groups), np.float64)
    played = checked_amounts(rates.blocks_played, "the mean rates' blocks_played", (count,), np.int64)
    return MeanRates(sums, owed, played, rates.blocks)
