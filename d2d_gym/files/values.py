"""Between the keys of a file and an Instance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..limits import NO_LIMIT
from ..support.text import check_version
from .keys import FORMAT_VERSION, GAIN_AXES, PER_GROUP, Entry, blank_of, check_keys, in_memory, is_note
from .numbers import check_numeric, one_number, per_link_values, real_values, whole_number
from .shapes import Layout, find_layout
from .terms import TermReader, keys_of_terms

MAX_GAIN = 1e10
"""+100 dB, the most that an observation can show."""


def instance_of_keys(keys: Mapping[str, Any]) -> Instance:
    return instance_from({key: in_memory(value, blank_of(key)) for key, value in keys.items() if not is_note(key)})


def instance_from(entries: Mapping[str, Entry]) -> Instance:
    """The checked Instance. No array is loaded before its shape is known to be right and within the limits."""
    if (version := one_number(entries, "format_version")) is not None:
        check_version(int(version) if version.is_integer() else version, FORMAT_VERSION, "the content")
    check_keys(entries)
    for key, entry in entries.items():
        check_numeric(key, entry)
    layout = find_layout(
        {key: entries[key].shape for key in GAIN_AXES}, whole_number(entries, "instance_count", NO_LIMIT)
    )
    channels, groups, slots = layout.size
    receivers = _per_group(entries, "receivers", layout, 1, slots)
    if receivers is None:
        receivers = np.full((layout.instances, groups), slots, np.int64)
    previous = _per_group(entries, "previous_channel", layout, -1, channels - 1)
    terms = TermReader(entries, layout)
    limits, utility = terms.limits(np.arange(slots) < receivers[..., None]), terms.utility()
    instance = Instance(np.zeros((layout.instances, *layout.size.shape)), receivers, limits, previous, utility)
    _fill_gains(instance, entries, layout)
    return instance


def keys_of(instance: Instance) -> dict[str, Any]:
    """What `instance_of_keys` needs to give `instance` back exactly. Arrays have the instance axis."""
    instance = instance.checked() if instance.per_link else instance
    keys = {"format_version": FORMAT_VERSION if instance.per_link else 1} | keys_of_terms(instance)
    arrays = {key: getattr(instance, key) for key in (*PER_GROUP, *GAIN_AXES)}
    return keys | {key: array for key, array in arrays.items() if array is not None}


def _per_group(entries: Mapping[str, Entry], key: str, layout: Layout, low: int, high: int) -> np.ndarray | None:
    """[N, G] whole numbers, from one row for all instances or a row for each."""
    if key not in entries or not entries[key].size:
        return None
    values = per_link_values(key, entries[key], layout, "G")
    good = (values >= low) & (values <= high) & (values == np.round(values))
    if not good.all():
        raise InputError(f"{key} holds {values[~good][0]:g}; these gains allow whole numbers from {low} to {high}")
    return values.astype(np.int64, order="C")


def _fill_gains(instance: Instance, entries: Mapping[str, Entry], layout: Layout) -> None:
    gains, used = instance.gains, instance.used.reshape(len(instance), 1, 1, -1)
    blocks = gains[:, :, :1, :1], gains[:, :, 1:, :1], gains[:, :, :1, 1:], gains[:, :, 1:, 1:]
    for (key, axes), block in zip(GAIN_AXES.items(), blocks, strict=True):
        np.copyto(block, real_values(key, entries[key]).reshape(block.shape), where=used if "R" in axes else True)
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
