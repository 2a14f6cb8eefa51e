"""A matrix written as a table, with or without a title, totals, and the labels of its rows and columns."""

import re

import numpy as np

from ...errors import InputError
from .block import OTHER_TABLES, find_block, split_with_numbers
from .header import names_in
from .labels import column_order, label_margins
from .names import is_summary, name_of, text_of
from .notation import Quantity, Written, is_number, read_numbers
from .rows import Row
from .table import Split, Table, listed


def read_grid(table: Table, quantity: Quantity) -> np.ndarray:
    """A square matrix, with NaN for an empty cell. Labels put the columns in the order of the rows."""
    split = split_with_numbers(table)
    above, rows = find_block(table, split)
    header = _header(above, split, len(rows[0].cells))
    rows, across = _without_extras(table, *_with_labels_first(rows, _labels_in(header, split)))
    has_top, has_side = label_margins([row.cells for row in rows], has_header=bool(across))
    if has_top:
        header, across, rows = None, [text_of(cell) for cell in rows[0].cells], rows[1:]
    elif header and header.is_marked and not has_side:
        header, across = None, []
    table.leave_out([row.line for row in above if row is not header], "above the matrix")
    down = [text_of(row.cells[0]) for row in rows] if has_side else []
    width = len(rows[0].cells) - has_side
    if width != len(rows):
        raise InputError(
            f"lines {rows[0].line} to {rows[-1].line} hold {len(rows)} rows of {width} cells; give a row and a column "
            f"for each link, and any labels on both; {OTHER_TABLES}"
        )
    if width == 1 and has_side and split.delimiter == "," and re.search(r"[ |].*[0-9]$", down[0]):
        raise InputError(f"line {rows[0].line} has a comma that may end a label or mark decimals; remove the label")
    flat = [cell for row in rows for cell in row.cells[has_side:]]
    (values,) = read_numbers(table, split, [Written(flat, quantity, lambda i: f"line {rows[i // width].line}")])
    return _in_order(table, values.reshape(width, width), down, across[-width:] if len(across) >= width else [])


def _labels_in(row: Row | None, split: Split) -> list[str]:
    """A header's cells, without the empty ones at its ends."""
    names = names_in(row, split) if row else []
    filled = [place for place, name in enumerate(names) if name]
    return names[filled[0] : filled[-1] + 1] if filled else []


def _header(above: list[Row], split: Split, width: int) -> Row | None:
    """The last row above the matrix that has a label for each column. A row of units repeats itself, and comes last."""
    fitting = [row for row in above if width - 1 <= len(_labels_in(row, split)) <= width]
    distinct = [row for row in fitting if len(set(_labels_in(row, split))) >= width - 1]
    return (distinct or fitting)[-1] if fitting else None


def _is_of_words(rows: list[Row], place: int) -> bool:
    cells = (row.cells[place] for row in rows)
    return not any(map(is_number, cells)) and any(name_of(row.cells[place]) for row in rows)


def _with_labels_first(rows: list[Row], across: list[str]) -> tuple[list[Row], list[str]]:
    """The rows and the header's labels, with the last column in front if only that one can hold the rows' labels."""
    if _is_of_words(rows[1:], 0) or not _is_of_words(rows, -1):
        return rows, across
    if len({name_of(row.cells[-1]) for row in rows}) < len(rows) or len(rows[0].cells) > len(rows) + 1:
        return rows, across
    if len(across) == len(rows[0].cells):
        across = [across[-1], *across[:-1]]
    return [row._replace(cells=[row.cells[-1], *row.cells[:-1]]) for row in rows], across


def _without_extras(table: Table, rows: list[Row], across: list[str]) -> tuple[list[Row], list[str]]:
    """The rows and the header's labels, without the columns of totals and of remarks, or a first row of totals."""
    if across and len(rows) > 1 and is_summary(rows[0].cells[0]):
        table.leave_out([rows[0].line], "as totals or means")
        rows = rows[1:]
    top = rows[0].cells
    labels = [""] * (len(top) - len(across)) + across
    kept = [0]
    for place in range(1, len(top)):
        if is_summary(labels[place]) or is_summary(top[place]):
            table.notes.append(f"The column {labels[place] or top[place]!r:.60} is left out as totals or means.")
        elif len(rows) > 1 and _is_of_words(rows, place):
            table.notes.append(f"The column {labels[place] or top[place]!r:.60} is left out, as it has no number.")
        else:
            kept.append(place)
    if len(kept) < len(top):
        rows = [row._replace(cells=[row.cells[place] for place in kept]) for row in rows]
    return rows, [labels[place] for place in kept if place >= len(top) - len(across)]


def _in_order(table: Table, values: np.ndarray, down: list[str], across: list[str]) -> np.ndarray:
    if len(values) > 2 and (down or across) and _ends_in_totals(values):
        table.notes.append(f"The last row and column, {(down or across)[-1]!r}, are left out as totals of the others.")
        values, down, across = values[:-1, :-1], down[:-1], across[:-1]
    if down and across:
        order = column_order(down, across)
        values, across = values[:, order], [across[place] for place in order]
    if down and across and down != across:
        links = [f"{row} with {column}" for row, column in zip(down, across, strict=True)]
        table.notes.append(f"The links, numbered from 0, pair the rows and columns {listed(links)}.")
    elif down or across:
        alone = "" if down and across else f" The {'columns' if down else 'rows'} are taken to be in that order too."
        table.notes.append(f"The links, numbered from 0, are {listed(down or across)}.{alone}")
    return values


def _ends_in_totals(values: np.ndarray) -> bool:
    """Whether the last row and column are the sums or the means of the others, under whatever label."""
    inner = values[:-1, :-1]
    margins = np.append(values[-1, :-1], values[:-1, -1])
    with np.errstate(all="ignore"):
        sums = np.append(inner.sum(axis=0), inner.sum(axis=1))
        totals = np.append(sums, inner.sum()), np.append(sums / len(inner), inner.mean())
        agree = any(np.allclose(np.append(margins, values[-1, -1]), each, rtol=2e-3, atol=0) for each in totals)
        return agree and not np.allclose(inner, inner[0, 0], rtol=0.05, atol=0)
