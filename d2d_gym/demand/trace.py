"""Packets from a user's own table."""

import logging
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, NeedsFlag
from ..support.streams import Streams
from .arrivals import BITS_PER_BYTE, MAX_PACKET_BYTES, Arrivals

COLUMNS = ("time_s", "group", "bytes")
MAX_PACKETS_PER_BLOCK = 10_000
"""The most that may arrive at one group. Every queue has room for the trace's largest burst in each of its blocks."""
_MAX_TIME_S = 1e10

log = logging.getLogger(__name__)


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
    except OSError as error:
        raise InputError(f"cannot read the trace {name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"trace {name}: {error.cause if isinstance(error, NeedsFlag) else error}") from None


@lru_cache(maxsize=4)
def _read(path: Path, groups: int, block_s: float, _version: tuple[int, int]) -> Trace:
    time_s, group, size = _packets(path, groups)
    order = np.argsort(time_s, kind="stable")
    rounding_s = 4 * np.spacing(np.abs(time_s).max())  # 0.03 s begins block 3, though 0.03 / 0.01 is below 3
    block = ((time_s[order] - time_s.min() + rounding_s) / block_s).astype(np.int64)
    return _trace_of(block, group[order].astype(np.int64), BITS_PER_BYTE * size[order], groups)


def _packets(path: Path, groups: int) -> list[np.ndarray]:
    """The values of COLUMNS."""
    from ..files.importing.columns import read_columns  # it loads pandas
    from ..files.importing.notation import Quantity
    from ..files.importing.table import Dialect, Table

    table = Table(path, Dialect())
    columns = read_columns(table, COLUMNS)
    small, whole = Quantity(may_pass_1000=False), Quantity(may_pass_1000=True, is_whole=True)
    time_s, group, size = values = columns.numbers({"time_s": small, "group": small, "bytes": whole})

    def check(name: str, right: np.ndarray, wanted: str) -> None:
        if not right.all():
            raise InputError(f"{columns.place(name, right.argmin())} must be {wanted}")

    check("time_s", np.abs(time_s) < _MAX_TIME_S, "a time in seconds")
    check("group", np.isin(group, range(groups)), f"a group's number, from 0 to {groups - 1}")
    check("bytes", size.clip(1, MAX_PACKET_BYTES).round() == size, "a whole number from 1")
    has_zeros = columns.used["bytes"].rows_where(lambda cell: bool(re.fullmatch(r"\s*\d+[.,]000\s*", str(cell))))
    check("bytes", ~has_zeros | (size >= 1000), "written as 12 or 12000 is, since its mark may mark thousands")
    for note in table.notes:
        log.warning("Trace %s: %s", path.name, note)
    return values


def _trace_of(block: np.ndarray, group: np.ndarray, bits: np.ndarray, groups: int) -> Trace:
    import pandas as pd

    place = pd.DataFrame({"block": block, "group": group}).groupby(["block", "group"]).cumcount().to_numpy()
    if (most := int(place.max()) + 1) > MAX_PACKETS_PER_BLOCK:
        raise InputError(
            f"group {group[place.argmax()]} gets {most:,} packets in one block, past the limit of "
            f"{MAX_PACKETS_PER_BLOCK}; check that time_s is in seconds and is not rounded, or cut that burst out"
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
