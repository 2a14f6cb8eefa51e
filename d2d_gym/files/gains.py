"""Between the keys of a file and the arrays that it holds in four parts: the gains, their means and the CSI mask."""

from collections.abc import Mapping
from dataclasses import replace
from typing import get_args

import numpy as np

from ..errors import InputError, known_name
from ..problem.instance import Instance
from ..radio.csi import csi_mask
from ..radio.settings import NamedCsi
from .keys import GAIN_AXES, KNOWN, MAX_WORD, MEANS, Entry
from .numbers import MAX_GAIN, bad_gain, real_values
from .shapes import BatchShape, fits


def keys_of_gains(instance: Instance) -> dict[str, np.ndarray]:
    """The four parts of each of the three arrays that the instance has, with the instance axis."""
    return {
        key: getattr(replace(instance, gains=whole), part)
        for keys, whole in ((GAIN_AXES, instance.gains), (MEANS, instance.mean_gains), (KNOWN, instance.csi_mask))
        if whole is not None
        for key, part in zip(keys, GAIN_AXES, strict=True)
    }


def read_gains(
    keys: Mapping[str, str], entries: Mapping[str, Entry], layout: BatchShape, used: np.ndarray
) -> np.ndarray:
    """The gains under these four keys as one array. `used` [N, G, R] marks the slots that hold a receiver."""
    gains = np.zeros((layout.instances, *layout.size.shape))
    for (key, axes), part in zip(keys.items(), _parts(gains), strict=True):
        np.copyto(part, _values(key, entries[key], part), where=_heard(axes, used))
        if not (part.min() >= 0 and part.max() <= MAX_GAIN):
            shape = layout.shape(axes)
            raise bad_gain(key, part.reshape(shape) if entries[key].size == part.size else part[0].reshape(shape[1:]))
    return gains


def check_csi_keys(entries: Mapping[str, Entry], layout: BatchShape) -> None:
    """Refuse means or a mask that are incomplete, misshapen or too large, from their headers alone."""
    for keys in (MEANS, KNOWN):
        missing = [key for key in keys if not is_given(entries, key)]
        if 0 < len(missing) < len(keys):
            raise InputError(f"missing key {', '.join(missing)}; give all of {', '.join(keys)}, or none")
        for key, axes in () if missing else keys.items():
            _check_shape(key, entries[key], layout, axes)
    masks = [key for key in ("csi", "known_cu_to_bs") if is_given(entries, key)]
    has_means = is_given(entries, "mean_cu_to_bs")
    check_one_mask(entries, masks, None if has_means else ", ".join(MEANS))
    if has_means:
        layout.size.check_fits(layout.instances, blocks=2)


def check_one_mask(entries: Mapping[str, Entry], masks: list[str], missing_means: str | None) -> None:
    """Refuse more than one of the keys that give a mask, and a mask without the means."""
    if len(masks) > 1:
        raise InputError(f"{' and '.join(masks)} both say which gains are known; remove the name or the mask")
    if masks and _named_csi(entries) != "full" and missing_means:
        raise InputError(f"{masks[0]} needs {missing_means}, which a policy is shown in place of hidden gains")


def with_csi(instance: Instance, entries: Mapping[str, Entry], layout: BatchShape) -> Instance:
    """The instance with any means and mask of a file that has passed `check_csi_keys`."""
    if not is_given(entries, "mean_cu_to_bs"):
        return instance
    mask = _read_mask(entries, instance) if is_given(entries, "known_cu_to_bs") else None
    if (csi := _named_csi(entries)) not in (None, "full"):
        mask = csi_mask(csi, instance).copy()
    return replace(instance, mean_gains=read_gains(MEANS, entries, layout, instance.used), csi_mask=mask)


def is_given(entries: Mapping[str, Entry], key: str) -> bool:
    return key in entries and entries[key].size > 0


def _named_csi(entries: Mapping[str, Entry]) -> str | None:
    if not is_given(entries, "csi"):
        return None
    if (word := entries["csi"].word) is None:
        names = ", ".join(get_args(NamedCsi))
        raise InputError(f"csi is no plain text; give one of {names} (in MATLAB, in single quotes), or a mask's keys")
    return known_name("csi", word.strip()[:MAX_WORD], get_args(NamedCsi))


def _check_shape(key: str, entry: Entry, layout: BatchShape, axes: str) -> None:
    """A part has the shape of its gains, with or without the instance axis. That of a mask may be one value."""
    shapes = {each.names(axes): each.shape(axes) for each in (layout._replace(lead=()), layout)}
    if not any(fits(entry.shape, shape) for shape in shapes.values()) and not (key in KNOWN and entry.size == 1):
        wanted = ", or ".join(f"{names} = {shape}" for names, shape in shapes.items())
        raise InputError(f"{key} has shape {entry.shape}; give {'one value, or ' * (key in KNOWN)}{wanted}")


def _read_mask(entries: Mapping[str, Entry], instance: Instance) -> np.ndarray:
    mask = np.zeros(instance.gains.shape, bool)
    for (key, axes), part in zip(KNOWN.items(), _parts(mask), strict=True):
        part[:] = as_mask(key, _values(key, entries[key], part), _heard(axes, instance.used))
    return mask


def as_mask(key: str, values: np.ndarray, heard: np.ndarray | bool = True) -> np.ndarray:
    """Zeros and ones as booleans. Any other value is refused where `heard` is true."""
    if (bad := (values != 0) & (values != 1) & heard).any():
        found = np.broadcast_to(values, bad.shape)[bad][0]
        raise InputError(f"{key} holds {found:g}; give true or 1 for a known gain, and false or 0 for a hidden one")
    return values == 1


def _parts(whole: np.ndarray) -> tuple[np.ndarray, ...]:
    """Views of an array in the shape of `gains`, in the order of GAIN_AXES."""
    return whole[:, :, :1, :1], whole[:, :, 1:, :1], whole[:, :, :1, 1:], whole[:, :, 1:, 1:]


def _values(key: str, entry: Entry, part: np.ndarray) -> np.ndarray:
    """The values of a key, in a shape that broadcasts to its part."""
    return real_values(key, entry).reshape((-1, *part.shape[1:]) if entry.size > 1 else ())


def _heard(axes: str, used: np.ndarray) -> np.ndarray | bool:
    """Where a part's gains reach a receiver, and not an unused slot."""
    return used.reshape(len(used), 1, 1, -1) if "R" in axes else True
