"""What a policy returns: each group's channel, and every power."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..errors import InputError
from .instance import Instance
from .limits import PerLink

OFF = -1
POWER_RANGE_DB = 100.0
"""How far below the largest power an action reaches: enough for a CU beside the base station held at its threshold."""
MIN_SHARE = 10 ** (-POWER_RANGE_DB / 10)
"""Policies keep a power above this share of the largest. An action would raise a lower one, and disturb the others."""
OVERDRAW = 1 + 1e-6
"""A power may pass the largest by this factor, since float32 may round it up."""
MAX_BACKOFF_DB = 100.0


def unpickle_allocation(self: Any, state: list[Any]) -> None:
    """Restore an allocation, which may have been pickled before it could have back-offs."""
    names = [each.name for each in fields(self)]
    if len(state) < len(names):
        state.insert(names.index("backoff_db"), None)
    for name, value in zip(names, state, strict=True):
        object.__setattr__(self, name, value)


@dataclass(frozen=True, slots=True, eq=False)
class Allocation:
    """What a policy returns for a batch of B instances: each group's channel, and every power.

    A group is off if its channel is -1 or its power is 0. `len(allocation)` is B, and `allocation[i]` is a batch of
    one.
    """

    channel: np.ndarray
    """`[B, G]` int64: each group's channel, from 0 to C - 1, or -1 for off."""
    group_power_w: np.ndarray
    """`[B, G]` float64: each group's transmit power in watts, from 0 to `Limits.group_max_power_w`."""
    cu_power_w: np.ndarray
    """`[B, C]` float64: each CU's transmit power in watts, from 0 to `Limits.cu_max_power_w`."""
    backoff_db: np.ndarray | None = field(default=None, kw_only=True)
    """`[B, C+G]` float64, for the CUs and then the groups: where rates are committed, a link sends at the rate of an
    SINR this far below the one that the shown gains give it. It is from -100 to 100, and one number stands for all
    links. None takes the setting `cqi_backoff_db`."""

    __setstate__ = unpickle_allocation

    def __len__(self) -> int:
        return len(self.channel)

    def __getitem__(self, rows: int | slice | np.ndarray) -> Allocation:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        backoff_db = (
            self.backoff_db if self.backoff_db is None or not np.ndim(self.backoff_db) else self.backoff_db[index]
        )
        return Allocation(self.channel[index], self.group_power_w[index], self.cu_power_w[index], backoff_db=backoff_db)

    @staticmethod
    def cellular_only(instance: Instance) -> Allocation:
        """Every group off and every CU at full power, in new arrays that a policy may fill in."""
        count, channels = instance.gains.shape[:2]
        groups = instance.receivers.shape
        return Allocation(
            np.full(groups, OFF), np.zeros(groups), np.full((count, channels), instance.limits.cu_max_power_w, float)
        )

    @property
    def on(self) -> np.ndarray:
        """`[B, G]` bool: the groups that transmit."""
        return (self.channel != OFF) & (self.group_power_w > 0)


Allocator = Callable[[Instance], Allocation]
"""Anything that maps an Instance to an Allocation is a policy."""


def idle_cu_power_w(instance: Instance) -> np.ndarray:
    """[B, C], in a new array: each CU's full power, or among other cells its reference power."""
    neighbours = instance.neighbours
    power_w = instance.limits.cu_max_power_w if neighbours is None else neighbours.reference_power_w
    return np.full(instance.gains.shape[:2], power_w, float)


def joined_allocations(parts: Sequence[Allocation]) -> Allocation:
    """One batch from several, in their order. Either all have a back-off for each link, or none has."""
    arrays = map(
        np.concatenate, zip(*((each.channel, each.group_power_w, each.cu_power_w) for each in parts), strict=True)
    )
    backoffs = [each.backoff_db for each in parts if each.backoff_db is not None]
    return Allocation(*arrays, backoff_db=np.concatenate(backoffs) if backoffs else None)


def backoff_between(shown_sinr: np.ndarray, committed_sinr: np.ndarray) -> np.ndarray:
    """The back-offs in dB from the first SINRs to the second; 0 where either is 0, or they differ only by rounding."""
    both = (shown_sinr > 0) & (committed_sinr > 0)
    ratio = np.divide(shown_sinr, committed_sinr, out=np.ones(both.shape), where=both)
    return (10 * np.log10(ratio)).round(5).clip(-MAX_BACKOFF_DB, MAX_BACKOFF_DB)


def copy_rows(source: Allocation, target: Allocation, rows: slice | np.ndarray) -> None:
    """Overwrite the channels and powers in some rows of `target` with those of `source`."""
    target.channel[rows] = source.channel[rows]
    target.group_power_w[rows] = source.group_power_w[rows]
    target.cu_power_w[rows] = source.cu_power_w[rows]


def checked(allocation: Allocation, instance: Instance) -> Allocation:
    """`allocation` in the documented types, or an error that says how it breaks the instance's bounds."""
    if not isinstance(allocation, Allocation):
        raise InputError(f"a policy must return an Allocation, not {type(allocation).__name__}")
    channels, groups, _ = instance.size
    channel = _bounded(allocation.channel, "channel", (len(instance), groups), OFF, channels - 1)
    if channel.dtype != np.int64 and (channel % 1).any():
        raise InputError("the allocation's channel must hold whole numbers, with -1 for off")
    limits = instance.limits
    group_w = _bounded(allocation.group_power_w, "group_power_w", channel.shape, 0, limits.group_max_power_w)
    cu_w = _bounded(allocation.cu_power_w, "cu_power_w", (len(instance), channels), 0, limits.cu_max_power_w)
    if (backoff_db := allocation.backoff_db) is not None:
        links = len(instance), channels + groups
        given = backoff_db if np.ndim(backoff_db) else np.full(links, backoff_db)
        backoff_db = _bounded(given, "backoff_db", links, -MAX_BACKOFF_DB, MAX_BACKOFF_DB).astype(np.float64)
    return Allocation(
        np.ascontiguousarray(channel, np.int64),
        np.ascontiguousarray(group_w, np.float64),
        np.ascontiguousarray(cu_w, np.float64),
        backoff_db=backoff_db,
    )


def _bounded(given: np.ndarray, name: str, shape: tuple[int, ...], low: float, high: PerLink) -> np.ndarray:
    values = np.array(given, copy=None, ndmin=2)
    if values.shape != shape or values.dtype.kind not in "iuf":
        raise InputError(f"the allocation's {name} must be numbers of shape {shape}, not {values.dtype} {values.shape}")
    extremes = values.min(), values.max()
    if isinstance(high, np.ndarray):  # the link that is farthest above its own limit
        link = np.unravel_index((values / high).argmax(), shape)
        extremes, high = (min(extremes[0], low), values[link]), np.broadcast_to(high, shape)[link]
    for value in extremes:
        if not low <= value <= high * OVERDRAW:
            raise InputError(f"the allocation's {name} holds {value:g}; it must be from {low} to {high:g}")
    return values
