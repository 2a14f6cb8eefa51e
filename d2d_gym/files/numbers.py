"""Loading the value of one key, once its header has passed."""

import math
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from .keys import GAIN_AXES, KNOWN, MEANS, Entry
from .shapes import BatchShape, fits

MAX_GAIN = 1e10
"""+100 dB, the most that an observation can show."""
_PER_LINK_INSTEAD = {"noise_w": ", and the noise of the groups' receivers as rx_noise_w"}


def check_numeric(key: str, entry: Entry) -> None:
    if entry.fault:
        raise InputError(f"{key} {entry.fault}")


def real_values(key: str, entry: Entry) -> np.ndarray:
    values = entry.load()
    if values.dtype.kind == "c":
        is_gain = key in (*GAIN_AXES, *MEANS, "gains", "mean_gains")
        remedy = "these look like amplitudes, so give the power gains abs(h)^2" if is_gain else "give real ones"
        raise InputError(f"{key} holds complex numbers; {remedy}")
    if values.dtype.kind == "b" and key not in ("rate_per_receiver", "csi_mask", *KNOWN):
        raise InputError(f"{key} holds true or false; give numbers")
    return values


def one_number(entries: Mapping[str, Entry], key: str) -> float | None:
    """A key's one value, or None if it is absent or empty."""
    if key not in entries:
        return None
    entry = entries[key]
    check_numeric(key, entry)
    if entry.size > 1:
        raise InputError(f"{key} has shape {entry.shape}; give one number{_PER_LINK_INSTEAD.get(key, '')}")
    return float(real_values(key, entry).item()) if entry.size else None


def whole_number(entries: Mapping[str, Entry], key: str, most: int) -> int | None:
    value = one_number(entries, key)
    if value is None or value == math.inf:
        return None
    if not (1 <= value <= most and value.is_integer()):
        raise InputError(f"{key} is {value:g}; give a whole number from 1 to {most:,}, or leave it out")
    return int(value)


def per_link_values(key: str, entry: Entry, layout: BatchShape, axis: str) -> np.ndarray:
    """[N, C] or [N, G], as `axis` says, from one row for all instances or a row for each."""
    shape = layout.shape(axis)
    if not fits(entry.shape, shape[-1:]) and not fits(entry.shape, shape):
        each = f", or {layout.names(axis)} = {shape}" if layout.lead else ""
        link = "group" if axis == "G" else "CU"
        raise InputError(f"{key} has shape {entry.shape}; give one number per {link}: [{axis}] = {shape[-1:]}{each}")
    return np.broadcast_to(real_values(key, entry).reshape(-1, shape[-1]), (layout.instances, shape[-1]))


def bad_gain(key: str, gains: np.ndarray) -> InputError:
    index = np.unravel_index(((gains >= 0) & (gains <= MAX_GAIN)).argmin(), gains.shape)
    value = gains[index]
    if np.isnan(value):
        remedy = "give 0 where there is no link" + (
            ", and mark unused receiver slots with receivers" * (not key.endswith("gains"))
        )
    elif value < 0:
        remedy = "gains are linear power ratios, so convert from dB with 10^(x/10)"
    else:
        remedy = (
            f"gains are linear power ratios of at most {MAX_GAIN:g} (+100 dB), so scale them and noise_w down alike"
        )
    shown = "NaN" if np.isnan(value) else f"{value:g}"
    return InputError(f"{key} holds {shown} at {[int(i) for i in index]}, counting from 0; {remedy}")
