"""Reading and writing an instance file in the format that its suffix names."""

import os
from importlib import import_module
from itertools import groupby
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.instance import Instance
from ..radio.plausibility import warn_about, warn_about_instances, warn_once
from ..support.atomic import replacing
from ..support.damage import reading
from .keys import NoInstancesError
from .values import instance_of_keys, keys_of

_MODULES = {".json": "json_file", ".npz": "npz_file", ".mat": "mat_file"}
"""Each has `read(path)` and `write(file, instance)`. They load on first use, as SciPy and h5py are slow to import."""
_FOREIGN_SUFFIXES = (
    ".npy",
    ".h5",
    ".hdf5",
    ".hdf",
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".gz",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
)
_JUDGED_BATCHES = 3
"""A slip of units is in every batch of a file, and one warning for each would bury the rest."""


def check_format(path: Path) -> None:
    if path.suffix.lower() not in _MODULES:
        raise InputError(f"{path} has no known suffix; an instance file ends in {', '.join(_MODULES)}")


def _format(path: Path) -> ModuleType:
    check_format(path)
    return import_module(f".{_MODULES[path.suffix.lower()]}", __package__)


def make_instance(**keys: Any) -> Instance:
    """Build an `Instance` from the keys of an instance file, with the checks and warnings of a file.

    These keys are required. For B instances, put an axis of length B in front of all four gains.

    | Key | Shape | Holds |
    |---|---|---|
    | `cu_to_bs` | `[C]` | linear power gains from each CU to the base station |
    | `group_to_bs` | `[C, G]` | from each group's transmitter to the base station |
    | `cu_to_rx` | `[C, G, R]` | from each CU to each receiver |
    | `group_to_rx` | `[C, G, G, R]` | `[k, j, g, r]` is from transmitter j to receiver r of group g, on channel k |
    | `noise_w`, `bandwidth_hz` | a number | per channel |
    | `cu_max_power_w`, `group_max_power_w` | a number, or one per link | the largest powers |
    | `cu_min_sinr_db`, `group_min_sinr_db` | a number, or one per link | the thresholds, or `None` for none |

    Args:
        **keys: Arrays, lists or numbers: those above and any optional key of a file, such as `receivers`, or the mean
            gains and `csi`; or the keys of a unicast file.

    Raises:
        InputError: If a key is missing or unknown, or has a wrong shape or a value out of range.
    """
    instance = instance_of_keys(keys)
    warn_about_instances(instance)
    return instance


def read_instances(path: str | Path) -> list[Instance]:
    """Read an instance file. Values that look like a slip of units get a warning from the logger `d2d_gym`.

    Args:
        path: A `.json`, `.npz` or `.mat` file.

    Returns:
        The file's batches, in order. Consecutive instances of equal size and limits make one batch.

    Raises:
        InputError: If the file cannot be read, or holds no valid instances.
    """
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
                raise NoInstancesError(f"an instance file ends in {', '.join(_MODULES)}")
            parts = _format(path).read(path)
        except NoInstancesError as error:
            from .importing.hint import import_line

            raise InputError(f"{error}. {import_line(path)}") from None
    runs = (list(run) for _, run in groupby(parts, _batch_key))
    return [run[0] if len(run) == 1 else Instance.join(run) for run in runs]


def _batch_key(part: Instance) -> object:
    """What the instances of a batch have in common. Their weights, caps and limits per link may differ."""
    shared = [None if isinstance(limit, np.ndarray) else limit for limit in part.limits]
    absent = [each is None for each in (part.previous_channel, part.mean_gains, part.csi_mask)]
    return part.size, shared, absent, part.utility.rate_model


def check_room(path: str | Path, example: Instance, count: int) -> None:
    """Refuse `count` instances like those of `example` if the format of `path` cannot hold them."""
    example.size.check_fits(count, blocks=1 if example.mean_gains is None else 2)
    if check := getattr(_format(Path(path)), "check_room", None):
        check(example, count)


def write_instances(path: str | Path, instance: Instance) -> None:
    """Write a batch that `read_instances` gives back exactly, but for what a file has no place for.

    That is any `past_gains`, `queues`, `payloads` and `neighbours`. Leaving out queues or payloads gives a warning.

    Args:
        path: A file whose suffix sets the format: `.json`, `.npz` or `.mat`. An older file there is replaced, or kept
            if writing fails.
        instance: One batch. `Instance.join` makes one from several.

    Raises:
        InputError: If the suffix is unknown, the batch is invalid or too large, or the file cannot be written.
    """
    path = Path(os.path.expanduser(path))  # noqa: PTH111
    file_format = _format(path)
    if not isinstance(instance, Instance):
        raise InputError(f"write_instances takes one Instance, not a {type(instance).__name__}; see Instance.join")
    for part in ("queues", "payloads"):
        if getattr(instance, part) is not None:
            warn_once(f"an instance file has no place for {part}, so they are left out")
    try:
        checked = instance_of_keys(keys_of(instance))
        check_room(path, checked, len(checked))
        with replacing(path) as temporary, temporary.open("wb") as file:
            file_format.write(file, checked)
    except InputError as error:
        message = str(error)
        raise InputError(message if message.startswith("cannot write") else f"cannot write {path}: {message}") from None
