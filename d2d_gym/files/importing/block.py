"""Finding the block of a table that holds a matrix, among titles, comments, footers and empty margins."""

import math
import re
from collections.abc import Callable

from ...errors import InputError
from ...problem.instance import MAX_GAINS
from .delimited import BLANKS
from .names import is_summary, text_of
from .notation import is_number
from .rows import Row, filled_cells, is_blank
from .table import HEAD_ROWS, Split, Table

OTHER_TABLES = "a table with a row per link takes --sender and --receiver in place of --axes"
_MOST_LINKS = math.isqrt(MAX_GAINS) - 1
_SAMPLED_CELLS = 50


def split_with_numbers(table: Table) -> Split:
    """The sheet, or the delimiter, that gives rows of numbers."""

    def fit(split: Split) -> tuple[float, float]:
        """How many rows hold several numbers and nothing else but a label; and how many numbers there are."""
        rows = [[is_number(cell) for cell in filled_cells(row.cells, _SAMPLED_CELLS)] for row in split.head]
        clean = sum(sum(numbers) > 1 and all(numbers[1:]) for numbers in rows)
        if split.delimiter == BLANKS:  # they also split a table that has tabs, and cut its labels in two
            return clean / 2, sum(map(sum, rows)) / 2
        return clean, sum(map(sum, rows))

    fits = {split: fit(split) for split in table.splits}
    fitting = [split for split in fits if fits[split][0]] or [split for split in fits if fits[split][1]]
    if not fitting:
        raise table.fault or InputError("it has no row of numbers; write the gains as plain numbers, with no unit")
    return table.choose(sorted(fitting, key=fits.__getitem__, reverse=True))


def find_block(table: Table, split: Split) -> tuple[list[Row], list[Row]]:
    """The rows above the matrix; and its own, which are of one length, without comments, totals and empty margins."""
    rows = _filled_rows(split)
    of_values = _lines_of_values(rows)
    first, last = min(of_values), max(of_values)
    above = [row for row in rows if row.line < first]
    for row in above:
        if re.fullmatch(r"[0-9.]+e[-+]?[0-9]+ ?\*", " ".join(str(cell).strip() for cell in filled_cells(row.cells))):
            raise InputError(f"line {row.line} is a factor that MATLAB shows; write the matrix with writematrix")
    block = rows[len(above) :]

    def leave_out(test: Callable[[Row], bool], why: str, advice: str = "") -> None:
        table.leave_out([row.line for row in block[1:] if test(row)], why, advice)
        block[1:] = [row for row in block[1:] if not test(row)]

    leave_out(lambda row: row.is_marked and row.line not in of_values, "as comments")
    leave_out(lambda row: row.line > last, "below the matrix")
    leave_out(
        lambda row: is_summary(filled_cells(row.cells, 1)[0]), "as totals or means", "If that is a name, change it."
    )
    if len(block) > 2 and list(map(is_number, filled_cells(block[1].cells))) == [False]:  # as pandas writes it
        table.leave_out([block.pop(1).line], "as the name of the rows' labels")
    return above, _of_one_length(block)


def _lines_of_values(rows: list[Row]) -> set[int]:
    """The rows that have no more words than numbers. One that starts with # is a comment, unless that is its label."""
    numbers = {row.line: [is_number(cell) for cell in filled_cells(row.cells, _SAMPLED_CELLS)] for row in rows}
    least = 2 if max(map(sum, numbers.values())) > 1 else 1
    found = [row for row in rows if sum(numbers[row.line]) >= max(least, len(numbers[row.line]) / 2)]
    if not found:
        raise InputError(f"it has no row of numbers; {OTHER_TABLES}")
    if all(row.is_marked for row in found):
        return {row.line for row in found}
    labels = {text_of(cell) for row in rows if row.line <= found[0].line for cell in row.cells[1:]}
    return {row.line for row in found if not row.is_marked or text_of(row.cells[0]) in labels}


def _filled_rows(split: Split) -> list[Row]:
    rows = []
    most = _MOST_LINKS + HEAD_ROWS  # with room for titles, labels and margins
    for row in split.rows():
        if filled_cells(row.cells, 1):
            rows.append(row._replace(cells=row.cells[:most]))
        if len(rows) > most or filled_cells(row.cells[most:], 1):
            raise InputError(
                f"its rows or columns are past the limit of {_MOST_LINKS:,} links; keep fewer; {OTHER_TABLES}"
            )
    return rows


def _of_one_length(rows: list[Row]) -> list[Row]:
    left = min(next(i for i, cell in enumerate(row.cells) if not is_blank(cell)) for row in rows)
    right = max(next(i for i in range(len(row.cells), 0, -1) if not is_blank(row.cells[i - 1])) for row in rows)
    rows = [row._replace(cells=row.cells[left:right]) for row in rows]
    top, side = sorted(map(text_of, rows[0].cells)), sorted(text_of(row.cells[0]) for row in rows[1:] if row.cells)
    if top == side and len(rows[1].cells) > len(top):  # labels with no corner cell
        rows[0] = rows[0]._replace(cells=["", *rows[0].cells])
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but line {rows[0].line} has {len(rows[0].cells)}; make "
                "them equal"
            )
    return rows
