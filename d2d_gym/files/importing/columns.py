"""Named columns of a table. Every row and column is used, or left out with a note that says why."""

import logging
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, dropwhile, islice
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...errors import InputError
from .delimited import BLANKS
from .header import Header, find_header, folded
from .kinds import MOST_KINDS, is_kind, several_kinds
from .names import is_summary, name_of, text_of
from .notation import Quantity, Written, read_numbers
from .rows import Cell, Row, filled_cells, is_blank
from .table import Split, Table, listed

MAX_ROWS = 5_000_000
_MOST_KIND_COLUMNS = 4
_MOST_NAMES = 100_000
"""A column with more different cells than this holds numbers."""
_LAST_ROWS = 20
_SHORT_NUMBER = re.compile(r"[1-9][0-9]{0,2}([.,]000)?")

log = logging.getLogger(__name__)


class Column(NamedTuple):
    """A column's cells. Each is kept and examined once, since most of them repeat."""

    cells: np.ndarray
    codes: np.ndarray
    """Each row's place in `cells`."""

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        codes, cells = pd.factorize(values)
        return cls(cells, codes)

    def rows_where(self, test: Callable[[Cell], bool]) -> np.ndarray:
        return np.fromiter(map(test, self.cells), bool, len(self.cells))[self.codes]

    def in_rows(self, rows: np.ndarray) -> "Column":
        codes, kept = pd.factorize(self.codes[rows])
        return Column(self.cells[kept], codes)


@dataclass(frozen=True)
class Columns:
    table: Table
    split: Split
    lines: np.ndarray
    """The line of each row."""
    used: dict[str, Column]
    kinds: dict[str, Column]
    """The columns that were not asked for, and whose few words may tell kinds of row apart."""
    short_numbers: set[str]
    """The names such as 7 and 7.000 that the table has shown so far."""

    def names(self, *columns: str) -> tuple[np.ndarray, list[str]]:
        """[columns, rows] places in the list of these columns' names, with -1 for no name; and that list."""
        cells = [cell for column in columns for cell in self.used[column].cells]
        texts = (cell.strip() for cell in cells if isinstance(cell, str))
        self.short_numbers.update(filter(_SHORT_NUMBER.fullmatch, texts))
        _check_no_thousands(self.short_numbers)
        places, names = pd.factorize(np.array([name_of(cell) or None for cell in cells], object))
        starts = np.cumsum([0, *(len(self.used[column].cells) for column in columns)])
        codes = [start + self.used[column].codes for start, column in zip(starts, columns, strict=False)]
        return places[np.array(codes)], list(names)

    def numbers(self, quantities: Mapping[str, Quantity]) -> list[np.ndarray]:
        """All the columns of numbers at once, since they share a decimal mark."""

        def place(column: str, cell: int) -> str:
            return self.place(column, (self.used[column].codes == cell).argmax())

        parts = [Written(self.used[key].cells.tolist(), kind, partial(place, key)) for key, kind in quantities.items()]
        numbers = read_numbers(self.table, self.split, parts)
        return [values[self.used[key].codes] for key, values in zip(quantities, numbers, strict=True)]

    def place(self, column: str, row: Any) -> str:
        return f"{'column ' * column.isdigit()}{column!r} in line {self.lines[row]}"


class _Body(NamedTuple):
    """The rows below a header that are not blank."""

    lines: np.ndarray
    columns: dict[int, Column]
    """By their places in a row."""
    is_marked: np.ndarray
    is_long: np.ndarray
    is_short: np.ndarray
    is_total: np.ndarray
    """Whether the row is among the last, and the only one there that starts with its word for a total."""


def read_columns(table: Table, wanted: Sequence[str]) -> Columns:
    """All rows at once."""
    (columns,) = read_batches(table, wanted, None)
    return columns


def read_batches(table: Table, wanted: Sequence[str], batch_rows: int | None) -> Iterator[Columns]:
    """The data among each `batch_rows` rows in turn."""
    if len(set(map(folded, wanted))) < len(wanted):
        raise InputError(f"one column is named for two things: {', '.join(wanted)}; give each its own")
    header = find_header(table, [*wanted, *(column for column, _ in table.dialect.where)])
    if (rows := table.text_lines - header.line) > MAX_ROWS:
        raise InputError(f"it has {rows:,} rows, past the limit of {MAX_ROWS:,}; keep a part of them")
    above = [row.line for row in header.split.head if row.line < header.line + (not table.dialect.has_header)]
    table.leave_out(above, "above the table")
    used = {name: header.place_of(name) for name in wanted}
    kinds = _other_columns(table, header, list(used.values()))
    places = sorted({*used.values(), *kinds.values()})
    short_numbers: set[str] = set()
    has_data = False
    all_are_marked = None
    for body in _bodies(table, header, places, batch_rows):
        if all_are_marked and not body.is_marked.all():
            raise InputError(
                f"line {body.lines[body.is_marked.argmin()]} is the first row that does not start with # or %; delete "
                "the rows above it if they are comments, or else put another column first"
            )
        if all_are_marked is None:
            all_are_marked = bool(body.is_marked.all())
        kept = _rows_of_data(table, header, body, list(used.values()), all_are_marked)
        if kept.any():
            has_data = True
            _check_widths(table, header, body, kept)
            chosen = [{name: body.columns[at].in_rows(kept) for name, at in some.items()} for some in (used, kinds)]
            yield Columns(table, header.split, body.lines[kept], chosen[0], chosen[1], short_numbers)
    if not has_data:
        raise InputError(
            "it has no rows that --where keeps; check the value, and its letter case"
            if table.dialect.where
            else "it has no rows of data below its header; save or copy it again"
        )


def _other_columns(table: Table, header: Header, used: Sequence[int]) -> dict[str, int]:
    """Note the columns that no flag names. Returns the places of those whose first cells may be kinds of row."""
    taken = {*used, *(header.place_of(column) for column, _ in table.dialect.where)}
    head = [row.cells for row in header.split.head if row.line > header.line and not row.is_marked]
    unused = []
    kinds: dict[str, int] = {}
    for place, name in enumerate(header.names):
        cells = {text_of(row[place]) for row in head if place < len(row)}
        if place in taken or not (any(cells) or (name and table.dialect.has_header)):
            continue
        unused.append(name or f"unnamed, number {place + 1}")
        if name and len(cells) <= MOST_KINDS and all(map(is_kind, cells)) and len(kinds) < _MOST_KIND_COLUMNS:
            kinds[name] = place
    if unused:
        table.notes.append(f"Columns left out, as they are not asked for: {listed(unused)}.")
    return kinds


def _chosen_rows(table: Table, header: Header) -> Iterator[Row]:
    """The rows below the header that `--where` keeps."""
    values: dict[int, set[str]] = {}
    for column, value in table.dialect.where:
        values.setdefault(header.place_of(column), set()).add(text_of(value))
    text = lru_cache(_MOST_NAMES)(text_of)
    others = []
    swallowed = first_swallowed = 0
    for row in dropwhile(lambda row: row.line <= header.line, header.split.rows()):
        if row.height > 1:
            swallowed += row.height - 1
            first_swallowed = first_swallowed or row.line + 1
        if not values or all(at < len(row.cells) and text(row.cells[at]) in kept for at, kept in values.items()):
            yield row
        elif filled_cells(row.cells):
            others.append(row.line)
            if len(others) == _MOST_NAMES:
                table.leave_out(others, "by --where")
                others.clear()
    table.leave_out(others, "by --where")
    if swallowed:
        message = "Warning: %s: %d lines are read as parts of quoted cells, from line %d; is a quote astray?"
        log.warning(message, table.path, swallowed, first_swallowed)


def _bodies(table: Table, header: Header, places: Sequence[int], batch_rows: int | None) -> Iterator[_Body]:
    rows = _chosen_rows(table, header)
    width = len(header.names)
    if not table.dialect.has_header and (first := next((row for row in rows if row.cells), None)):
        width = max(len(first.cells), places[-1] + 1)
        rows = chain([first], rows)
    named = width  # a decimal comma may have spilt into a column that only a trailing delimiter makes
    while table.dialect.has_header and header.split.delimiter == "," and not header.names[named - 1]:
        named -= 1
    for first in rows:
        body = _body(islice(chain([first], rows), batch_rows), places, width, named)
        if len(body.lines):
            yield body


def _body(rows: Iterator[Row], places: Sequence[int], width: int, named: int) -> _Body:
    pick = itemgetter(*places)
    padding = [""] * width
    last: deque[tuple[int, Cell]] = deque(maxlen=_LAST_ROWS)
    flat: list[Cell] = []
    lines, marked, long, short = [], [], [], []
    for line, cells, is_marked, _ in rows:
        if len(cells) != named or cells[0] == "":
            if not filled_cells(cells, 1):
                continue
            if filled_cells(cells[named:]):
                long.append(line)
            elif len(cells) < named:
                short.append(line)
            cells = cells + padding
        if is_marked:
            marked.append(line)
        lines.append(line)
        flat += pick(cells)
        last.append((line, cells[0]))
    if len(lines) > MAX_ROWS:
        raise InputError(f"it has {len(lines):,} rows, past the limit of {MAX_ROWS:,}; keep a part of them")
    grid = np.array(flat, object).reshape(len(lines), len(places))
    columns = {place: Column.of(grid[:, index]) for index, place in enumerate(places)}
    counts = Counter(cell for _, cell in last)
    totals = [line for line, cell in last if is_summary(cell) and counts[cell] == 1]
    numbers = np.array(lines, int)
    return _Body(numbers, columns, *(np.isin(numbers, some) for some in (marked, long, short, totals)))


def _rows_of_data(table: Table, header: Header, body: _Body, used: Sequence[int], all_are_marked: bool) -> np.ndarray:
    """Which rows are kept. The others get their notes."""
    kept = np.ones(len(body.lines), bool)

    def leave_out(rows: np.ndarray, why: str, advice: str = "") -> None:
        table.leave_out(body.lines[rows & kept].tolist(), why, advice)
        kept[rows] = False

    def in_all_used(test: Callable[[int, Cell], bool]) -> np.ndarray:
        rows = kept.copy()
        for place in sorted(used, key=lambda place: len(body.columns[place].cells)):
            if rows.any():
                rows &= body.columns[place].rows_where(partial(test, place))
        return rows

    if body.is_marked.any() and not all_are_marked:
        is_known = np.zeros_like(kept)
        if 0 in used:
            names = {cell for place in used for cell in body.columns[place].in_rows(~body.is_marked).cells}
            is_known = body.columns[0].rows_where(names.__contains__) & ~body.is_long
        advice = "If that # or % is part of a name, put another column first."
        leave_out(body.is_marked & ~is_known, "as comments", advice)
    if table.dialect.has_header:
        repeats = in_all_used(lambda place, cell: str(cell).strip("\ufeff ") == header.names[place])
        leave_out(repeats, "as repeats of the header")
    summaries = body.is_total.copy()
    for place in used:
        if len(body.columns[place].cells) <= _MOST_NAMES:
            summaries |= body.columns[place].rows_where(is_summary)
    leave_out(summaries, "as totals or means", "If that is a name, change it.")
    leave_out(in_all_used(lambda _, cell: is_blank(cell)), "as they have nothing in the columns that are asked for")
    return kept


def _check_widths(table: Table, header: Header, body: _Body, kept: np.ndarray) -> None:
    """A row with too many cells is refused, since a decimal comma may have cut a number in two."""
    short = body.is_short & kept
    misfits = (body.is_long & kept) | (short & (header.split.delimiter == BLANKS))
    if misfits.any():
        row = misfits.argmax()
        if not table.dialect.has_header:
            lines = body.lines[kept.argmax()], body.lines[row]
            kinds = [text_of(each.cells[0]) for each in islice(header.split.rows(), max(lines)) if each.line in lines]
            if len(set(kinds)) == 2 and all(map(is_kind, kinds)):
                raise several_kinds("1", kinds)
        model = "the header" if table.dialect.has_header else "the first row"
        if body.is_long[row]:
            raise InputError(
                f"line {body.lines[row]} has more cells than {model}; give {model} a cell for every column, and put "
                "quotes around a cell that holds the delimiter, such as a number with a decimal comma"
            )
        raise InputError(
            f"line {body.lines[row]} has fewer cells than {model}, and blanks do not show which is missing; write NA "
            "in its place"
        )
    table.tally(body.lines[short].tolist(), "Short rows, whose last cells are taken as empty")


def _check_no_thousands(short_numbers: set[str]) -> None:
    """A name such as 1.000 is read as 1, which must not make two nodes one."""
    for text in sorted(short_numbers):
        if text[:-4] in short_numbers:
            raise InputError(
                f"it has the names {text!r} and {text[:-4]!r}, which may be one or two; write the first as "
                f"{text[:-4]} or {text[:-4]}000"
            )
