"""Tables that hold several kinds of row, such as gains and noise, which a column of words tells apart."""

import re
from collections.abc import Sequence

from ...errors import InputError, NeedsFlag
from ...support.shell import command_line, flag_words
from .notation import is_number
from .table import listed

MOST_KINDS = 8


def is_kind(text: str) -> bool:
    """Whether a cell is a word that may name a kind of row."""
    return re.fullmatch(r"[^\W\d][^=]{0,39}", text) is not None and not is_number(text)


def where_flag(column: str, kind: str) -> str:
    return command_line(flag_words("--where", f"{column}={kind}"))


def several_kinds(column: str, kinds: Sequence[str]) -> InputError:
    return NeedsFlag(
        f"column {column} holds several kinds of row, {listed(kinds)}, whose cells are unlike; save one kind alone",
        f"or pick one with `{where_flag(column, kinds[0])}`, a flag that may be repeated",
    )
