"""What each link was given and what it got, as arrays and as a table with a row per link."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..problem.allocation import OFF, Allocation
from ..problem.instance import Instance
from ..problem.outcome import Outcome

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_LINK_ROWS = 5_000_000
"""The most links, over all its drops and blocks, whose results a policy's record keeps."""
MAX_RECEIVER_VALUES = 20_000_000
"""The most links times receiver slots, where each receiver's SINR is kept too."""


class LinkResults(NamedTuple):
    """Arrays whose last axis is the C CUs, then the G groups."""

    exists: np.ndarray
    """False for the CU of a channel that has none."""
    is_cu: np.ndarray
    channel: np.ndarray
    power_w: np.ndarray
    sinr: np.ndarray
    rate_bps: np.ndarray
    served: np.ndarray
    violation: np.ndarray
    delivered: np.ndarray
    """Whether a group had delivered its payload before the block."""
    receiver_sinr: np.ndarray
    """One more axis holds the R receiver slots, or none if they were not asked for. It is 0 for a CU."""


def link_results(
    has_cu: np.ndarray,
    allocation: Allocation,
    outcome: Outcome,
    receiver_sinr: np.ndarray | None,
    delivered: np.ndarray | bool = False,
) -> LinkResults:
    on, shape = allocation.on, outcome.sinr.shape
    of_groups = np.zeros((*on.shape, 0)) if receiver_sinr is None else receiver_sinr
    return LinkResults(
        np.hstack([has_cu, np.ones_like(on)]),
        np.broadcast_to(np.arange(shape[1]) < outcome.channels, shape),
        np.hstack([np.indices(has_cu.shape)[1], np.where(on, allocation.channel, OFF)]),
        np.hstack([allocation.cu_power_w, allocation.group_power_w * on]),
        outcome.sinr,
        outcome.rate_bps,
        outcome.served,
        outcome.violation,
        np.hstack([np.zeros_like(has_cu), np.broadcast_to(delivered, on.shape)]),
        np.hstack([np.zeros((*has_cu.shape, of_groups.shape[2])), of_groups]),
    )


def empty_link_results(instance: Instance, blocks: int, with_receivers: bool) -> LinkResults:
    """Room for the results of so many blocks, [B, blocks, C+G]."""
    shape = len(instance), blocks, instance.size.channels + instance.size.groups
    arrays = [np.empty(shape, kind) for kind in (bool, bool, np.int64, float, float, float, bool, bool, bool)]
    return LinkResults._make([*arrays, np.empty((*shape, instance.size.slots * with_receivers))])


def joined(parts: Sequence[LinkResults], join: Any) -> LinkResults:
    """`join` makes one array of a tuple of them."""
    return LinkResults(*map(join, zip(*parts, strict=True)))


def link_table(links: LinkResults, bandwidth_hz: float, axes: Sequence[str], **labels: Any) -> "DataFrame":
    """A column for each of `labels` and of the leading `axes`, and then the results. A silent link has no dB values."""
    import pandas as pd  # slow to import, and few callers need it

    *places, link = np.nonzero(links.exists)
    row = LinkResults(*(values[links.exists] for values in links))
    channels = np.count_nonzero(links.is_cu[(0,) * len(axes)])
    columns: Mapping[str, Any] = {
        **labels,
        **dict(zip(axes, places, strict=True)),
        "kind": np.where(row.is_cu, "cu", "group"),
        "link": np.where(row.is_cu, link, link - channels),
        "channel": row.channel,
        "power_w": row.power_w,
        "power_dbm": _decibels(1e3 * row.power_w),
        "sinr_db": _decibels(row.sinr),
        "rate_bps": row.rate_bps,
        "rate_bps_per_hz": row.rate_bps / bandwidth_hz,
        "served": row.served,
        "violation": row.violation,
        **{f"receiver_{slot}_sinr_db": _decibels(sinr) for slot, sinr in enumerate(row.receiver_sinr.T)},
    }
    return pd.DataFrame(columns)


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio, out=np.full(ratio.shape, np.nan), where=ratio > 0)
