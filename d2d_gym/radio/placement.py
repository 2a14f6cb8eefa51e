"""Where the users stand. The base station is at the origin."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..problem.instance import Size
from ..support.compiled import kernel, lean
from ..support.float32 import cos_sin32
from ..support.streams import Streams
from .scenario import Scenario


class Positions(NamedTuple):
    """Where the users of one drop stand, as x and y in metres from the base station.

    A `Scenario.placement` function returns one, and `reset(options={"positions": ...})` takes one. The simulator's own
    positions have a leading batch axis.
    """

    cus_m: np.ndarray
    """`[C, 2]`: each channel's CU."""
    transmitters_m: np.ndarray
    """`[G, 2]`: each group's transmitter."""
    receivers_m: np.ndarray
    """`[G, R, 2]`: each group's receivers. Unused slots are ignored, but must also lie within ±1e7 m."""


def shapes(size: Size) -> tuple[tuple[int, ...], ...]:
    """The shape of each field of one drop's Positions."""
    return (size.channels, 2), (size.groups, 2), (size.groups, size.slots, 2)


def checked_positions(given: Any, size: Size) -> Positions:
    """One drop's Positions from a user's Positions, or from a mapping with the same keys."""
    values = given._asdict() if isinstance(given, Positions) else given
    if not isinstance(values, Mapping) or set(values) != set(Positions._fields):
        raise InputError(f"positions must be a Positions, or a dict with the keys {', '.join(Positions._fields)}")
    arrays = []
    for key, shape in zip(Positions._fields, shapes(size), strict=True):
        try:
            array = np.asarray(values[key], np.float32)
        except (TypeError, ValueError):
            raise InputError(f"positions: {key} must be an array of numbers of shape {shape}") from None
        if array.shape != shape:
            raise InputError(f"positions: {key} has shape {array.shape}; this scenario needs {shape}")
        if not (np.abs(array) <= 1e7).all():
            raise InputError(f"positions: {key} holds NaN or a value past 1e7; give metres from the base station")
        arrays.append(array)
    return Positions(*arrays)


def place(scenario: Scenario, streams: Streams, rows: np.ndarray) -> Positions:
    """One drop per row."""
    channels, groups, slots = size = scenario.size
    if scenario.placement is not None:
        drops = [checked_positions(scenario.placement(streams.generator(row), scenario), size) for row in rows]
        return Positions(*map(np.stack, zip(*drops, strict=True)))
    senders = in_ring(streams.uniform(rows, (2, channels + groups)), scenario.min_distance_m, scenario.cell_radius_m)
    offsets = in_ring(streams.uniform(rows, (2, groups, slots)), 0.0, scenario.group_spread_m)
    return Positions(senders[:, :channels], senders[:, channels:], senders[:, channels:, None] + offsets)


@lean
def _fill_ring(uniform: np.ndarray, inner_m: float, outer_m: float, out: np.ndarray) -> None:
    least, span = np.float32(inner_m**2), np.float32(outer_m**2 - inner_m**2)
    for b in range(len(out)):
        for i in range(out.shape[1]):
            radius = np.sqrt(least + uniform[b, 0, i] * span)
            cos, sin = cos_sin32(uniform[b, 1, i] * np.float32(2 * np.pi))
            out[b, i, 0], out[b, i, 1] = radius * cos, radius * sin


def in_ring(uniform: np.ndarray, inner_m: float, outer_m: float) -> np.ndarray:
    """Points [B, ..., 2] that are uniform over a ring, from `uniform` [B, 2, ...]."""
    count, out = len(uniform), np.empty((len(uniform), *uniform.shape[2:], 2), np.float32)
    _fill_ring(uniform.reshape(count, 2, -1), float(inner_m), float(outer_m), out.reshape(count, -1, 2))
    return out


def headings(uniform: np.ndarray) -> np.ndarray:
    """Unit vectors, on a new last axis, at the angles 2π × `uniform`."""
    angle = uniform * np.float32(2 * np.pi)
    unit = np.empty((*angle.shape, 2), np.float32)
    unit[..., 0], unit[..., 1] = np.cos(angle), np.sin(angle)
    return unit


@kernel
def link_distances_m(
    rows: np.ndarray, cus_m: np.ndarray, transmitters_m: np.ndarray, receivers_m: np.ndarray
) -> np.ndarray:
    """[rows, 1, C+G, 1+G*R]: from each CU and transmitter to the base station and to each receiver slot."""
    channels, (_, groups, slots, _) = cus_m.shape[1], receivers_m.shape
    out = np.empty((rows.size, 1, channels + groups, 1 + groups * slots), np.float32)
    xs, ys = np.zeros(out.shape[3], np.float32), np.zeros(out.shape[3], np.float32)
    for i, b in enumerate(rows):
        for slot in range(groups * slots):
            g, r = divmod(slot, slots)
            xs[1 + slot], ys[1 + slot] = receivers_m[b, g, r, 0], receivers_m[b, g, r, 1]
        for j in range(channels + groups):
            if j < channels:
                x, y = cus_m[b, j, 0], cus_m[b, j, 1]
            else:
                x, y = transmitters_m[b, j - channels, 0], transmitters_m[b, j - channels, 1]
            for rx in range(xs.size):
                out[i, 0, j, rx] = np.sqrt((x - xs[rx]) * (x - xs[rx]) + (y - ys[rx]) * (y - ys[rx]))
    return out
