"""Between the keys of a file and an Instance."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.instance import Instance
from ..problem.limits import NO_LIMIT
from ..support.text import check_version
from .gains import check_csi_keys, keys_of_gains, read_gains, with_csi
from .keys import (
    FORMAT_VERSION,
    GAIN_AXES,
    KNOWN,
    MEANS,
    PER_GROUP,
    Entry,
    NoInstancesError,
    blank_of,
    check_keys,
    in_memory,
    is_note,
)
from .numbers import check_numeric, one_number, per_link_values, whole_number
from .shapes import BatchShape, find_layout
from .terms import TermReader, keys_of_terms
from .unicast import as_cell


def instance_of_keys(keys: Mapping[str, Any]) -> Instance:
    return instance_from({key: in_memory(value, blank_of(key)) for key, value in keys.items() if not is_note(key)})


def instance_from(entries: Mapping[str, Entry]) -> Instance:
    """The checked Instance. No array is loaded before its shape is known to be right and within the limits."""
    if (version := one_number(entries, "format_version")) is not None:
        check_version(int(version) if version.is_integer() else version, FORMAT_VERSION, "the content")
    if {"nodes", "format_version"} <= entries.keys():
        raise InputError(
            "it is a site, from which drops are drawn; give it as the setting site, or write instances with "
            "`d2d-gym sample --env-kwargs site:FILE -o cells.npz`"
        )
    if "gains" in entries:
        entries = as_cell(entries)
    elif entries and not _names_a_gain(entries):
        raise NoInstancesError(f"it has neither gains nor {', '.join(GAIN_AXES)}, but {', '.join(entries)!r:.80}")
    for key, parts in (("mean_gains", MEANS), ("csi_mask", KNOWN)):
        if key in entries:
            raise InputError(f"a cell has {key} in four parts, as it has its gains; give {', '.join(parts)}")
    check_keys(entries)
    for key, entry in entries.items():
        if key not in ("rate_model", "csi"):
            check_numeric(key, entry)
    layout = find_layout(
        {key: entries[key].shape for key in GAIN_AXES}, whole_number(entries, "instance_count", NO_LIMIT)
    )
    check_csi_keys(entries, layout)
    channels, groups, slots = layout.size
    receivers = _per_group(entries, "receivers", layout, 1, slots)
    if receivers is None:
        receivers = np.full((layout.instances, groups), slots, np.int64)
    previous = _per_group(entries, "previous_channel", layout, -1, channels - 1)
    terms = TermReader(entries, layout)
    used = np.arange(slots) < receivers[..., None]
    limits, utility = terms.limits(used), terms.utility()
    instance = Instance(read_gains(GAIN_AXES, entries, layout, used), receivers, limits, previous, utility)
    return with_csi(instance, entries, layout)


def _names_a_gain(keys: Collection[str]) -> bool:
    """Even a misspelt one. A sound file is spared the slow comparison, which it would pay for each instance."""
    return any(key in GAIN_AXES for key in keys) or any(
        difflib.get_close_matches(key.lower(), GAIN_AXES, cutoff=0.8) for key in keys
    )


def keys_of(instance: Instance) -> dict[str, Any]:
    """What `instance_of_keys` needs to give `instance` back exactly. Arrays have the instance axis."""
    has_csi = instance.mean_gains is not None or instance.csi_mask is not None
    instance = instance.checked() if instance.per_link or has_csi else instance
    keys = {"format_version": 3 if has_csi else 2 if instance.per_link else 1} | keys_of_terms(instance)
    arrays = {key: getattr(instance, key) for key in PER_GROUP} | keys_of_gains(instance)
    return keys | {key: array for key, array in arrays.items() if array is not None}


def _per_group(entries: Mapping[str, Entry], key: str, layout: BatchShape, low: int, high: int) -> np.ndarray | None:
    """[N, G] whole numbers, from one row for all instances or a row for each."""
    if key not in entries or not entries[key].size:
        return None
    values = per_link_values(key, entries[key], layout, "G")
    good = (values >= low) & (values <= high) & (values == np.round(values))
    if not good.all():
        raise InputError(f"{key} holds {values[~good][0]:g}; these gains allow whole numbers from {low} to {high}")
    return values.astype(np.int64, order="C")
