"""The keys of an instance file, and what a format knows of a key before it loads the values."""

import difflib
import math
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError

FORMAT_VERSION = 3
"""Version 2 adds terms per link, rate models and unicast matrices, and version 3 mean gains and the CSI mask. A file
is written as the lowest version that holds its content."""
GAIN_AXES = {"cu_to_bs": "C", "group_to_bs": "CG", "cu_to_rx": "CGR", "group_to_rx": "CGGR"}
MEANS = {f"mean_{key}": axes for key, axes in GAIN_AXES.items()}
KNOWN = {f"known_{key}": axes for key, axes in GAIN_AXES.items()}
PER_GROUP = ("receivers", "previous_channel")
THRESHOLDS = ("cu_min_sinr_db", "group_min_sinr_db")
CAPS = ("cu_max_sinr_db", "group_max_sinr_db")
REQUIRED = (*GAIN_AXES, "noise_w", "bandwidth_hz", "cu_max_power_w", "group_max_power_w", *THRESHOLDS)
OPTIONAL = (
    *PER_GROUP,
    "max_groups_per_channel",
    "rate_per_receiver",
    "switch_cost",
    "instance_count",
    "cu_min_sinr_exact",
    "group_min_sinr_exact",
    "format_version",
    "cu_weight",
    "group_weight",
    *CAPS,
    "cu_max_sinr_exact",
    "group_max_sinr_exact",
    "rx_noise_w",
    "bs_noise_w",
    "rate_model",
    *MEANS,
    *KNOWN,
    "csi",
)
NOTES = ("name", "comment", "description")
NO_VALUE = "null in JSON, [] in MATLAB and NPZ"
MAX_WORD = 40


class NoInstancesError(InputError):
    """A sound file that holds no instances as we store them, and that `d2d-gym import` may read."""


class Entry(NamedTuple):
    """One key's header. `load` spends the memory, and is called only once the shapes have passed."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    fault: str = ""
    """Why the value cannot be numbers, and the remedy."""
    word: str | None = None
    """The value, if it is a short text."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def is_note(key: str) -> bool:
    """Whether a key is the user's own, and never read."""
    return key in NOTES or key.startswith("_")


def word_of(text: np.ndarray) -> str | None:
    """The text of an array that holds one."""
    if text.size != 1:
        return None
    return text.item().decode(errors="replace") if text.dtype.kind == "S" else str(text.item())


def check_keys(
    keys: Collection[str], required: Collection[str] = REQUIRED, optional: Collection[str] = OPTIONAL
) -> None:
    """Refuse unknown keys, since one may be a misspelt optional key, and missing ones."""
    absent = [key for key in (*required, *optional) if key not in keys]
    for key in keys:
        if key not in required and key not in optional:
            longer = [name for name in absent if name.startswith(key.lower())]
            nearest = difflib.get_close_matches(key.lower(), longer, n=1)
            nearest = nearest or difflib.get_close_matches(key.lower(), absent, n=1)
            notes = ", ".join(NOTES)
            remedy = f"did you mean {nearest[0]!r}?" if nearest else f"remove it (notes may go under {notes})"
            raise InputError(f"unknown key {key!r:.60}; {remedy}")
    if missing := [key for key in required if key in absent]:
        hint = f" (for no threshold: {NO_VALUE})" if set(missing) & set(THRESHOLDS) else ""
        raise InputError(f"missing key {', '.join(missing)}; add {'it' if len(missing) == 1 else 'them'}{hint}")


def dtype_fault(dtype: np.dtype) -> str:
    if dtype.kind in "biufc":
        return ""
    if dtype.kind == "O":
        return "holds Python objects, which are never unpickled; save plain numbers, and [] in place of None"
    return f"holds {'text' if dtype.kind in 'SUT' else 'records or dates'}; give plain numbers"


def class_fault(matlab_class: str) -> str:
    if re.fullmatch(r"double|single|logical|u?int(8|16|32|64)", matlab_class):
        return ""
    remedies = {"sparse": "convert it with full()", "struct array": "stack the instances on a first axis of each gain"}
    return f"is a MATLAB {matlab_class:.40}; {remedies.get(matlab_class, 'give a numeric array')}"


def blank_of(key: str) -> float:
    """What None stands for inside a list: no threshold or no cap for that link, and elsewhere no number."""
    return -math.inf if key in THRESHOLDS else math.inf if "_max_sinr_" in key else math.nan


def in_memory(value: Any, blank: float = math.nan) -> Entry:
    """The entry for an array, a number or nested lists. None is no value, and `blank` inside a list."""
    if value is None:
        return Entry((0,), lambda: np.empty(0))
    if isinstance(value, str):
        return _faulty(f"holds {str(value)!r:.40}; give plain numbers, without quotes or units")._replace(word=value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        if np.ma.is_masked(value):
            return _faulty("has masked values; fill them, with 0 for no link")
        word = word_of(value) if value.dtype.kind in "SU" else None
        return Entry(value.shape, lambda: np.asarray(value), dtype_fault(value.dtype), word)
    ragged = "has lists of unequal length; pad them with 0, and give each group's count in receivers"
    try:
        cells = np.array(value, object)
    except ValueError:
        return _faulty(ragged)
    kinds = set(map(type, cells.ravel()))
    if any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
        return _faulty(ragged)
    numbers = int | float | complex | np.number | np.bool_ | None
    if not all(issubclass(kind, numbers) for kind in kinds):
        found = next(cell for cell in cells.ravel() if not isinstance(cell, numbers))
        return _faulty(f"holds {found!r:.40}; give plain numbers, without quotes or units")
    switches = kinds & {bool, np.bool_}
    if switches and switches != kinds:
        return _faulty("mixes true or false with numbers; give numbers")
    if type(None) in kinds:
        cells[np.equal(cells, np.array(None))] = blank
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    try:
        array = cells.astype(bool if switches else complex if is_complex else float)
    except OverflowError:
        return _faulty("holds a number too large for a float; check its units")
    return Entry(array.shape, lambda: array)


def _faulty(fault: str) -> Entry:
    return Entry((), lambda: np.empty(0), fault)
