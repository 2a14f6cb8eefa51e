"""NumPy's NPZ, compressed or not. Nothing is ever unpickled."""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from ..instance import Instance
from .damage import decoding
from .keys import Entry, dtype_fault, is_note
from .values import instance_from, keys_of

_KIND = "an NPZ file"


def read(path: Path) -> list[Instance]:
    with decoding(_KIND):
        archive = ZipFile(path)
    with archive:
        names = [name for name in archive.namelist() if not is_note(name.removesuffix(".npy"))]
        return [instance_from({name.removesuffix(".npy"): _entry(archive, name) for name in names})]


def _entry(archive: ZipFile, name: str) -> Entry:
    with decoding(_KIND), archive.open(name) as member:
        if npy.read_magic(member) != (1, 0):  # later versions serve record types, and may have gigabytes of header
            raise ValueError(f"{name} is no plain array")
        shape, _, dtype = npy.read_array_header_1_0(member)
        if min(shape, default=0) < 0:
            raise ValueError(f"{name} has shape {shape}")
    return Entry(shape, partial(_load, archive, name), dtype_fault(dtype))


def _load(archive: ZipFile, name: str) -> np.ndarray:
    with decoding(_KIND), archive.open(name) as member:
        array = npy.read_array(member, allow_pickle=False)
        if member.read(1):  # the checksum is compared only at the member's end
            raise ValueError(f"{name} is longer than its header says")
        return array


def write(file: BinaryIO, instance: Instance) -> None:
    arrays: dict[str, Any] = {key: [] if value is None else value for key, value in keys_of(instance).items()}
    np.savez_compressed(file, **arrays)
