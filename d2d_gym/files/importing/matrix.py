"""A bare array of gains among unicast links, from NumPy, MATLAB, JSON or a table."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import InputError, unknown
from ...instance import Size
from ...support.npy import stored_array
from .. import json_file, npz_file
from ..keys import Entry, in_memory
from ..numbers import check_numeric
from .grid import read_grid
from .units import IN_DB, linear_gains

AXES = ("instance", "channel", "tx", "rx")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".json")


def axes_named(text: str) -> list[str]:
    axes = text.lower().split("-")
    if not {"tx", "rx"} <= set(axes) <= set(AXES) or len(set(axes)) < len(axes):
        raise InputError(
            f"--axes cannot be {text!r}: join tx, rx and any of instance and channel with dashes, in the order of the "
            "array's axes, as in tx-rx or rx-tx-instance"
        )
    return axes


@contextmanager
def arrays_in(path: Path, struct: str | None = None) -> Iterator[dict[str, Entry]]:
    """By name, which is "" for a file of one array."""
    suffix = path.suffix.lower()
    if suffix == ".mat":
        from .. import mat_file  # SciPy is slow to import

        with mat_file.variables(path, struct) as entries:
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


def read_matrix(
    path: Path,
    axes: Sequence[str],
    unit: str,
    *,
    variable: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    tx_power_dbm: float | None = None,
) -> np.ndarray:
    """Linear gains as [instance, channel, tx, rx]. `variable` may be a struct's field, as `struct.field`."""
    if path.suffix.lower() in ARRAY_SUFFIXES:
        values = _stored_values(path, axes, variable)
    elif variable is not None:
        raise InputError("a table has no variables; leave out --variable")
    else:
        values = read_grid(path, sheet, decimal, may_pass_1000=unit not in IN_DB, may_be_complex=unit == "amplitude")
        _check_shape(values.shape, axes)

    def where(index: int) -> str:
        return f"the entry at {[int(i) for i in np.unravel_index(index, values.shape)]}, counting from 0,"

    if np.isnan(values).any():
        no_link = {"db": "-inf", "received-dbm": "-inf", "loss-db": "inf"}.get(unit, "0")
        raise InputError(f"{where(int(np.isnan(values).argmax()))} is empty or NaN; write {no_link} for no link")
    gains = linear_gains(values, unit, tx_power_dbm, where)
    named = [*axes, *(axis for axis in AXES if axis not in axes)]
    return gains.reshape(*gains.shape, *[1] * (4 - gains.ndim)).transpose([named.index(axis) for axis in AXES])


def _stored_values(path: Path, axes: Sequence[str], variable: str | None) -> np.ndarray:
    struct, _, field = (variable or "").rpartition(".") if path.suffix.lower() == ".mat" else ("", "", variable)
    with arrays_in(path, struct or None) as arrays:
        if variable is None and len(arrays) != 1:
            raise InputError(f"it holds {', '.join(arrays) or 'nothing'}; name the gains with --variable")
        if variable is not None and field not in arrays:
            raise unknown("variable", variable, filter(None, arrays))
        name = next(iter(arrays)) if variable is None else str(field)
        check_numeric(name or "it", arrays[name])
        _check_shape(arrays[name].shape, axes)
        values = arrays[name].load()
    if values.dtype.kind == "b":
        raise InputError("it holds true or false; give gains")
    return values


def _check_shape(shape: tuple[int, ...], axes: Sequence[str]) -> None:
    """Axes of length one may be missing at the end, as MATLAB drops them."""
    length = dict.fromkeys(AXES, 1) | dict(zip(axes, shape, strict=False))
    if not 2 <= len(shape) <= len(axes) or length["tx"] != length["rx"] or 0 in shape:
        raise InputError(
            f"its shape {shape} does not fit --axes {'-'.join(axes)}; name every axis, with tx and rx of one length"
        )
    Size(length["channel"], length["tx"], 1).check_fits(length["instance"])
