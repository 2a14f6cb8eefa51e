"""MATLAB's v7.3 format: HDF5, with each array's axes in reverse order."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..support.damage import decoding
from .hdf5_file import ELSEWHERE, has_huge_chunks, holds_numbers, is_elsewhere, values_of
from .keys import MAX_WORD, Entry, class_fault, is_note

_KIND = "a MATLAB v7.3 file"


@contextmanager
def variables(path: Path, struct_name: str | None) -> Iterator[dict[str, Entry]]:
    with decoding(_KIND):
        file = h5py.File(path, "r")
    with file:
        with decoding(_KIND):
            members = _members(file)
            if struct_name in members:
                members = {struct_name: members[struct_name]}
            if len(members) == 1:
                (only,) = members.values()
                if isinstance(only, h5py.Group) and _class(only) == "struct":
                    members = _members(only)
                    if members and all(map(_is_per_element, members.values())):
                        raise InputError(f"{only.name[1:]} {class_fault('struct array')}")
            entries = {name: _entry(variable) for name, variable in members.items()}
        yield entries


def _members(group: h5py.Group) -> dict[str, Any]:
    """The variables of a group. A link is refused before it is followed."""
    members = {}
    for name in group:
        if name.startswith("#") or is_note(name):
            continue
        member = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if member is None or (isinstance(member, h5py.Dataset) and is_elsewhere(member)):
            raise InputError(f"{name!r} {ELSEWHERE}")
        members[name] = member
    return members


def _class(variable: Any) -> str:
    name = variable.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _is_per_element(field: Any) -> bool:
    """A struct array's field holds a reference per element, and has no class."""
    return isinstance(field, h5py.Dataset) and not _class(field) and h5py.check_dtype(ref=field.dtype) is not None


def _entry(variable: Any) -> Entry:
    kind, load = _class(variable), partial(_load, variable)
    if not isinstance(variable, h5py.Dataset):
        return Entry((), load, class_fault("sparse" if "MATLAB_sparse" in variable.attrs else "struct"))
    if not kind:
        return Entry((), load, "has no MATLAB_class, so the order of its axes is unknown; save it from MATLAB")
    if fault := class_fault(kind):
        is_word = (
            kind == "char" and variable.dtype == "<u2" and math.prod(variable.chunks or variable.shape) <= MAX_WORD
        )
        word = variable[()].tobytes().decode("utf-16-le", "replace") if is_word and variable.size <= MAX_WORD else None
        return Entry((), load, fault, word)
    if variable.attrs.get("MATLAB_empty"):
        return Entry((0, 0), load)
    if not holds_numbers(variable) or has_huge_chunks(variable):
        raise ValueError(f"{variable.name} is not stored as MATLAB stores numbers")
    return Entry(variable.shape[::-1], load)


def _load(variable: h5py.Dataset) -> np.ndarray:
    with decoding(_KIND):
        values = values_of(variable).T
        return values.astype(bool) if _class(variable) == "logical" else values
