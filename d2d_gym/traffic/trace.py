"""Packets from a user's own table."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, NeedsFlag
from ..queues import MAX_PACKETS_PER_BLOCK
from ..radio.streams import Streams
from .arrivals import BITS_PER_BYTE, MAX_PACKET_BYTES, Arrivals

COLUMNS = ("time_s", "group", "bytes")
_MAX_TIME_S = 1e10


class Trace(NamedTuple):
    """N packets in the order of their arrival."""

    block: np.ndarray
    """Block 0 begins with the first packet."""
    group: np.ndarray
    place: np.ndarray
    """Among the group's packets of that block."""
    bits: np.ndarray
    most: int
    per_block: np.ndarray
    mean_bits: np.ndarray
    """These three are those of `Arrivals`."""


def load_trace(name: str | Path, groups: int, block_s: float) -> Trace:
    """A file is read again only when it has changed."""
    try:
        path = Path(name).expanduser().absolute()
        state = path.stat()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot read the trace {name}: {getattr(error, 'strerror', error)}") from None
    try:
        return _read(path, groups, block_s, (state.st_mtime_ns, state.st_size))
    except InputError as error:
        raise InputError(f"trace {name}: {error.cause if isinstance(error, NeedsFlag) else error}") from None


@lru_cache(maxsize=4)
def _read(path: Path, groups: int, block_s: float, _version: tuple[int, int]) -> Trace:
    from ..files.importing.columns import Dialect, read_columns  # it loads pandas

    table = read_columns(path, COLUMNS, Dialect())

    def column(name: str, is_right: Callable[[np.ndarray], np.ndarray], wanted: str) -> np.ndarray:
        is_size = name == "bytes"  # a whole number, so a comma there marks thousands
        values = (replace(table, decimal=".") if is_size else table).numbers(name, may_pass_1000=is_size)
        if not (right := is_right(values)).all():
            raise InputError(f"{table.place_in(name)(right.argmin())} must be {wanted}")
        return values

    time_s = column("time_s", lambda values: np.abs(values) < _MAX_TIME_S, "a time in seconds")
    group = column("group", lambda values: np.isin(values, range(groups)), f"a group's number, from 0 to {groups - 1}")
    size = column("bytes", lambda values: values.clip(1, MAX_PACKET_BYTES).round() == values, "a whole number from 1")
    if (dotted := table.cells["bytes"].str.fullmatch(r"\s*\d{1,3}\.000\s*")).any():
        raise InputError(f"{table.place_in('bytes')(dotted.argmax())} has a point that may mark thousands; remove it")
    order = np.argsort(time_s, kind="stable")
    rounding_s = 4 * np.spacing(np.abs(time_s).max())  # 0.03 s begins block 3, though 0.03 / 0.01 is below 3
    block = ((time_s[order] - time_s.min() + rounding_s) / block_s).astype(np.int64)
    return _trace_of(block, group[order].astype(np.int64), BITS_PER_BYTE * size[order], groups)


def _trace_of(block: np.ndarray, group: np.ndarray, bits: np.ndarray, groups: int) -> Trace:
    import pandas as pd

    place = pd.DataFrame({"block": block, "group": group}).groupby(["block", "group"]).cumcount().to_numpy()
    if (most := int(place.max()) + 1) > MAX_PACKETS_PER_BLOCK:
        raise InputError(
            f"group {group[place.argmax()]} gets {most:,} packets in one block, past the limit of "
            f"{MAX_PACKETS_PER_BLOCK}; lower block_s, or join the packets of a burst"
        )
    counts = np.bincount(group, minlength=groups)
    mean_bits = np.bincount(group, bits, groups) / np.maximum(counts, 1)
    return Trace(block, group, place, bits, most, counts / (block[-1] + 1), mean_bits)


class Replayed(Arrivals):
    """An episode is a stretch of the trace, from a random block. No packet comes after the trace's end."""

    def __init__(self, trace: Trace, count: int, episode_blocks: int) -> None:
        self.most, self.per_block, self.mean_bits = trace.most, trace.per_block, trace.mean_bits
        self._trace, self._start = trace, np.zeros(count, np.int64)
        self._last_start = max(int(trace.block[-1]) + 1 - episode_blocks, 0)

    def begin(self, rows: np.ndarray, streams: Streams) -> None:
        self._start[rows] = [streams.generator(row).integers(self._last_start + 1) for row in rows]

    def draw(self, rows: np.ndarray, streams: Streams, blocks: np.ndarray) -> np.ndarray:
        trace, now = self._trace, self._start[rows] + blocks
        first, last = np.searchsorted(trace.block, [now, now + 1])
        row = np.repeat(np.arange(len(rows)), last - first)
        packet = np.arange(len(row)) + (last - np.cumsum(last - first))[row]
        bits = np.zeros((len(rows), len(self.per_block), self.most))
        bits[row, trace.group[packet], trace.place[packet]] = trace.bits[packet]
        return bits
