"""A table's file: the ways in which it may be split into rows, and the account of what is left out."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, NeedsFlag, known_name
from .delimited import DELIMITERS, Text, text_rows
from .rows import Row, check_bytes, is_blank
from .workbook import is_workbook, sheets_of

HEAD_ROWS = 200
"""The header, or a matrix's first row, must be among so many first rows."""
_HEAD_CELLS = 1_000_000


class Dialect(NamedTuple):
    """What the user says of how a table is written."""

    sheet: str | None = None
    decimal: str | None = None
    """The decimal mark, "." or ",", if the table's numbers leave it open."""
    has_header: bool = True
    where: Sequence[tuple[str, str]] = ()
    """Columns and values. A row is kept if it has one of the given values in each of these columns."""


class Split:
    """A sheet of a workbook, or a text as one delimiter splits it."""

    def __init__(self, rows: Callable[[], Iterator[Row]], *, delimiter: str = "", sheet: str = "") -> None:
        self.rows = rows
        self.delimiter = delimiter
        self.sheet = sheet
        self.head: list[Row] = []
        """The first rows that are not blank."""
        self.fault: InputError | None = None
        """What cut the head short. Under a wrong delimiter it means nothing."""
        cells = 0
        try:
            for row in rows():
                if not all(map(is_blank, row.cells)):
                    self.head.append(row)
                    cells += len(row.cells)
                if len(self.head) == HEAD_ROWS or cells > _HEAD_CELLS:
                    break
        except InputError as error:
            self.fault = error


class Table:
    def __init__(self, path: Path, dialect: Dialect, any_size: bool = False) -> None:
        """Text of `any_size` is for a reader that holds only a batch of its rows at a time."""
        self.path = path
        self.dialect = dialect
        self.notes: list[str] = []
        """What was found, and done about it."""
        self.text_lines = 0
        """The number of lines, if the file is text of a limited size."""
        self.decimal: tuple[str, str] | None = None
        """The decimal mark that numbers have been read with, and the words that say why."""
        self._tallies: dict[str, tuple[int, int, int]] = {}
        """For each thing that is counted: the place of its note, its count and its first line."""
        if is_workbook(path):
            check_bytes(path.stat().st_size)
            sheets = sheets_of(path)
            names = sheets if dialect.sheet is None else [known_name("sheet", dialect.sheet, sheets)]
            self.splits = [Split(sheets[name], sheet=name) for name in names]
        elif dialect.sheet is not None:
            raise InputError("it is no workbook; leave out --sheet")
        else:
            text = Text(path, any_size)
            if not any_size:
                self.text_lines = sum(chunk.count("\n") for chunk in text.chunks())
            self.splits = [Split(partial(text_rows, text, mark), delimiter=mark) for mark in DELIMITERS]
        if not any(split.head for split in self.splits):
            raise self.fault or InputError("it is empty; save or copy it again")

    @property
    def fault(self) -> InputError | None:
        """What may be the cause if no split holds what is sought."""
        return next((split.fault for split in self.splits if split.fault), None)

    def choose(self, fitting: Sequence[Split]) -> Split:
        """The first of the splits that hold what is sought. Between sheets, only the user can choose."""
        if len(sheets := dict.fromkeys(split.sheet for split in fitting)) > 1:
            raise NeedsFlag(f"it has the sheets {listed(list(sheets))}; save one alone", "or pick one with --sheet")
        if others := [split.sheet for split in self.splits if split.head and split.sheet not in sheets]:
            self.notes.append(f"The sheet {fitting[0].sheet!r} is read. Sheets with no such table: {listed(others)}.")
        return fitting[0]

    def leave_out(self, lines: Sequence[int], why: str, advice: str = "") -> None:
        self.tally(lines, f"Rows left out {why}", advice)

    def tally(self, lines: Sequence[int], what: str, advice: str = "") -> None:
        """Count these lines in the one note on `what`."""
        if len(lines):
            place, count, first = self._tallies.get(what, (len(self.notes), 0, lines[0]))
            self._tallies[what] = place, count + len(lines), first
            self.notes[place : place + 1] = [f"{what}: {count + len(lines):,}, from line {first}. {advice}".strip()]


def listed(names: Sequence[str], most: int = 20) -> str:
    """The first names of a list, for a message."""
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + ", …" * (len(names) > most)
