"""A matrix written as a table, with or without a title and the labels of its rows and columns."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...instance import Size
from .notation import is_number, name_of, numbers_of
from .sheets import DELIMITERS, cells_of, table_text

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def read_grid(path: Path, sheet: str | None, decimal: str | None, **notation: bool) -> np.ndarray:
    """With NaN for an empty cell."""
    rows = _without_labels(_rows(table_text(path, sheet)))
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} cells, but line {rows[0][0]} has {width}; make them equal")
    flat = [cell for _, cells in rows for cell in cells]
    return numbers_of(flat, lambda i: f"line {rows[i // width][0]}", decimal, **notation).reshape(-1, width)


def _rows(text: str) -> list[Row]:
    """From the first row with a number, or the labels just above it; without comments and empty margins."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"') and line[0] not in "#%"]
    if not lines:
        raise InputError("it is empty; save or copy it again")
    Size(1, max(len(lines) - 200, 1), 1).check_fits()
    sample = lines[-2:][0][1], lines[-1][1]
    delimiter = max(DELIMITERS, key=lambda mark: max(_fit(cells_of(line, mark)) for line in sample))
    Size(1, max(len(cells_of(sample[0], delimiter)) - 200, 1), 1).check_fits()
    rows = [(n, cells_of(line, delimiter)) for n, line in lines]
    width = max(sum(map(is_number, cells)) for _, cells in rows[-2:])
    if not width:
        raise InputError("it ends in no row of numbers; a table with a row per link takes --sender and --receiver")
    first = next(i for i, (_, cells) in enumerate(rows) if sum(map(is_number, cells)) >= min(width, 2))
    rows = rows[first:]
    left = min(next((i for i, cell in enumerate(cells) if cell), len(cells)) for _, cells in rows)
    right = max(len(cells) - next((i for i, cell in enumerate(cells[::-1]) if cell), 0) for _, cells in rows)
    return [(n, cells[left:right]) for n, cells in rows]


def _fit(cells: list[str]) -> tuple[bool, bool]:
    """How well a delimiter has split a row: into several cells, which after any label are all numbers."""
    filled = [cell for cell in cells if cell]
    several = len(filled) > 1
    return several and all(map(is_number, filled[1:])), several


def _counts(cells: list[str]) -> bool:
    names = list(map(name_of, cells))
    return len(cells) > 1 and any(names == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _without_labels(rows: list[Row]) -> list[Row]:
    """Labels are words, or stand beside a corner that is no number, or count the rows or columns of a square."""
    top, side = rows[0][1], [cells[0] if cells else "" for _, cells in rows]
    if (
        len(rows) == len(top) > 1
        and not is_number(top[0])
        and list(map(name_of, top[1:])) == list(map(name_of, side[1:]))
    ):
        return [(n, cells[1:]) for n, cells in rows[1:]]
    if len(rows) == len(top) and _counts(top[1:]) and _counts(side[1:]):
        if is_number(top[0]):
            raise InputError("its first row and column may be labels or gains; for labels, empty the corner cell")
        return [(n, cells[1:]) for n, cells in rows[1:]]
    if len(rows) == len(top) + 1 and _counts(top):
        return rows[1:]
    if len(top) == len(rows) + 1 and (_counts(side) or not any(map(is_number, side))):
        return [(n, cells[1:]) for n, cells in rows]
    return rows
