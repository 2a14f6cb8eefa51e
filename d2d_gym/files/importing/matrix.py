"""A bare array of gains among unicast links, from NumPy, MATLAB, HDF5, JSON or a table."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import InputError, unknown
from ...problem.instance import Size
from ...support.npy import stored_array
from .. import json_file, npz_file
from ..keys import Entry, in_memory
from ..numbers import check_numeric
from .units import linear_gains

AXES = ("instance", "channel", "tx", "rx")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".json", *_HDF5_SUFFIXES)


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in _ARRAY_SUFFIXES


def axes_named(text: str) -> list[str]:
    """Several axes may be called instance, or channel. They are then merged, with the last one counting fastest."""
    axes = text.lower().split("-")
    if not set(axes) <= set(AXES) or axes.count("tx") != 1 or axes.count("rx") != 1:
        raise InputError(
            f"--axes cannot be {text!r}: join tx, rx and any of instance and channel with dashes, in the order of the "
            "array's axes, as in tx-rx or rx-tx-instance"
        )
    return axes


def likely_axes(shape: tuple[int, ...]) -> str:
    """An example of `--axes` that fits, or "" if none does. Two axes of one length are taken for tx and rx."""
    pairs = [(i, j) for j in range(len(shape)) for i in range(j) if shape[i] == shape[j] > 0]
    if not pairs:
        return ""
    tx, rx = max(reversed(pairs), key=lambda pair: (shape[pair[0]] > 1, pair[1] - pair[0] == 1))
    axes = ["instance"] * len(shape)
    axes[tx], axes[rx] = "tx", "rx"
    if len(shape) == 4 and (tx, rx) in ((0, 1), (2, 3)):
        axes[1 if tx else 2] = "channel"
    return "-".join(axes)


@contextmanager
def arrays_in(path: Path, struct: str | None = None) -> Iterator[dict[str, Entry]]:
    """By name, which is "" for a file of one array."""
    suffix = path.suffix.lower()
    if suffix == ".mat":
        from .. import mat_file  # SciPy is slow to import

        with mat_file.variables(path, struct) as entries:
            yield entries
    elif suffix in _HDF5_SUFFIXES:
        from .. import hdf5_file  # as is h5py

        path.open("rb").close()
        with hdf5_file.variables(path) as entries:
            yield entries
    elif suffix == ".npz":
        path.open("rb").close()  # a missing file is no damaged one
        with npz_file.variables(path) as entries:
            yield entries
    elif suffix == ".npy":
        path.open("rb").close()
        yield {"": npz_file.entry_of(stored_array(lambda: path.open("rb"), "the array", "an NPY file"))}
    else:
        content = json_file.content_of(path)
        yield {
            key: in_memory(value) for key, value in (content if isinstance(content, dict) else {"": content}).items()
        }


def link_gains(values: np.ndarray, axes: Sequence[str], unit: str, tx_power_dbm: float | None) -> np.ndarray:
    """Linear gains as [instance, channel, tx, rx]."""
    shape = _checked_shape(values.shape, axes)

    def where(index: int) -> str:
        return f"the entry at {[int(i) for i in np.unravel_index(index, values.shape)]}, counting from 0,"

    if np.isnan(values).any():
        no_link = {"db": "-inf", "received-dbm": "-inf", "loss-db": "inf"}.get(unit, "0")
        raise InputError(f"{where(int(np.isnan(values).argmax()))} is empty or NaN; write {no_link} for no link")
    gains = linear_gains(values, unit, tx_power_dbm, where)
    order = sorted(range(gains.ndim), key=lambda place: AXES.index(axes[place]))
    return gains.transpose(order).reshape(shape)


def read_array(path: Path, axes: Sequence[str], variable: str | None) -> np.ndarray:
    """`variable` may be a struct's field, as `struct.field`, or a path in an HDF5 file."""
    suffix = path.suffix.lower()
    struct, _, field = (variable or "").rpartition(".") if suffix == ".mat" else ("", "", variable or "")
    field = field.lstrip("/") if suffix in _HDF5_SUFFIXES else field
    with arrays_in(path, struct or None) as arrays:
        if not arrays:
            raise InputError("it holds no array; save or copy it again")
        if variable is None and len(arrays) > 1:
            raise InputError(f"it holds {', '.join(arrays):.500}; name the gains with --variable")
        if variable is not None and field not in arrays:
            raise unknown("variable", variable, filter(None, arrays))
        name = next(iter(arrays)) if variable is None else field
        check_numeric(name or "it", arrays[name])
        _checked_shape(arrays[name].shape, axes)
        values = arrays[name].load()
    if values.dtype.kind == "b":
        raise InputError("it holds true or false; give gains")
    return values


def _checked_shape(shape: tuple[int, ...], axes: Sequence[str]) -> list[int]:
    """The length of each of AXES. Axes of length one may be missing at the end, as MATLAB drops them."""
    lengths = [math.prod(n for n, name in zip(shape, axes, strict=False) if name == axis) for axis in AXES]
    instances, channels, senders, receivers = lengths
    if not 2 <= len(shape) <= len(axes) or senders != receivers or 0 in shape:
        remedy = "save an array with a tx and an rx axis of one length, and no empty axis"
        if 0 not in shape and (example := likely_axes(shape)):
            remedy = f"name every axis, with tx and rx of one length, as in --axes {example}"
        raise InputError(f"its shape {shape} does not fit --axes {'-'.join(axes)}; {remedy}")
    Size(channels, senders, 1).check_fits(instances)
    return lengths
