"""Named columns of a table, whose header is found by those names."""

import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, NeedsFlag, unknown
from .notation import is_number, name_of, numbers_of
from .sheets import DELIMITERS, cells_of, table_text

MAX_ROWS = 5_000_000
MAX_LINES_ABOVE = 200
"""The header must be among so many first lines."""
_SPREADSHEET_ERRORS = r"N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!"
"""After a #, these are cells and no comments."""
_SPARE_COLUMNS = 4
_CELLS_PER_PASS = 2_000_000

log = logging.getLogger(__name__)


class Dialect(NamedTuple):
    """What the user says of how a table is written."""

    sheet: str | None = None
    decimal: str | None = None
    has_header: bool = True


class Header(NamedTuple):
    line: int
    """The number of lines down to it."""
    delimiter: str
    names: list[str]


@dataclass(frozen=True)
class Columns:
    cells: pd.DataFrame
    """As text, with the number of each row's line as the index."""
    decimal: str | None

    def __len__(self) -> int:
        return len(self.cells)

    def names(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's place in the list of the column's names, or -1 if its cell is empty; and that list."""
        codes, written = pd.factorize(self.cells[column])
        merged, names = pd.factorize(np.array([name_of(cell) or None for cell in written], object))
        return merged[codes], list(names)

    def numbers(self, column: str, **notation: bool) -> np.ndarray:
        codes, written = pd.factorize(self.cells[column])
        where = self.place_in(column)
        return numbers_of(list(written), lambda i: where((codes == i).argmax()), self.decimal, **notation)[codes]

    def place_in(self, column: str) -> Callable[[Any], str]:
        return lambda row: f"{column!r} in line {self.cells.index[row]}"


def read_columns(path: Path, wanted: Sequence[str], dialect: Dialect) -> Columns:
    """Without a header, the names in `wanted` are the numbers of the columns, from 1."""
    if len(set(map(_folded, wanted))) < len(wanted):
        raise InputError(f"one column is named for two things: {', '.join(wanted)}")
    text = table_text(path, dialect.sheet, lambda text: not dialect.has_header or bool(_fitting(text, wanted)))
    header = _header_with(text, wanted) if dialect.has_header else _numbered(text, wanted)
    folded = list(map(_folded, header.names))
    for name in wanted:
        if folded.count(_folded(name)) > 1:
            raise InputError(f"its header has {name!r} twice; rename one")
    body = "".join(text.split("\n", header.line)[header.line :])
    if (rows := body.count("\n")) > MAX_ROWS:
        raise InputError(f"it has {rows:,} rows, past the limit of {MAX_ROWS:,}; keep a part of them")
    places = [folded.index(_folded(name)) for name in wanted]
    body = _without_comments(body, path)
    parts = [part[places] for part in _parsed(body, header)] if body.strip() else []
    if parts and (swallowed := body.rstrip().count("\n") + 1 - sum(map(len, parts))) > 0:
        log.warning("Warning: %s: %d lines are read as parts of quoted cells; is a quote astray?", path, swallowed)
    cells = pd.concat(parts).set_axis(wanted, axis=1) if parts else pd.DataFrame(columns=wanted)
    is_header = (cells == [header.names[place] for place in places]).all(axis=1) & dialect.has_header
    cells = cells[(cells != "").any(axis=1) & ~is_header]
    if cells.empty:
        raise InputError("it has no rows below its header")
    return Columns(cells, dialect.decimal)


def _folded(name: str) -> str:
    return " ".join(name_of(name).lstrip("#%").casefold().split())


def first_lines(text: str) -> Iterator[Header]:
    """Each of them as each delimiter would split it."""
    for number, line in enumerate(text[:10_000_000].split("\n", MAX_LINES_ABOVE)[:MAX_LINES_ABOVE], 1):
        for delimiter in DELIMITERS:
            yield Header(
                number, delimiter, cells_of(re.sub(r"^[#%] *", "", line) if delimiter == " " else line, delimiter)
            )


def likely_header(text: str) -> Header | None:
    """For messages: the line of words that comes last before a row of its width with a number."""
    words: dict[tuple[str, int], Header] = {}
    for line in first_lines(text):
        key = line.delimiter, len(line.names)
        if key in words and any(map(is_number, line.names)):
            return words[key]
        if sum(map(bool, line.names)) >= 2 and not any(map(is_number, line.names)):
            words[key] = line
    return None


def _fitting(text: str, wanted: Sequence[str]) -> list[Header]:
    """The lines that have all these columns. Comments come last, as does a line right above another that has them."""
    sought = set(map(_folded, wanted))
    found = [line for line in first_lines(text) if sought <= set(map(_folded, line.names))]
    numbers = {line.line for line in found}
    return sorted(found, key=lambda line: line.names[0][:1] in ("#", "%", "{") or line.line + 1 in numbers)


def _header_with(text: str, wanted: Sequence[str]) -> Header:
    """A title may hold the names too, so blanks are the last delimiter to be tried."""
    fitting = _fitting(text, wanted)
    if marked := [line for line in fitting if line.delimiter != " " and line.names[0][:1] != "{"]:
        return marked[0]
    if (likely := likely_header(text)) is not None and (likely.delimiter != " " or not fitting):
        for name in wanted:
            if _folded(name) not in map(_folded, likely.names):
                raise unknown("column", name, filter(None, likely.names[:40]))
    if fitting:
        return fitting[0]
    raise NeedsFlag(
        f"none of its first {MAX_LINES_ABOVE} lines has the columns {', '.join(wanted)}",
        "if it has no header, add --no-header and give their numbers",
    )


def _numbered(text: str, wanted: Sequence[str]) -> Header:
    if not all(re.fullmatch(r"[1-9][0-9]{0,4}", name) for name in wanted):
        raise InputError(f"with --no-header, give the columns as numbers from 1, not {', '.join(wanted)}")
    for line in first_lines(text):
        if len(line.names) >= max(map(int, wanted)) and line.names[0][:1] not in ("#", "%", "{"):
            return Header(line.line - 1, line.delimiter, [str(1 + i) for i in range(len(line.names))])
    raise InputError(f"none of its first lines has {max(map(int, wanted))} columns")


def _without_comments(body: str, path: Path) -> str:
    """If every row starts with # or %, that is a part of its first cell."""
    if not ("#" in body or "%" in body) or not re.search(r"(?m)^[^#%\n]", body):
        return body
    body, count = re.subn(rf"(?m)^[#%](?!{_SPREADSHEET_ERRORS}).*", "", body)
    if count:
        log.warning("Warning: %s: %d lines that start with # or %% are left out as comments", path, count)
    return body


def _parsed(body: str, header: Header) -> Iterator[pd.DataFrame]:
    """Rows with more cells than the header are refused: a decimal comma would else cut a number in two."""
    width = len(header.names)
    while not header.names[width - 1] and width > 1:
        width -= 1
    columns = len(header.names) + _SPARE_COLUMNS
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            for part in pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if header.delimiter == " " else header.delimiter,
                names=range(columns),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=max(1, _CELLS_PER_PASS // columns),
            ):
                part.index += header.line + 1
                beyond = width if header.delimiter in ", " else len(header.names)
                if (longer := (part.iloc[:, beyond:] != "").any(axis=1)).any():
                    raise _too_many_cells(f"line {longer.idxmax()}")
                empty = part.iloc[:, :width] == "" if header.delimiter == " " else None
                if empty is not None and (shorter := empty.any(axis=1) & ~empty.all(axis=1)).any():
                    raise InputError(
                        f"line {shorter.idxmax()} has fewer cells than the header, and blanks do not show which is "
                        "missing; write NA in its place"
                    )
                yield part
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if "EOF inside string" in str(error):
            raise InputError("a quote is opened and never closed; close it") from None
        line = re.search(r"in line (\d+)", str(error))
        raise _too_many_cells(f"line {int(line[1]) + header.line}" if line else "its first row") from None


def _too_many_cells(row: str) -> InputError:
    return InputError(
        f"{row} has more cells than the header; name every column, and put quotes around a cell that holds the "
        "delimiter, such as a number with a decimal comma"
    )
