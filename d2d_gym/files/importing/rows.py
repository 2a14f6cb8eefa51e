"""What a file of text and a sheet of a workbook both give: rows of cells."""

import re
from collections.abc import Iterable
from itertools import filterfalse, islice
from typing import NamedTuple

from ...errors import InputError

MAX_TABLE_BYTES = 500_000_000
"""The size of a table's file, once unpacked."""
COMMENT_MARK = re.compile(r"[#%](?!N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)")
"""What a comment starts with. A spreadsheet's errors, such as #REF!, are cells."""

Cell = str | float
"""A workbook's number stays a number. Every other cell is text."""


class Row(NamedTuple):
    line: int
    """The number, from 1, of the line on which the row begins."""
    cells: list[Cell]
    is_marked: bool
    """Whether the row starts as a comment does. Its first cell may yet be a name such as #7."""
    height: int = 1
    """The number of its lines, since a quoted cell may hold line breaks."""


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def filled_cells(cells: Iterable[Cell], most: int | None = None) -> list[Cell]:
    """The cells that are not blank, or the first `most` of them."""
    return list(islice(filterfalse(is_blank, cells), most))


def check_bytes(count: int) -> None:
    if count > MAX_TABLE_BYTES:
        raise InputError(f"it passes the limit of {MAX_TABLE_BYTES:,} bytes once unpacked; keep fewer rows or columns")
