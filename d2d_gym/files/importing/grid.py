"""A matrix written as a table, with or without a title and the labels of its rows and columns."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...instance import Size
from .notation import is_number, name_of, numbers_of
from .sheets import DELIMITERS, cells_of, table_text

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""
_MOST_OTHER_LINES = 200


def read_grid(path: Path, sheet: str | None, decimal: str | None, **notation: bool) -> np.ndarray:
    """With NaN for an empty cell. If both axes have the same labels, the columns are put in the order of the rows."""
    above, rows = _rows(table_text(path, sheet))
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {line} has {len(cells)} cells, but line {rows[0][0]} has {len(rows[0][1])}; make them equal"
            )
    label_rows, label_columns = _label_margins([cells for _, cells in rows])
    top, rows = rows[0][1] if label_rows else above, rows[label_rows:]
    width = len(rows[0][1]) - label_columns
    flat = [cell for _, cells in rows for cell in cells[label_columns:]]
    values = numbers_of(flat, lambda i: f"line {rows[i // width][0]}", decimal, **notation).reshape(-1, width)
    across, down = [name_of(cell) for cell in top[-width:]], [name_of(cells[0]) for _, cells in rows]
    if label_columns and len(set(down)) == width and sorted(across) == sorted(down):
        return values[:, [across.index(name) for name in down]]
    return values


def _rows(text: str) -> tuple[list[str], list[Row]]:
    """The words just above the first row of numbers; and the rows from there, without comments and empty margins."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"') and line[0] not in "#%"]
    if not lines:
        raise InputError("it has no row of numbers; save or copy it again")
    Size(1, max(len(lines) - _MOST_OTHER_LINES, 1), 1).check_fits()
    sample = [line for _, line in lines[-2:]]
    delimiter = max(DELIMITERS, key=lambda mark: max(_fit(cells_of(line, mark)) for line in sample))
    Size(1, max(sum(map(bool, cells_of(sample[0], delimiter))) - 1, 1), 1).check_fits()
    rows = [(n, cells_of(line, delimiter)) for n, line in lines]
    width = max(sum(map(is_number, cells)) for _, cells in rows[-2:])
    if not width:
        raise InputError("it ends in no row of numbers; a table with a row per link takes --sender and --receiver")
    first = next((i for i, (_, cells) in enumerate(rows) if _holds_values(cells, width)), len(rows) - 1)
    for n, line in lines[:first]:
        if re.fullmatch(r"\s*[0-9.]+e[-+]?[0-9]+\s*\*\s*", line):
            raise InputError(f"line {n} is a factor that MATLAB shows; write the matrix with writematrix or save")
    above, rows = [cell for cell in rows[first - 1][1] if cell] if first else [], rows[first:]
    left = min(next((i for i, cell in enumerate(cells) if cell), len(cells)) for _, cells in rows)
    right = max(len(cells) - next((i for i, cell in enumerate(cells[::-1]) if cell), 0) for _, cells in rows)
    return above, [(n, cells[left:right]) for n, cells in rows]


def _fit(cells: list[str]) -> tuple[bool, bool]:
    """How well a delimiter has split a row: into several cells, which after any label are all numbers."""
    filled = [cell for cell in cells if cell]
    several = len(filled) > 1
    return several and all(map(is_number, filled[1:])), several


def _holds_values(cells: list[str], width: int) -> bool:
    """Unlike a title, it has more numbers than words."""
    numbers = sum(map(is_number, cells))
    return numbers >= min(width, 2) and 2 * numbers >= sum(map(bool, cells))


def _counts(names: list[str]) -> bool:
    return len(names) > 1 and any(names == [str(start + i) for i in range(len(names))] for start in (0, 1))


def _label_margins(rows: list[list[str]]) -> tuple[int, int]:
    """How many of the first rows, and of the first columns, hold labels. Without them the rest must be square."""
    top, side = [name_of(cell) for cell in rows[0]], [name_of(cells[0]) for cells in rows]
    if len(side) == len(top) + 1 and _counts(top):
        return 1, 0
    if len(top) == len(side) + 1 and (_counts(side) or not any(map(is_number, side))):
        return 0, 1
    if len(top) != len(side) or len(top) < 2:
        return 0, 0
    alike, counting = sorted(top[1:]) == sorted(side[1:]), _counts(top[1:]) and _counts(side[1:])
    if not is_number(top[0]):
        return (1, 1) if alike or counting else (0, 0)
    ids = alike and len(top) > 2 and all(map(str.isdigit, top[1:])) and len(set(top[1:])) == len(top) - 1
    stand_out = not all(name_of(cell).isdigit() for cell in rows[-1][1:] + rows[1][1:])
    if (
        counting
        or (ids and (stand_out or top[0] == "0"))
        or (stand_out and len(top) > 2 and (_counts(top) or _counts(side)))
    ):
        raise InputError(
            "its first row or column may be labels or gains; give both axes labels and an empty corner cell, or neither"
        )
    return 0, 0
