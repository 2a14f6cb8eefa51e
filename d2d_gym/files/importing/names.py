"""The names of nodes, channels, groups and columns, as people write them in a table."""

import re
import unicodedata
from collections.abc import Sequence

from .rows import Cell

_NO_NAME = {"-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None"}
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average", "avg", "median"}


def text_of(cell: Cell) -> str:
    """A cell without stray spaces. A program may have turned 7 into 7.0 or 7.0e+00, and that is undone."""
    text = " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").replace("\ufeff", "").split())
    if re.fullmatch(r"-?[0-9]{1,15}[.,]0+|-?[0-9]\.[0-9]+e\+[01][0-9]", text):
        value = float(text.replace(",", "."))
        return str(int(value)) if value.is_integer() else text
    return text


def name_of(cell: Cell) -> str:
    """The name of a node, channel or group, or "" if the cell is empty or says that it has no value."""
    name = text_of(cell)
    return "" if name in _NO_NAME else name


def is_summary(cell: Cell) -> bool:
    """Whether a cell is the label of totals or means."""
    return isinstance(cell, str) and cell.strip(" :").lower() in _SUMMARIES


def in_natural_order(names: Sequence[str]) -> list[str]:
    """Numbers by their value, and other names so that n2 comes before n10."""
    if all(re.fullmatch(r"-?[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)?", name) for name in names):
        return sorted(names, key=lambda name: (float(name.replace(",", ".")), name))

    def key(name: str) -> tuple[list[tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", name)
        return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)], name

    return sorted(names, key=key)
