"""Reading and writing an instance file in the format that its suffix names."""

import os
from importlib import import_module
from itertools import groupby
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..radio.plausibility import warn_about, warn_about_instances
from ..support.atomic import replacing
from ..support.damage import reading
from .keys import ForeignFileError
from .values import instance_of_keys, keys_of

_MODULES = {".json": "json_file", ".npz": "npz_file", ".mat": "mat_file"}
"""Each has `read(path)` and `write(file, instance)`. They load on first use, as SciPy and h5py are slow to import."""
_FOREIGN_SUFFIXES = (".npy", ".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xlsm", ".xls", ".ods")
_JUDGED_BATCHES = 3
"""A slip of units is in every batch of a file, and one warning for each would bury the rest."""


def check_format(path: Path) -> None:
    if path.suffix.lower() not in _MODULES:
        raise InputError(f"{path} has no known suffix; an instance file ends in {', '.join(_MODULES)}")


def _format(path: Path) -> ModuleType:
    check_format(path)
    return import_module(f".{_MODULES[path.suffix.lower()]}", __package__)


def make_instance(**keys: Any) -> Instance:
    """An Instance from the keys of an instance file, as arrays, lists or numbers, with the checks of a file."""
    instance = instance_of_keys(keys)
    warn_about_instances(instance)
    return instance


def read_instances(path: str | Path) -> list[Instance]:
    """The batches of a file, in order. Consecutive instances of equal size and limits make one batch."""
    batches = _read(path)
    warn_about(path, batches[:_JUDGED_BATCHES])
    return batches


def holds_instances(path: Path) -> bool:
    try:
        return bool(_format(path).read(path))
    except (InputError, OSError):
        return False


def _read(path: str | Path) -> list[Instance]:
    path = Path(os.path.expanduser(path))  # noqa: PTH111  (Path.expanduser raises on a name such as ~draft.json)
    with reading(path):
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError("it is empty; save or copy it again")
        try:
            if path.suffix.lower() in _FOREIGN_SUFFIXES:
                raise ForeignFileError(f"an instance file ends in {', '.join(_MODULES)}")
            parts = _format(path).read(path)
        except ForeignFileError as error:
            from .importing.hint import import_line

            raise InputError(f"{error}. {import_line(path)}") from None
    runs = (list(run) for _, run in groupby(parts, _batch_key))
    return [run[0] if len(run) == 1 else Instance.join(run) for run in runs]


def _batch_key(part: Instance) -> object:
    """What the instances of a batch have in common. Their weights, caps and limits per link may differ."""
    shared = [None if isinstance(limit, np.ndarray) else limit for limit in part.limits]
    return part.size, shared, part.previous_channel is None, part.utility.rate_model


def check_room(path: str | Path, example: Instance, count: int) -> None:
    """Refuse `count` instances like those of `example` if the format of `path` cannot hold them."""
    example.size.check_fits(count)
    if check := getattr(_format(Path(path)), "check_room", None):
        check(example, count)


def write_instances(path: str | Path, instance: Instance) -> None:
    """Write a batch that `read_instances` gives back exactly. If this fails, an older file at `path` is kept."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111
    file_format = _format(path)
    if not isinstance(instance, Instance):
        raise InputError(f"write_instances takes one Instance, not a {type(instance).__name__}; see Instance.join")
    try:
        checked = instance_of_keys(keys_of(instance))
        check_room(path, checked, len(checked))
        with replacing(path) as temporary, temporary.open("wb") as file:
            file_format.write(file, checked)
    except InputError as error:
        message = str(error)
        raise InputError(message if message.startswith("cannot write") else f"cannot write {path}: {message}") from None
