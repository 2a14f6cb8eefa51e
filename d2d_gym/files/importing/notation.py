"""Numbers as people write them in a table, which has one decimal mark."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import InputError, NeedsFlag
from .rows import Cell
from .table import Split, Table

NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "?"}
_PLAIN = str.maketrans("−–－＋．，", "---+.,", "\xa0\u202f\u200b")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_LONGEST_NUMBER = 200
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


class OpenDecimalMark(NeedsFlag):
    """A table's numbers may be read with either mark, so that only `--decimal` can tell."""


class Quantity(NamedTuple):
    """What the numbers of a column, or of a matrix, may be."""

    may_pass_1000: bool
    """If they cannot, as decibels and degrees cannot, the mark in 1,234 is a decimal one."""
    may_be_complex: bool = False
    is_whole: bool = False
    """If they are, and nothing else shows the decimal mark, the comma in 1,234 marks thousands."""


class Written(NamedTuple):
    """The cells that hold one quantity."""

    cells: Sequence[Cell]
    quantity: Quantity
    place: Callable[[int], str]
    """It names the place of a cell, given its index."""

    def holds(self, index: int) -> str:
        return f"{self.place(index)} holds {self.cells[index]!r:.40}"


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return True
    text = _plain(cell)
    if len(text) > _LONGEST_NUMBER:
        return False
    mark = _mark_shown(text, may_pass_1000=True)
    if mark and _THOUSANDS[_OTHER_MARK[mark]].fullmatch(text.partition(mark)[0]):
        text = text.replace(_OTHER_MARK[mark], "")
    try:
        _number(text, may_be_complex=True)
    except ValueError:
        return False
    return True


def read_numbers(table: Table, split: Split, parts: Sequence[Written]) -> list[np.ndarray]:
    """The numbers of each part, with NaN for no value. The first call that meets a mark settles the table's."""
    mark, witness = table.decimal or _decimal_mark(table, split, parts)
    numbers = [_numbers(part, mark, witness) for part in parts]
    if witness:
        table.decimal = mark, witness
    opening = f"Its decimal mark is the {_MARK_NAMES[mark]}: "
    for part, values in zip(parts, numbers, strict=True):
        index = _first_with(_OTHER_MARK[mark], part)
        if index is not None and not any(note.startswith(opening) for note in table.notes):
            table.notes.append(f"{opening}{part.holds(index)}, which is {values[index]:.12g}.")
    return numbers


def _plain(text: str) -> str:
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


def _number(text: str, may_be_complex: bool) -> complex:
    if "_" in text:
        raise ValueError
    text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        if not (may_be_complex and text.rstrip(")").endswith(("i", "j", "J"))):
            raise
        return complex(re.sub(r"i(\)?)$", r"j\1", re.sub(r" *([-+]) *", r"\1", text)).replace("+-", "-"))


def _first_with(mark: str, part: Written) -> int | None:
    return next((i for i, cell in enumerate(part.cells) if isinstance(cell, str) and mark in cell), None)


def _mark_shown(text: str, may_pass_1000: bool) -> str:
    """The decimal mark that a number shows, or "" if it has none or may be read both ways."""
    last = max(text.rfind("."), text.rfind(","))
    if last < 0:
        return ""
    mark = text[last]
    if may_pass_1000 and _THOUSANDS[mark].fullmatch(text):
        return _OTHER_MARK[mark] if text.count(mark) > 1 else ""
    return mark


def _first_shown(part: Written) -> tuple[str, int] | None:
    """The first decimal mark that a cell shows, and the index of that cell."""
    for index, cell in enumerate(part.cells):
        if isinstance(cell, str) and ("." in cell or "," in cell or not cell.isascii()):
            mark = _mark_shown(_plain(cell), part.quantity.may_pass_1000)
            if mark and is_number(cell):
                return mark, index
    return None


def _decimal_mark(table: Table, split: Split, parts: Sequence[Written]) -> tuple[str, str]:
    """The mark, and the words that say why, unless no number has a mark."""
    given = table.dialect.decimal
    for part in parts:
        if shown := _first_shown(part):
            mark, witness = shown[0], part.holds(shown[1])
            if given not in (None, mark):
                table.notes.append(f"Its decimal mark is the {_MARK_NAMES[mark]}, despite --decimal, since {witness}.")
            return mark, witness
    for mark in ",.":
        for part in parts:
            index = None if part.quantity.is_whole else _first_with(mark, part)
            if index is not None and is_number(part.cells[index]):
                if given:
                    return given, f"--decimal is {_MARK_NAMES[given]}"
                _check_point_is_likely(table, split, mark, part.holds(index))
                return ".", f"{part.holds(index)}, whose point marks decimals unless --decimal is comma"
    return given or ".", ""


def _check_point_is_likely(table: Table, split: Split, mark: str, holds: str) -> None:
    """A mark that always has three digits after it is a decimal point only if nothing speaks against that."""
    texts = [_plain(cell) for row in split.head for cell in row.cells if isinstance(cell, str) and is_number(cell)]
    elsewhere = {_mark_shown(text, may_pass_1000=True) for text in texts}
    if mark == "," or "," in elsewhere or (split.delimiter == ";" and "." not in elsewhere):
        raise OpenDecimalMark(
            f"{holds}, whose {_MARK_NAMES[mark]} may mark decimals or thousands; write the numbers with no mark for "
            "thousands, and one of them with four decimals",
            f"or add --decimal {_MARK_NAMES[mark]} for decimals, or --decimal {_MARK_NAMES[_OTHER_MARK[mark]]} for "
            "thousands",
        )
    if split.delimiter != "," and "." not in elsewhere:
        table.notes.append(f"Points are taken as decimal marks: {holds}. If they mark thousands, add --decimal comma.")


def _numbers(part: Written, mark: str, witness: str) -> np.ndarray:
    other = _OTHER_MARK[mark]
    may_pass_1000, may_be_complex, _ = part.quantity
    with suppress(TypeError, ValueError):  # plain numbers alone are read at once
        if other not in (joined := "\0".join(part.cells)) and "_" not in joined:  # type: ignore[arg-type]
            return np.fromiter(map(float, joined.replace(",", ".").split("\0")), float)
    values: list[complex] = []
    for cell in part.cells:
        if not isinstance(cell, str):
            values.append(cell)
            continue
        text = _plain(cell)
        try:
            if other in text:
                whole, has_mark, decimals = text.partition(mark)
                if other in decimals or not ((may_pass_1000 or has_mark) and _THOUSANDS[other].fullmatch(whole)):
                    raise ValueError
                text = text.replace(other, "")
            values.append(_number(text, may_be_complex))
        except ValueError:
            if text.lower() not in NO_VALUE:
                raise _no_number(part.holds(len(values)), text, mark, witness) from None
            values.append(math.nan)
    return np.array(values, complex if may_be_complex else float)


def _no_number(holds: str, text: str, mark: str, witness: str) -> InputError:
    if is_number(text) and text.rstrip(")")[-1] in "ij":
        return NeedsFlag(f"{holds}; give a real number", "complex gains need --unit amplitude")
    if is_number(text) and witness:
        return InputError(f"{holds}, but {witness}; use one decimal mark")
    if not any(map(str.isdigit, text)):
        return InputError(f"{holds}; give a number, or delete the row if it holds units or remarks")
    return InputError(f"{holds}; give a plain number with {mark!r} as its decimal mark, and no unit")
