"""The arrays of an HDF5 file, header first. Nothing outside the file is ever read."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ..problem.instance import MAX_GAINS
from ..support.damage import decoding
from .keys import Entry, dtype_fault

ELSEWHERE = "is a link to data kept elsewhere; save the numbers in the file itself"
_KIND = "an HDF5 file"


@contextmanager
def variables(path: Path) -> Iterator[dict[str, Entry]]:
    """Its datasets by their paths, such as run/gains. Links are not followed."""
    with decoding(_KIND):
        file = h5py.File(path, "r")
    with file:
        entries = {}

        def add(name: str, member: object) -> None:
            if isinstance(member, h5py.Dataset):
                entries[str(name)] = _entry(member)

        with decoding(_KIND):
            file.visititems(add)
        yield entries


def is_elsewhere(dataset: h5py.Dataset) -> bool:
    return bool(dataset.external or dataset.is_virtual)


def holds_numbers(dataset: h5py.Dataset) -> bool:
    dtype = dataset.dtype
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and dtype.itemsize <= 16)


def has_huge_chunks(dataset: h5py.Dataset) -> bool:
    """A chunk is unpacked whole, however little of it the dataset's shape covers."""
    return math.prod(dataset.chunks or ()) > max(dataset.size, MAX_GAINS)


def values_of(dataset: h5py.Dataset) -> np.ndarray:
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _entry(dataset: h5py.Dataset) -> Entry:
    """MATLAB stores an array's axes in reverse order, and marks it."""
    is_reversed = "MATLAB_class" in dataset.attrs
    load = partial(_load, dataset, is_reversed)
    if is_elsewhere(dataset):
        return Entry((), load, ELSEWHERE)
    if not holds_numbers(dataset):
        return Entry((), load, dtype_fault(dataset.dtype))
    if dataset.shape is None:
        return Entry((0,), load)
    if has_huge_chunks(dataset):
        return Entry((), load, "is stored in chunks far larger than itself; save it without chunks")
    if {"scale_factor", "add_offset"} & dataset.attrs.keys():
        return Entry((), load, "is packed with a scale_factor or add_offset; save the values themselves")
    return Entry(dataset.shape[::-1] if is_reversed else dataset.shape, load)


def _load(dataset: h5py.Dataset, is_reversed: bool) -> np.ndarray:
    with decoding(_KIND):
        return values_of(dataset).T if is_reversed else values_of(dataset)
