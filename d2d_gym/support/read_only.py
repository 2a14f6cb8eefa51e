"""Copies that refuse a write, for where a write could not reach the original."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

Held = TypeVar("Held")


def read_only(value: Held) -> Held:
    """Lock the arrays in `value`, which may be nested dataclasses and tuples, and return it."""
    parts: Any = ()
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, tuple):
        parts = value
    for part in parts:
        read_only(part)
    return value


def for_kernels(values: np.ndarray, dtype: type[np.generic] | None = None) -> np.ndarray:
    """`values` as a contiguous and writeable array, copied only if need be. Any other would be compiled for anew."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()
