"""Between the keys of a file and an Instance, with every check of the values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..instance import NO_LIMIT, Instance, Limits
from ..scenario import MAX_DB, MIN_NOISE_DBM
from ..support.text import check_version
from ..support.units import db_to_ratio, dbm_to_w, ratio_to_db
from .keys import (
    FORMAT_VERSION,
    GAIN_AXES,
    NO_VALUE,
    PER_GROUP,
    THRESHOLDS,
    Entry,
    check_keys,
    in_memory,
    is_note,
)
from .shapes import MAX_COUNT, Layout, find_layout, fits

MAX_GAIN = 1e10
"""+100 dB, the most that an observation can show."""
_WATTS = "in watts, not dBm"
_RANGES = {
    "noise_w": (dbm_to_w(MIN_NOISE_DBM), dbm_to_w(MAX_DB), _WATTS),
    "bandwidth_hz": (1e-3, 1e15, "in Hz"),
    "cu_max_power_w": (dbm_to_w(-MAX_DB), dbm_to_w(MAX_DB), _WATTS),
    "group_max_power_w": (dbm_to_w(-MAX_DB), dbm_to_w(MAX_DB), _WATTS),
}


def instance_of_keys(keys: Mapping[str, Any]) -> Instance:
    return instance_from({key: in_memory(value) for key, value in keys.items() if not is_note(key)})


def instance_from(entries: Mapping[str, Entry]) -> Instance:
    """The checked Instance. No array is loaded before its shape is known to be right and within the limits."""
    if (version := _number(entries, "format_version")) is not None:
        check_version(int(version) if version.is_integer() else version, FORMAT_VERSION, "the content")
    check_keys(entries)
    for key, entry in entries.items():
        _check_numeric(key, entry)
    layout = find_layout({key: entries[key].shape for key in GAIN_AXES}, _whole(entries, "instance_count", NO_LIMIT))
    limits = _limits(entries)
    channels, groups, slots = layout.size
    receivers = _per_group(entries, "receivers", layout, 1, slots)
    if receivers is None:
        receivers = np.full((layout.instances, groups), slots, np.int64)
    previous = _per_group(entries, "previous_channel", layout, -1, channels - 1)
    instance = Instance(np.zeros((layout.instances, *layout.size.shape)), receivers, limits, previous)
    _fill_gains(instance, entries, layout)
    return instance


def keys_of(instance: Instance) -> dict[str, Any]:
    """What `instance_of_keys` needs to give `instance` back exactly. Arrays have the instance axis."""
    limits = instance.limits
    keys: dict[str, Any] = {"format_version": FORMAT_VERSION} | {key: float(getattr(limits, key)) for key in _RANGES}
    for key, ratio in zip(THRESHOLDS, (float(limits.cu_min_sinr), float(limits.group_min_sinr)), strict=True):
        db = round(ratio_to_db(ratio), 10) if ratio > 0 else math.nan
        keys[key] = db if ratio else None
        if ratio and db_to_ratio(db) != ratio:
            keys[_exact(key)] = ratio
    if limits.max_groups_per_channel != NO_LIMIT:
        keys["max_groups_per_channel"] = int(limits.max_groups_per_channel)
    if limits.rate_per_receiver:
        keys["rate_per_receiver"] = True
    if limits.switch_cost:
        keys["switch_cost"] = float(limits.switch_cost)
    arrays = {key: getattr(instance, key) for key in (*PER_GROUP, *GAIN_AXES)}
    return keys | {key: array for key, array in arrays.items() if array is not None}


def _check_numeric(key: str, entry: Entry) -> None:
    if entry.fault:
        raise InputError(f"{key} {entry.fault}")


def _real(key: str, entry: Entry) -> np.ndarray:
    values = entry.load()
    if values.dtype.kind == "c":
        mend = "these look like amplitudes, so give the power gains abs(h)^2" if key in GAIN_AXES else "give real ones"
        raise InputError(f"{key} holds complex numbers; {mend}")
    if values.dtype.kind == "b" and key != "rate_per_receiver":
        raise InputError(f"{key} holds true or false; give numbers")
    return values


def _number(entries: Mapping[str, Entry], key: str) -> float | None:
    """A key's one value, or None if it is absent or empty."""
    if key not in entries:
        return None
    entry = entries[key]
    _check_numeric(key, entry)
    if entry.size > 1:
        raise InputError(f"{key} has shape {entry.shape}; give one number, which holds for all channels and groups")
    return float(_real(key, entry).item()) if entry.size else None


def _whole(entries: Mapping[str, Entry], key: str, most: int) -> int | None:
    value = _number(entries, key)
    if value is None or value == math.inf:
        return None
    if not (1 <= value <= most and value.is_integer()):
        raise InputError(f"{key} is {value:g}; give a whole number from 1 to {most:,}, or leave it out")
    return int(value)


def _in_range(entries: Mapping[str, Entry], key: str) -> float:
    value, (low, high, unit) = _number(entries, key), _RANGES[key]
    if value is None or not low * (1 - 1e-12) <= value <= high * (1 + 1e-12):
        raise InputError(f"{key} is {'empty' if value is None else value}; give it {unit}, from {low:g} to {high:g}")
    return value


def _exact(key: str) -> str:
    return key.removesuffix("_db") + "_exact"


def _threshold(entries: Mapping[str, Entry], key: str) -> float:
    db, exact = _number(entries, key), _number(entries, _exact(key))
    if db is not None and db != -math.inf and not abs(db) <= MAX_DB:
        raise InputError(f"{key} is {db:g}; give dB from {-MAX_DB} to {MAX_DB}, or for no threshold {NO_VALUE}")
    ratio = 0.0 if db is None else db_to_ratio(db)
    if exact is not None and not math.isclose(exact, ratio, rel_tol=1e-9):
        raise InputError(f"{_exact(key)} is {exact:g}, which disagrees with {key}; remove {_exact(key)}")
    return ratio if exact is None else exact


def _limits(entries: Mapping[str, Entry]) -> Limits:
    per_receiver, switch_cost = (_number(entries, key) or 0.0 for key in ("rate_per_receiver", "switch_cost"))
    if per_receiver not in (0, 1):
        raise InputError(f"rate_per_receiver is {per_receiver:g}; give true or false")
    if not 0 <= switch_cost <= 1:
        raise InputError(f"switch_cost is {switch_cost:g}; give a share of a block, from 0 to 1")
    return Limits(
        noise_w=_in_range(entries, "noise_w"),
        bandwidth_hz=_in_range(entries, "bandwidth_hz"),
        cu_max_power_w=_in_range(entries, "cu_max_power_w"),
        group_max_power_w=_in_range(entries, "group_max_power_w"),
        cu_min_sinr=_threshold(entries, "cu_min_sinr_db"),
        group_min_sinr=_threshold(entries, "group_min_sinr_db"),
        max_groups_per_channel=_whole(entries, "max_groups_per_channel", MAX_COUNT) or NO_LIMIT,
        rate_per_receiver=bool(per_receiver),
        switch_cost=switch_cost,
    )


def _per_group(entries: Mapping[str, Entry], key: str, layout: Layout, low: int, high: int) -> np.ndarray | None:
    """[N, G] whole numbers, from one row for all instances or a row for each."""
    if key not in entries or not entries[key].size:
        return None
    entry, groups = entries[key], layout.size.groups
    if not fits(entry.shape, (groups,)) and not fits(entry.shape, layout.shape("G")):
        each = f", or [N, G] = {layout.shape('G')}" if layout.lead else ""
        raise InputError(f"{key} has shape {entry.shape}; give one number per group: [G] = ({groups},){each}")
    values = _real(key, entry).reshape(-1, groups)
    good = (values >= low) & (values <= high) & (values == np.round(values))
    if not good.all():
        raise InputError(f"{key} holds {values[~good][0]:g}; these gains allow whole numbers from {low} to {high}")
    return np.broadcast_to(values, (layout.instances, groups)).astype(np.int64, order="C")


def _fill_gains(instance: Instance, entries: Mapping[str, Entry], layout: Layout) -> None:
    gains, used = instance.gains, instance.used.reshape(len(instance), 1, 1, -1)
    blocks = gains[:, :, :1, :1], gains[:, :, 1:, :1], gains[:, :, :1, 1:], gains[:, :, 1:, 1:]
    for (key, axes), block in zip(GAIN_AXES.items(), blocks, strict=True):
        np.copyto(block, _real(key, entries[key]).reshape(block.shape), where=used if "R" in axes else True)
        if not (block.min() >= 0 and block.max() <= MAX_GAIN):
            raise _bad_gain(key, block.reshape(layout.shape(axes)))


def _bad_gain(key: str, gains: np.ndarray) -> InputError:
    index = np.unravel_index(((gains >= 0) & (gains <= MAX_GAIN)).argmin(), gains.shape)
    value = gains[index]
    if np.isnan(value):
        mend = "give 0 where there is no link, and mark unused receiver slots with receivers"
    elif value < 0:
        mend = "gains are linear power ratios, so convert from dB with 10^(x/10)"
    else:
        mend = f"gains are linear power ratios of at most {MAX_GAIN:g} (+100 dB), so scale them and noise_w down alike"
    shown = "NaN" if np.isnan(value) else f"{value:g}"
    return InputError(f"{key} holds {shown} at {[int(i) for i in index]}, counting from 0; {mend}")
