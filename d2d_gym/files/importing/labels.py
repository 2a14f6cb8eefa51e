"""The labels of a matrix's rows and columns: telling them from gains, and matching those of one link."""

import re
import string
from collections.abc import Sequence
from os.path import commonprefix

from ...errors import InputError
from .names import name_of, text_of
from .notation import is_number
from .rows import Cell
from .table import listed


def label_margins(rows: Sequence[Sequence[Cell]], has_header: bool) -> tuple[bool, bool]:
    """Whether the first of these rows of numbers holds labels, and whether their first column does.

    `has_header` says that a row of words stands above them.
    """
    top = [name_of(cell) for cell in rows[0]]
    side = [name_of(cells[0]) for cells in rows]
    is_whole = [name_of(cell).isdigit() for cells in (*rows[1:2], rows[-1]) for cell in cells[1:]]
    stand_out = not all(is_whole)  # whole numbers do, if some gains are not whole
    words = sum(bool(name) and not is_number(name) for name in side)
    side_is_words = len(top) > 1 and 2 * words > len(side)
    if len(top) == len(side) > 1:
        if _has_both_margins(top, side, stand_out, side_is_words and not has_header):
            return True, True
        return False, side_is_words
    if side_is_words:
        top_is_ids = (_counts(top[1:]) and stand_out) or (_ids(top[1:]) and not any(is_whole))
        return top_is_ids and not has_header, True
    if len(top) == len(side) + 1:
        return False, _counts(side) or (has_header and len(side) > 1 and _ids(side) and stand_out)
    return len(side) == len(top) + 1 and _counts(top), False


def _has_both_margins(top: Sequence[str], side: Sequence[str], stand_out: bool, needs_top: bool) -> bool:
    """Whether a square of cells has labels in its first row and column. It is refused if they may be gains."""
    corner, across, down = top[0], top[1:], side[1:]
    alike = sorted(across) == sorted(down)
    counting = _counts(across) and _counts(down)
    if is_number(corner):
        same_ids = alike and len(across) > 1 and _ids(across) and (stand_out or corner == "0")
        one_counts = stand_out and len(across) > 1 and (_counts(top) or _counts(side))
        is_open = counting or same_ids or one_counts
    elif alike or counting or (_ids(across) and (needs_top or (corner and _ids(down)))):
        return True
    else:
        is_open = _ids(across) and _ids(down) and stand_out
    if is_open:
        raise InputError(
            "its first row or column may be labels or gains; give both axes labels and a word in the corner, or neither"
        )
    return False


def column_order(down: Sequence[str], across: Sequence[str]) -> list[int]:
    """The column of each row's link. Labels match as they are, or by what tells them apart: tx2 matches rx2.

    Labels that have nothing to do with one another are paired in their order.
    """
    keys = [(list(down), list(across)), (_own_parts(down), _own_parts(across))]
    for rows, columns in keys:
        places = {key: place for place, key in enumerate(columns)}
        if len(places) == len(rows) and places.keys() == set(rows):
            return [places[key] for key in rows]
    for rows, columns in keys:
        shared = set(rows) & set(columns)
        crossed = any(row != column and {row, column} & shared for row, column in zip(rows, columns, strict=True))
        if crossed and not all(map(_counts, keys[1])):
            raise InputError(
                f"the labels of its rows, {listed(down, 6)}, disagree with those of its columns, {listed(across, 6)}; "
                "give each link a label of its own, the same on both, or delete the line above if it is a title"
            )
    return list(range(len(down)))


def _own_parts(labels: Sequence[str]) -> list[str]:
    """The labels without the words that they all start or end with, and without zeros before a number."""
    labels = [text_of(label).casefold() for label in labels]
    start = _shared_start(labels)
    labels = [label.removeprefix(start) for label in labels]
    end = _shared_start([label[::-1] for label in labels])[::-1]
    return [re.sub(r"^0+(?=[0-9])", "", label.removesuffix(end)) for label in labels]


def _shared_start(labels: Sequence[str]) -> str:
    """What all labels start with, short of any digits, which belong to the numbers that follow."""
    return commonprefix(labels).rstrip(string.digits)  # noqa: RUF071  (these are no paths)


def _counts(names: Sequence[str]) -> bool:
    return len(names) > 1 and any(list(names) == [str(start + i) for i in range(len(names))] for start in (0, 1))


def _ids(names: Sequence[str]) -> bool:
    return all(map(str.isdigit, names)) and len(set(names)) == len(names)
