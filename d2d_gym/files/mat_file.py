"""MATLAB's v5 format, which `save -v6` and `save -v7` write. v7.3 files are passed on."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import io, sparse

from ..errors import InputError
from ..problem.instance import MAX_GAINS, Instance
from ..support.damage import decoding
from .keys import KNOWN, MAX_WORD, Entry, class_fault, in_memory, is_note, word_of
from .mat_tags import HEADER_BYTES, alone, check_tags, opened, variable_header, variable_starts
from .values import instance_from, keys_of

MAX_STRUCT_BYTES = 8 * MAX_GAINS + 1_000_000
"""A v5 header does not show a struct's fields, so a struct is limited by its unpacked bytes."""
_KIND = "a MATLAB file"


def read(path: Path) -> list[Instance]:
    with variables(path) as entries:
        return [instance_from(entries)]


@contextmanager
def variables(path: Path, struct_name: str | None = None) -> Iterator[dict[str, Entry]]:
    """The file's variables; or the fields of the struct that is named, or that is all that the file holds."""
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if order is None:
            raise InputError("it is not a MATLAB v5 or v7.3 file; save it again with save(file, ..., '-v7')")
        if struct.unpack(order + "H", header[124:126])[0] == 0x0200:
            from . import mat73_file

            with mat73_file.variables(path, struct_name) as entries:
                yield entries
        else:
            yield _entries(file, order, struct_name)


def _entries(file: BinaryIO, order: str, struct_name: str | None) -> dict[str, Entry]:
    with decoding(_KIND):
        headers = {start: variable_header(file, order, start) for start in variable_starts(file, order)}
    variables = {name: (shape, kind, start) for start, (name, shape, kind) in headers.items() if not is_note(name)}
    if struct_name in variables:
        variables = {struct_name: variables[struct_name]}

    def load(name: str, most_bytes: int, too_large: str) -> np.ndarray:
        _, kind, start = variables[name]
        with decoding(_KIND):
            take, length = opened(file, order, start)
            if length > most_bytes:
                raise InputError(too_large)
            check_tags(take, order, length)
            values = io.loadmat(alone(file, order, start))[name]
            return values.astype(bool) if kind == "logical" else values

    entries = {}
    for name, (shape, kind, _) in variables.items():
        if kind == "struct" and len(variables) == 1 and shape == (1, 1):
            remedy = f"save its fields as variables, with save(file, '-struct', '{name}')"
            record = load(name, MAX_STRUCT_BYTES, f"struct {name} passes {MAX_STRUCT_BYTES:,} bytes; {remedy}")
            return {key: _field(record[key][0, 0]) for key in record.dtype.names or () if not is_note(key)}
        if kind == "struct" and len(variables) == 1:
            raise InputError(f"{name} {class_fault('struct array')}")
        most_bytes = 16 * math.prod(shape) + 4096
        too_large = f"it is damaged ({name} is larger than its header says); save or copy it again"
        word = word_of(load(name, most_bytes, too_large)) if kind == "char" and math.prod(shape) <= MAX_WORD else None
        entries[name] = Entry(shape, partial(load, name, most_bytes, too_large), class_fault(kind), word)
    return entries


def _field(value: Any) -> Entry:
    if sparse.issparse(value) or value.dtype.kind not in "iufc":
        fault = class_fault("sparse" if sparse.issparse(value) else "cell, char, struct or object")
        return Entry((), value.copy, fault, word_of(value) if value.dtype.kind == "U" else None)
    return in_memory(value)


def write(file: BinaryIO, instance: Instance) -> None:
    keys = keys_of(instance)
    if instance.size == (1, 1, 1):  # MATLAB would drop the axes that tell instances from channels
        keys["instance_count"] = len(instance)
    others = {key: keys.pop(key) for key in list(keys) if isinstance(keys[key], str) or key in KNOWN}
    doubles = {key: np.empty((0, 0)) if value is None else np.asarray(value, float) for key, value in keys.items()}
    io.savemat(file, doubles | others, do_compression=True)
