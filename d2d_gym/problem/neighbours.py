"""What a base station knows of the cells around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..errors import InputError
from ..support.read_only import for_kernels


@dataclass(frozen=True, slots=True, eq=False)
class Neighbours:
    """What the base stations of B cells know of the other cells in their networks, which have N cells each.

    It is `Instance.neighbours` in the multi-cell task. `neighbours[i]` is a batch of one.
    """

    outside_w: np.ndarray
    """`[B, C, 1+G*R]`: the interference in watts that each receiver measures in this block, while the other cells
    repeat their last action. Receivers are in the order of `Instance.gains`."""
    to_base_stations: np.ndarray
    """`[B, C+G, N-1]`: the mean linear gain from each CU, and then each group's transmitter, to the other base
    stations. For cell n, place d is that of cell (n + 1 + d) mod N."""
    reference_power_w: np.ndarray
    """`[B, C]`: each CU's power in watts in the reference state, in which every group is off."""
    last_channel: np.ndarray
    """`[B, G]` int64: each group's channel in the cell's last action, or -1 for off. An episode starts from the
    reference state."""
    last_group_power_w: np.ndarray
    """`[B, G]`: each group's power in watts in the cell's last action."""
    last_cu_power_w: np.ndarray
    """`[B, C]`: each CU's power in watts in the cell's last action."""

    def __getitem__(self, rows: int | slice | np.ndarray) -> Neighbours:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        return Neighbours(*(getattr(self, field.name)[index].copy() for field in fields(self)))

    @property
    def cells(self) -> int:
        """N, the number of cells in a network."""
        return 1 + self.to_base_stations.shape[-1]


def joined_neighbours(parts: Sequence[Neighbours | None]) -> Neighbours | None:
    """One batch from several, or None if none has neighbours."""
    if len({part and part.cells for part in parts}) > 1:
        raise InputError("the instances differ in their number of neighbours; give them separately")
    if parts[0] is None:
        return None
    return Neighbours(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Neighbours)))


def checked_neighbours(neighbours: Neighbours, gains_shape: tuple[int, ...]) -> Neighbours:
    """With contiguous float64 and int64 arrays, for an instance with gains of that shape; or an error."""
    count, channels, transmitters, receivers = gains_shape
    groups, others = transmitters - 1, np.shape(neighbours.to_base_stations)[-1:]
    shapes = (channels, receivers), (channels + groups, *others), (channels,), (groups,), (groups,), (channels,)
    arrays = []
    for field, shape in zip(fields(neighbours), shapes, strict=True):
        values, whole = np.asarray(getattr(neighbours, field.name)), field.name == "last_channel"
        fits = values.shape == (count, *shape) and values.dtype.kind in "iuf"
        if not (fits and ((values >= -whole) & (values < np.inf)).all()):
            raise InputError(f"neighbours.{field.name} must be numbers from {-whole}, of shape {(count, *shape)}")
        arrays.append(for_kernels(values, np.int64 if whole else np.float64))
    return Neighbours(*arrays)
