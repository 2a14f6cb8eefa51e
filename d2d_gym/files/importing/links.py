"""A table with a row per measured link, as the gains among its nodes."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...radio.sites.site import check_site_size
from .columns import Columns, read_columns
from .kinds import MOST_KINDS, several_kinds, where_flag
from .names import in_natural_order, text_of
from .notation import Quantity, is_number
from .table import Table, listed
from .units import linear_gains, quantity_in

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


def read_links(source: Table, names: LinkColumns, unit: str, tx_power_dbm: float | None, repeats: str) -> LinkTable:
    """`repeats` is "mean" or "median": what the linear gains of a link with several rows become."""
    columns = read_columns(source, [name for name in names if name is not None])
    quantities = {names.value: quantity_in(unit)}
    if names.tx_power_dbm:
        quantities[names.tx_power_dbm] = Quantity(may_pass_1000=False)
    values, *sent_dbm = numbers = columns.numbers(quantities)
    ends, nodes = columns.names(names.sender, names.receiver)
    channel, channels = columns.names(names.channel) if names.channel else (0 * ends[:1], [])
    lacking = {names.sender: ends[0] < 0, names.receiver: ends[1] < 0, names.channel: channel[0] < 0}
    whole = _whole_rows(columns, lacking | dict(zip(quantities, map(np.isnan, numbers), strict=True)), names)
    _check_one_kind(columns, whole, ends, nodes, values)
    gains = linear_gains(values, unit, sent_dbm[0] if sent_dbm else tx_power_dbm, partial(columns.place, names.value))
    gains = gains[whole]
    ends, nodes = _renumbered(ends[:, whole], nodes)
    channel, channels = _renumbered(channel[:, whole], channels) if channels else (channel[:, whole], [])
    shape = len(channels) or 1, len(nodes), len(nodes)
    check_site_size(len(nodes), shape[0])
    link = np.ravel_multi_index((*channel, *ends), shape)
    merged = pd.Series(gains).groupby(link).agg(repeats)
    table = LinkTable(nodes, np.full(shape, np.nan))
    table.gains.flat[merged.index.to_numpy()] = merged.to_numpy()
    on = f", on the channels {', '.join(channels[:20])}{', …' * (len(channels) > 20)}" if channels else ""
    table.notes.append(f"{len(gains):,} rows give {len(merged):,} links among {len(nodes):,} nodes{on}.")
    if repeated := np.count_nonzero(np.unique(link, return_counts=True)[1] > 1):
        table.notes.append(f"Links with several rows, which have the {repeats} of their linear gains: {repeated:,}.")
    _warn_of_unit(source.path, gains[ends[0] != ends[1]], unit)
    return table


def _whole_rows(columns: Columns, lacking: Mapping[Any, np.ndarray], names: LinkColumns) -> np.ndarray:
    """Which rows have all their cells. `lacking` has, by column, the rows that have no value there."""
    whole = np.ones(len(columns.lines), bool)
    for column, rows in lacking.items():
        if rows.all():
            flag = "--" + names._fields[names.index(column)].replace("_", "-")
            remedy = "leave out --channel" if column == names.channel else f"give {flag} another"
            raise InputError(f"its column {column!r} has no values; {remedy}")
        columns.table.leave_out(columns.lines[rows & whole].tolist(), f"for an empty cell or NA in {column!r}")
        whole &= ~rows
    if not whole.any():
        raise InputError(f"no row has all of {', '.join(filter(None, names))}; check these columns")
    return whole


def _check_one_kind(
    columns: Columns, whole: np.ndarray, ends: np.ndarray, nodes: Sequence[str], values: np.ndarray
) -> None:
    """Refuse kinds of row that have no form in common. A form is the value's sign, and which ids look measured."""
    looks_measured = np.array([is_number(node) and not node.isalnum() for node in nodes])
    forms = ([4, 2] @ looks_measured[ends] + (values.real < 0))[whole]
    for name, column in columns.kinds.items():
        cells, codes = column.in_rows(whole)
        if not 2 <= len(cells) <= min(MOST_KINDS, len(codes) / 2):
            continue
        kinds = [text_of(cell) for cell in cells]
        seen = np.zeros((len(cells), 8), bool)
        seen[codes, forms] = True
        if not (seen @ seen.T).all():
            raise several_kinds(name, kinds)
        columns.table.notes.append(
            f"Rows of every kind in column {name} are used: {listed(kinds)}. `{where_flag(name, kinds[0])}` picks one."
        )


def _renumbered(codes: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Places in the list, in natural order, of the names that `codes` point to; and that list."""
    kept = in_natural_order([names[code] for code in np.unique(codes)])
    return pd.Index(kept, dtype=object).get_indexer(names)[codes], kept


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
        raise InputError(
            f"--pairs needs a link's two ends to have one id, but there is no row from {node!r} to itself; add that "
            "row, or give each receiver its sender's id"
        )
    if not pairs:
        if looped := np.count_nonzero(~np.isnan(gains[:, own])):
            log.warning(
                "Warning: %d links from a node to itself are left out. If senders and receivers are numbered apart, "
                "so that these are the pairs of a unicast problem, add --pairs, and the noise and power",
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
