"""NumPy's NPZ, compressed or not. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..problem.instance import Instance
from ..support.npy import Stored, stored_arrays
from .keys import MAX_WORD, Entry, dtype_fault, is_note, word_of
from .values import instance_from, keys_of


def read(path: Path) -> list[Instance]:
    with variables(path) as entries:
        return [instance_from(entries)]


@contextmanager
def variables(path: Path) -> Iterator[dict[str, Entry]]:
    with stored_arrays(path, is_note) as arrays:
        yield {key: entry_of(stored) for key, stored in arrays.items()}


def entry_of(stored: Stored) -> Entry:
    is_word = stored.dtype.kind in "SU" and stored.dtype.itemsize <= 4 * MAX_WORD and stored.shape in ((), (1,))
    return Entry(stored.shape, stored.load, dtype_fault(stored.dtype), word_of(stored.load()) if is_word else None)


def write(file: BinaryIO, instance: Instance) -> None:
    arrays: dict[str, Any] = {key: [] if value is None else value for key, value in keys_of(instance).items()}
    np.savez_compressed(file, **arrays)
