"""Finding the header of a table by the names of the columns that are wanted."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError, NeedsFlag, unknown
from .delimited import BLANKS
from .names import text_of
from .notation import is_number
from .rows import Row
from .table import HEAD_ROWS, Split, Table


class Header(NamedTuple):
    split: Split
    line: int
    """The line on which it begins. The rows of the table begin on later ones."""
    names: list[str]
    is_comment: bool = False

    def has(self, wanted: Sequence[str]) -> bool:
        return set(map(folded, wanted)) <= set(map(folded, self.names))

    def place_of(self, name: str) -> int:
        places = [place for place, other in enumerate(self.names) if folded(other) == folded(name)]
        if len(places) > 1:
            raise InputError(f"its header has {name!r} twice; rename one")
        return places[0]


def folded(name: str) -> str:
    """A column's name without its letter case, or the mark of a header that is written as a comment."""
    text = text_of(name).casefold()
    return text.lstrip("#% ") or text


def find_header(table: Table, wanted: Sequence[str]) -> Header:
    """Without a header, the names in `wanted` are the numbers of the columns, from 1."""
    fitting = _named(table, wanted) if table.dialect.has_header else _numbered(table, wanted)
    table.choose([header.split for header in fitting])
    return fitting[0]


def likely_header(table: Table) -> Header | None:
    """For messages: the row of words that comes last before a row of its width with a number."""
    words: dict[tuple[Split, int], Header] = {}
    for row in _first_rows(table):
        key = row.split, len(row.names)
        if not any(map(is_number, row.names)):
            if sum(map(bool, row.names)) >= 2:
                words[key] = row
        elif key in words:
            return words[key]
    return None


def names_in(row: Row, split: Split) -> list[str]:
    """The cells of a row that may be a header. Between blanks, the mark of a comment is no column."""
    names = [text_of(cell) for cell in row.cells]
    return names[1:] if split.delimiter == BLANKS and row.is_marked and len(names[0]) == 1 else names


def _first_rows(table: Table) -> list[Header]:
    """Each of them as each delimiter would split it, from the top."""
    rows = [
        Header(split, row.line, names_in(row, split), _is_remark(row)) for split in table.splits for row in split.head
    ]
    return sorted(rows, key=lambda row: row.line)


def _is_remark(row: Row) -> bool:
    """Whether a row is a comment or a line of JSON."""
    return row.is_marked or str(row.cells[0]).startswith("{")


def _named(table: Table, wanted: Sequence[str]) -> list[Header]:
    """The rows that have all these columns. Comments come last, as does a row right above another that has them.

    A title may hold the names too, so blanks are the last delimiter to be tried.
    """
    fitting = [row for row in _first_rows(table) if row.has(wanted)]
    lines = {(row.split.sheet, row.line) for row in fitting}
    fitting.sort(key=lambda row: row.is_comment or (row.split.sheet, row.line + 1) in lines)
    if delimited := [row for row in fitting if row.split.delimiter != BLANKS and row.names[0][:1] != "{"]:
        return delimited
    if (likely := likely_header(table)) is not None and (likely.split.delimiter != BLANKS or not fitting):
        for name in wanted:
            if not likely.has([name]):
                raise unknown("column", name, filter(None, likely.names[:40]))
    if fitting:
        return fitting
    raise table.fault or NeedsFlag(
        f"none of its first {HEAD_ROWS} rows has the columns {', '.join(wanted)}; give it a header that names them",
        "or add --no-header, and give the columns' numbers",
    )


def _numbered(table: Table, wanted: Sequence[str]) -> list[Header]:
    """The splits that have enough columns, with those first in which most rows have them."""
    if not all(re.fullmatch(r"[1-9][0-9]{0,4}", name) for name in wanted):
        raise InputError(f"with --no-header, give the columns as numbers from 1, not {', '.join(wanted)}")
    least = max(map(int, wanted))
    found = []
    for split in table.splits:
        wide = [row for row in split.head if len(row.cells) >= least]
        if wide := [row for row in wide if not _is_remark(row)] or wide:
            with_numbers = sum(any(map(is_number, row.cells)) for row in wide)
            names = [str(1 + place) for place in range(max(len(row.cells) for row in wide))]
            found.append((with_numbers, Header(split, wide[0].line - 1, names)))
    if not found:
        raise table.fault or InputError(f"none of its first rows has {least} columns; check the columns' numbers")
    return [header for _, header in sorted(found, key=lambda pair: -pair[0])]
