"""A unicast file: a matrix of gains among K links. It stands for a cell with K groups of one receiver, and no CU."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError, spelt
from ..problem.instance import Size
from .keys import GAIN_AXES, OPTIONAL, REQUIRED, Entry, NoInstancesError, check_keys, in_memory
from .numbers import MAX_GAIN, bad_gain, check_numeric, real_values, whole_number
from .shapes import MAX_COUNT

AXES = ("tx-rx", "rx-tx")
_REQUIRED = ("gains", "gain_axes", "noise_w", "bandwidth_hz", "group_max_power_w")
_OPTIONAL = (
    *("channels", "group_min_sinr_db", "group_min_sinr_exact", "group_max_sinr_db", "group_max_sinr_exact"),
    *("group_weight", "rx_noise_w", "max_groups_per_channel", "previous_channel", "switch_cost", "format_version"),
    "rate_model",
)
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
    Size(channels, links, 1).check_fits(count)
    gains = real_values("gains", entry)
    if not (gains.min() >= 0 and gains.max() <= MAX_GAIN):
        raise bad_gain("gains", gains)
    gains = (gains.swapaxes(-1, -2) if receiver_first else gains).reshape(count, 1, links, links)
    keys = cell_gains(np.broadcast_to(gains, (count, channels, links, links)))
    implied = keys | NO_CU | {"group_min_sinr_db": None, "instance_count": count}
    own = {key: entry for key, entry in entries.items() if key not in ("gains", "gain_axes", "channels")}
    return {key: in_memory(value) for key, value in implied.items()} | own


def _receiver_first(entry: Entry | None) -> bool:
    if entry is None or (axes := spelt((entry.word or "").strip(), AXES)) is None:
        found = "is missing" if entry is None else f"is {entry.word!r:.40}" if entry.word else "is no plain text"
        raise InputError(
            f"gain_axes {found}; give 'tx-rx' if gains[j, i] is from transmitter j to receiver i, or 'rx-tx' if it is "
            "from i to j (in MATLAB, in single quotes)"
        )
    return axes == "rx-tx"
