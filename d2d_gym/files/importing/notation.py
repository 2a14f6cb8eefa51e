"""Numbers and names as people write them in a table."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError, NeedsFlag

NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "?"}
_NO_NAME = {"-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": None, "\u202f": None, "\u200b": None})
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def name_of(cell: str) -> str:
    """A node's, channel's or group's, or "" for none. A program may have turned 7 into 7.0 or 7.0e+00."""
    name = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "").split())
    if re.fullmatch(r"-?[0-9]{1,15}[.,]0+|-?[0-9]\.[0-9]+e\+[01][0-9]", name):
        value = float(name.replace(",", "."))
        return str(int(value)) if value.is_integer() else name
    return "" if name in _NO_NAME else name


def in_natural_order(names: Sequence[str]) -> list[str]:
    """Numbers by their value, and other names so that n2 comes before n10."""
    if all(re.fullmatch(r"-?[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)?", name) for name in names):
        return sorted(names, key=lambda name: (float(name.replace(",", ".")), name))

    def key(name: str) -> tuple[list[tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", name)
        return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)], name

    return sorted(names, key=key)


def is_number(cell: str) -> bool:
    try:
        _number(cell.translate(_PLAIN).strip().replace(",", "."), True)
    except ValueError:
        return False
    return True


def _number(text: str, may_be_complex: bool) -> complex:
    if "_" in text:
        raise ValueError
    try:
        return float(text)
    except ValueError:
        if not may_be_complex:
            raise
        return complex(re.sub(r"i(\)?)$", r"j\1", re.sub(r" *([-+]) *", r"\1", text)).replace("+-", "-"))


def numbers_of(
    cells: Sequence[str],
    where: Callable[[int], str],
    decimal: str | None,
    *,
    may_pass_1000: bool,
    may_be_complex: bool = False,
) -> np.ndarray:
    """With NaN for no value. `where(i)` names the place of cell i, and `decimal` is "." or ",", or None to find out."""
    texts = [(cell if cell.isascii() else cell.translate(_PLAIN)).strip() for cell in cells]
    decimal = decimal or _decimal_mark(texts, where, may_pass_1000)
    other, out = "," if decimal == "." else ".", np.empty(len(texts), complex if may_be_complex else float)
    for i, text in enumerate(texts):
        try:
            if other in text:
                if not (may_pass_1000 and _THOUSANDS[other].fullmatch(text.partition(decimal)[0])):
                    raise ValueError
                text = text.replace(other, "")
            out[i] = math.nan if text.lower() in NO_VALUE else _number(text.replace(",", "."), may_be_complex)
        except ValueError:
            cause = f"{where(i)} holds {cells[i]!r:.40}"
            if is_number(text) and text.rstrip(")")[-1] in "ij":
                raise NeedsFlag(cause, "complex numbers need --unit amplitude") from None
            raise InputError(
                f"{cause}; give a plain number with {decimal!r} as its decimal mark, and no unit"
            ) from None
    return out


def _decimal_mark(texts: Sequence[str], where: Callable[[int], str], may_pass_1000: bool) -> str:
    commas = [i for i, text in enumerate(texts) if "," in text]
    if not commas:
        return "."
    if "." in texts[commas[0]]:
        return max(",.", key=texts[commas[0]].rindex)
    if may_pass_1000 and all(_THOUSANDS[","].fullmatch(texts[i].partition(".")[0]) for i in commas):
        raise NeedsFlag(
            f"{where(commas[0])} holds {texts[commas[0]]!r}, whose comma may mark decimals or thousands",
            "add --decimal comma or --decimal point",
        )
    if point := next((i + 1 for i, text in enumerate(texts) if "." in text and "," not in text), None):
        raise InputError(
            f"{where(commas[0])} holds {texts[commas[0]]!r:.40}, but {where(point - 1)} holds "
            f"{texts[point - 1]!r:.40}; use one decimal mark"
        )
    return ","
