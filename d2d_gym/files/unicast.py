"""A unicast file: a matrix of gains among K links. It stands for a cell with K groups of one receiver, and no CU."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, spelt
from ..problem.instance import Size
from .gains import as_mask, check_one_mask, is_given
from .keys import GAIN_AXES, KNOWN, MEANS, OPTIONAL, REQUIRED, Entry, NoInstancesError, check_keys, in_memory
from .numbers import MAX_GAIN, bad_gain, check_numeric, real_values, whole_number
from .shapes import MAX_COUNT, fits

AXES = ("tx-rx", "rx-tx")
_REQUIRED = ("gains", "gain_axes", "noise_w", "bandwidth_hz", "group_max_power_w")
_OPTIONAL = (
    *("channels", "group_min_sinr_db", "group_min_sinr_exact", "group_max_sinr_db", "group_max_sinr_exact"),
    *("group_weight", "rx_noise_w", "max_groups_per_channel", "previous_channel", "switch_cost", "format_version"),
    *("rate_model", "mean_gains", "csi_mask", "csi"),
)
_MATRICES = {"gains": GAIN_AXES, "mean_gains": MEANS, "csi_mask": KNOWN}
"""Each matrix, with the keys of its four parts in a cell."""
NO_CU = {"cu_max_power_w": 1.0, "cu_min_sinr_db": None}
"""With these terms and no gains, a channel has no CU."""


def cell_gains(gains: np.ndarray) -> dict[str, np.ndarray]:
    """The four gains of a cell, from those among its links as [N, C, transmitter, receiver]."""
    count, channels, links, _ = gains.shape
    shapes = (count, channels), (count, channels, links), (count, channels, links, 1)
    return dict(zip(GAIN_AXES, (*(np.broadcast_to(0.0, shape) for shape in shapes), gains[..., None]), strict=True))


def as_cell(entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """The entries of the instance file that says the same."""
    for key in entries:
        if key in (*REQUIRED, *OPTIONAL) and key not in (*_REQUIRED, *_OPTIONAL):
            raise InputError(f"{key} has no place beside gains, whose links have one receiver and no CU; remove one")
    if "gain_axes" not in entries and not entries.keys() & {"noise_w", "bandwidth_hz", "group_max_power_w"}:
        raise NoInstancesError("it has gains, but neither gain_axes nor noise_w, bandwidth_hz and group_max_power_w")
    receiver_first = _receiver_first(entries.get("gain_axes"))
    check_keys(entries, _REQUIRED, _OPTIONAL)
    entry, channels = entries["gains"], whole_number(entries, "channels", MAX_COUNT) or 1
    check_numeric("gains", entry)
    if len(entry.shape) not in (2, 3) or entry.shape[-1] != entry.shape[-2] or not entry.size:
        raise NoInstancesError(f"gains has shape {entry.shape}; it must be [K, K], or [N, K, K] for N instances")
    links = entry.shape[-1]
    count = entry.size // links**2
    matrices = [key for key in _MATRICES if is_given(entries, key)]
    masks = [key for key in ("csi", "csi_mask") if is_given(entries, key)]
    check_one_mask(entries, masks, None if "mean_gains" in matrices else "mean_gains")
    Size(channels, links, 1).check_fits(count, blocks=2 if "mean_gains" in matrices else 1)
    implied: dict[str, Any] = NO_CU | {"group_min_sinr_db": None, "instance_count": count}
    for key in matrices:
        matrix = _matrix(key, entries[key], entry.shape)
        matrix = (matrix.swapaxes(-1, -2) if receiver_first else matrix).reshape(-1, 1, links, links)
        parts = cell_gains(np.broadcast_to(matrix, (count, channels, links, links)))
        implied.update(zip(_MATRICES[key], parts.values(), strict=True))
    own = {key: entry for key, entry in entries.items() if key not in (*_MATRICES, "gain_axes", "channels")}
    return {key: in_memory(value) for key, value in implied.items()} | own


def _matrix(key: str, entry: Entry, shape: tuple[int, ...]) -> np.ndarray:
    """The checked values of a key that has the `shape` of the gains, with or without the instance axis."""
    check_numeric(key, entry)
    if not (fits(entry.shape, shape) or fits(entry.shape, shape[-2:])):
        raise InputError(f"{key} has shape {entry.shape}; give that of gains, {shape}, or one [K, K] for all instances")
    values = real_values(key, entry).reshape(shape if entry.size == math.prod(shape) else shape[-2:])
    if key == "csi_mask":
        return as_mask(key, values)
    if not (values.min() >= 0 and values.max() <= MAX_GAIN):
        raise bad_gain(key, values)
    return values


def _receiver_first(entry: Entry | None) -> bool:
    if entry is None or (axes := spelt((entry.word or "").strip(), AXES)) is None:
        found = "is missing" if entry is None else f"is {entry.word!r:.40}" if entry.word else "is no plain text"
        raise InputError(
            f"gain_axes {found}; give 'tx-rx' if gains[j, i] is from transmitter j to receiver i, or 'rx-tx' if it is "
            "from i to j (in MATLAB, in single quotes)"
        )
    return axes == "rx-tx"
