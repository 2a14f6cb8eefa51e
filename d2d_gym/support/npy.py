"""NumPy's arrays on disk, header first, so that a size can be refused before it is loaded. Nothing is unpickled."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from .damage import decoding

_NPZ = "an NPZ file"
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class Stored(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]


def stored_array(opened: Opener, name: str, kind: str) -> Stored:
    with decoding(kind), opened() as file:
        if npy.read_magic(file) != (1, 0):  # later versions serve record types, and may have gigabytes of header
            raise ValueError(f"{name} is no plain array")
        shape, _, dtype = npy.read_array_header_1_0(file)
        if min(shape, default=0) < 0:
            raise ValueError(f"{name} has shape {shape}")
    return Stored(shape, dtype, partial(_load, opened, name, kind))


def _load(opened: Opener, name: str, kind: str) -> np.ndarray:
    with decoding(kind), opened() as file:
        array = npy.read_array(file, allow_pickle=False)
        if file.read(1):  # a zip's checksum is compared only at the member's end
            raise ValueError(f"{name} is longer than its header says")
        return array


@contextmanager
def stored_arrays(path: Path, skip: Callable[[str], bool] = lambda _: False) -> Iterator[dict[str, Stored]]:
    """Those of an NPZ file, by key."""
    with decoding(_NPZ):
        archive = ZipFile(path)
    with archive:
        keys = {name.removesuffix(".npy"): name for name in archive.namelist()}
        yield {
            key: stored_array(partial(archive.open, name), name, _NPZ) for key, name in keys.items() if not skip(key)
        }
