"""The terms of the problem: what each link must respect, and what its SINR is worth. A link is a CU or a group."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import InputError, known_name

NO_LIMIT = 2**30
MAX_WEIGHT = 1e12
RATE_MODELS = ("shannon", "cqi")

PerLink = float | np.ndarray
"""One number, or one per link: [B, C] for CUs and [B, G] for groups. Without the B it holds for the whole batch."""


class Limits(NamedTuple):
    """The constants of an allocation problem, in linear units.

    Powers and thresholds are one number, or one per link: `[B, C]` for CUs and `[B, G]` for groups. An array without
    the B axis holds for the whole batch.
    """

    noise_w: PerLink
    """The noise in watts per channel: one number, or `[B, 1+G*R]` in the order of the last axis of `Instance.gains`."""
    bandwidth_hz: float
    """The bandwidth of one channel, in Hz."""
    cu_max_power_w: PerLink
    """A CU's largest transmit power, in watts."""
    group_max_power_w: PerLink
    """A group's largest transmit power, in watts."""
    cu_min_sinr: PerLink
    """A CU's SINR threshold as a linear ratio, or 0 for none."""
    group_min_sinr: PerLink
    """The SINR threshold of a group's worst receiver as a linear ratio, or 0 for none."""
    max_groups_per_channel: int = NO_LIMIT
    """The most groups that may share a channel. The default, `2**30`, stands for no limit."""
    rate_per_receiver: bool = False
    """Whether a group's rate counts once for each of its receivers."""
    switch_cost: float = 0.0
    """The share of a block, from 0 to 1, that a group loses on a channel other than its `Instance.previous_channel`."""


class Utility(NamedTuple):
    """What a link adds to the objective: weight × bandwidth × log2(1 + min(SINR, cap)).

    Weights and caps are one number, or one per link: `[B, C]` for CUs and `[B, G]` for groups. An array without the B
    axis holds for the whole batch.
    """

    cu_weight: PerLink = 1.0
    """The factor on a CU's rate, from 0 to 1e12."""
    group_weight: PerLink = 1.0
    """The factor on a group's rate, from 0 to 1e12."""
    cu_max_sinr: PerLink = math.inf
    """The linear SINR beyond which a CU earns nothing more, or infinity for no cap."""
    group_max_sinr: PerLink = math.inf
    """The linear SINR beyond which a group earns nothing more, or infinity for no cap."""
    rate_model: str = "shannon"
    """`"shannon"`, or `"cqi"`, which puts the steps of the CQI table in place of the logarithm."""

    @property
    def weighted(self) -> bool:
        """Whether any weight differs from 1."""
        return bool(np.any(np.not_equal(self.cu_weight, 1)) or np.any(np.not_equal(self.group_weight, 1)))


PLAIN_RATES = Utility()
Terms = TypeVar("Terms", Limits, Utility)

_ARRAYS = np.ndarray, list, tuple
_TINY, _HUGE = 1e-300, 1e300
_RANGES = {
    "noise_w": (_TINY, _HUGE, "positive and finite"),
    "max_power_w": (_TINY, _HUGE, "positive and finite"),
    "min_sinr": (0, _HUGE, "finite linear ratios, with 0 for none"),
    "max_sinr": (_TINY, math.inf, "positive linear ratios, with inf for none"),
    "weight": (0, MAX_WEIGHT, f"from 0 to {MAX_WEIGHT:g}"),
}


def _kind(field: str) -> str:
    return field.removeprefix("cu_").removeprefix("group_")


def _find_arrays(terms: Limits | Utility) -> tuple[str, ...]:
    return tuple([field for field, value in zip(terms._fields, terms, strict=True) if isinstance(value, _ARRAYS)])


_find_arrays_once: Callable[..., tuple[str, ...]] = lru_cache(maxsize=256)(_find_arrays)


def array_fields(terms: Limits | Utility) -> tuple[str, ...]:
    """The fields that are given link by link. It is asked at every step, so it is quick where there are none."""
    try:
        return _find_arrays_once(terms)
    except TypeError:
        return _find_arrays(terms)


def map_arrays(terms: Terms, change: Callable[[np.ndarray], np.ndarray]) -> Terms:
    """`terms` with `change` applied to each array that has a batch axis."""
    if not (fields := array_fields(terms)):
        return terms
    arrays = {field: np.asarray(getattr(terms, field)) for field in fields}
    changed: dict[str, Any] = {field: change(a) if a.ndim == 2 else a.copy() for field, a in arrays.items()}
    return terms._replace(**changed)


def shape_of(field: str, count: int, size: tuple[int, int, int]) -> tuple[int, int]:
    channels, groups, slots = size
    return count, 1 + groups * slots if field == "noise_w" else channels if field.startswith("cu_") else groups


def checked_terms(terms: Terms, count: int, size: tuple[int, int, int]) -> Terms:
    """`terms` as numbers, and as new float64 arrays that have a batch axis; or an error."""
    changed: dict[str, Any] = {}
    for field in terms._fields:
        if field == "rate_model":
            changed[field] = known_name(field, getattr(terms, field), RATE_MODELS)
            continue
        try:
            values, shape = np.asarray(getattr(terms, field)), shape_of(field, count, size)
        except ValueError:
            raise InputError(f"{field} has lists of unequal length; give one number per link") from None
        if _kind(field) not in _RANGES:
            if values.ndim:
                raise InputError(f"{field} must be one number, which holds for all links")
            changed[field] = values.item()
            continue
        if values.dtype.kind not in "iuf" or values.shape not in ((), shape[1:], (1, shape[1]), shape):
            found = f"{values.dtype} {values.shape}"
            raise InputError(f"{field} must be a number, or numbers of shape {shape[1:]} or {shape}, not {found}")
        low, high, wanted = _RANGES[_kind(field)]
        if not low <= float(values.min()) <= float(values.max()) <= high:
            raise InputError(f"{field} must be {wanted}")
        changed[field] = np.broadcast_to(values, shape).astype(np.float64, order="C") if values.ndim else float(values)
    return terms._replace(**changed)


def joined_terms(parts: Sequence[Terms], counts: Sequence[int], size: tuple[int, int, int]) -> Terms:
    """The terms of several batches as one's. A field becomes an array unless all have the same number for it."""
    changed: dict[str, Any] = {}
    for field, values in zip(parts[0]._fields, zip(*parts, strict=True), strict=True):
        if any(np.ndim(value) or value != values[0] for value in values):
            shapes = [shape_of(field, count, size) for count in counts]
            changed[field] = np.concatenate(list(map(np.broadcast_to, values, shapes)), dtype=np.float64)
    return parts[0]._replace(**changed)


def can_join(first: Limits, second: Limits) -> bool:
    """Whether two batches agree in every limit for which both have one number."""
    return all(np.ndim(one) or np.ndim(other) or one == other for one, other in zip(first, second, strict=True))


def over_channels(per_group: PerLink) -> np.ndarray:
    """A term of the groups, in a shape that broadcasts against [B, C, G]."""
    return np.atleast_2d(per_group)[:, None]
