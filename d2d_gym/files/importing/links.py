"""A table with a row per measured link, as the gains among its nodes."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...sites.site import check_site_size
from .columns import Columns, Dialect, read_columns
from .notation import in_natural_order
from .units import IN_DB, linear_gains

log = logging.getLogger(__name__)


class LinkColumns(NamedTuple):
    sender: str
    receiver: str
    value: str
    channel: str | None = None
    tx_power_dbm: str | None = None


@dataclass
class LinkTable:
    nodes: list[str]
    gains: np.ndarray
    """[channels or 1, sender, receiver], linear, with NaN for a link that has no row."""
    notes: list[str] = field(default_factory=list)
    """What was found, and done about it."""


def read_links(
    path: Path, names: LinkColumns, unit: str, tx_power_dbm: float | None, repeats: str, dialect: Dialect
) -> LinkTable:
    """`repeats` is "mean" or "median": what the linear gains of a link with several rows become."""
    columns = read_columns(path, [name for name in names if name is not None], dialect)
    values = columns.numbers(names.value, may_pass_1000=unit not in IN_DB, may_be_complex=unit == "amplitude")
    sent_dbm = columns.numbers(names.tx_power_dbm, may_pass_1000=False) if names.tx_power_dbm else tx_power_dbm
    gains = linear_gains(values, unit, sent_dbm, columns.place_in(names.value))
    ends, nodes = _numbered(columns, [names.sender, names.receiver], ~np.isnan(gains))
    whole = ~np.isnan(gains) & (ends >= 0).all(axis=0)
    channel, channels = _numbered(columns, [names.channel], whole) if names.channel else (0 * ends[:1], [])
    whole &= channel[0] >= 0
    if not whole.any():
        raise InputError(f"no row has all of {', '.join(filter(None, names))}")
    shape = len(channels) or 1, len(nodes), len(nodes)
    check_site_size(len(nodes), shape[0])
    link = np.ravel_multi_index((channel[0, whole], *ends[:, whole]), shape)
    merged = pd.Series(gains[whole]).groupby(link).agg(repeats)
    table = LinkTable(nodes, np.full(shape, np.nan))
    table.gains.flat[merged.index.to_numpy()] = merged.to_numpy()
    on = f", on the channels {', '.join(channels[:20])}{', …' * (len(channels) > 20)}" if channels else ""
    table.notes.append(f"{len(columns):,} rows give {len(merged):,} links among {len(nodes):,} nodes{on}.")
    if skipped := np.count_nonzero(~whole):
        table.notes.append(f"Rows left out for an empty cell: {skipped:,}, from line {columns.cells.index[~whole][0]}.")
    if repeated := np.count_nonzero(np.unique(link, return_counts=True)[1] > 1):
        table.notes.append(f"Links with several rows, which have the {repeats} of their linear gains: {repeated:,}.")
    _warn_of_unit(path, gains[whole & (ends[0] != ends[1])], unit)
    return table


def _numbered(columns: Columns, keys: list[str], counted: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """[keys, rows] places in the list of the names that the whole ones of the `counted` rows hold; and that list."""
    found = [columns.names(key) for key in keys]
    counted = counted & np.all([codes >= 0 for codes, _ in found], axis=0)
    used = {names[code] for codes, names in found for code in np.unique(codes[counted])}
    check_site_size(len(used) if len(keys) > 1 else 1)
    place = {name: number for number, name in enumerate(in_natural_order(list(used)))}
    return np.array([np.array([*(place.get(n, -1) for n in names), -1])[codes] for codes, names in found]), list(place)


def _warn_of_unit(path: Path, gains: np.ndarray, unit: str) -> None:
    if gains.size and np.median(gains) > 0.1:
        log.warning("Warning: %s: most gains are above -10 dB, unlike radio links; is --unit %s right?", path, unit)
    elif lossless := np.count_nonzero(gains >= 1):
        log.warning("Warning: %s: %d rows have a gain of 0 dB or more; do they mark missing values?", path, lossless)
    elif gains.size and np.median(gains) < 1e-25:
        log.warning("Warning: %s: most gains are below -250 dB; is --unit %s right?", path, unit)


def filled(table: LinkTable, *, borrow: bool, missing_gain: float, pairs: bool) -> np.ndarray:
    """The gains of all links. A missing one may `borrow` from its reverse, and then from the other channels.

    With `pairs`, senders and receivers are numbered apart, so that a link has no reverse and 1 to 1 is a link too.
    """
    gains, own = table.gains.copy(), np.eye(len(table.nodes), dtype=bool)
    if pairs and (lacking := np.isnan(gains[:, own]).all(axis=0)).any():
        node = table.nodes[lacking.argmax()]
        raise InputError(f"--pairs needs a link's two ends to have one id, but there is no row from {node!r} to itself")
    if not pairs:
        if looped := np.count_nonzero(gains[:, own] > 0):
            log.warning(
                "Warning: %d links from a node to itself are left out. If senders and receivers are numbered apart, "
                "so that these are the pairs of a unicast problem, add --pairs",
                looped,
            )
        gains[:, own] = 0

    def fill(source: np.ndarray | float, how: str) -> None:
        if count := np.count_nonzero(gaps := np.isnan(gains) & ~np.isnan(source)):
            np.copyto(gains, source, where=gaps)
            table.notes.append(f"Missing links that {how}: {count:,}.")

    if borrow and not pairs:
        fill(gains.swapaxes(1, 2).copy(), "have the gain of their reverse")
    if borrow:
        with np.errstate(invalid="ignore"):
            fill(np.nansum(gains, axis=0) / (~np.isnan(gains)).sum(axis=0), "have their mean on the other channels")
    fill(missing_gain, "have --missing-gain-db" if missing_gain else "are taken as unheard, with a gain of 0")
    return gains
