"""The packets that wait at the groups' transmitters, and what a scheduler knows of those to come."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..support.read_only import for_kernels

MAX_DEADLINE_BLOCKS = 100
_ARRAYS = ("bits", "deadline_blocks", "arrivals_per_block", "mean_packet_bits", "mean_sent_bits")


@dataclass(frozen=True, slots=True, eq=False)
class Queues:
    """One queue for each of G groups in B cells. A group sends its oldest packet first.

    It is `Instance.queues` in the traffic task. A queue has K places for each of D deadlines. `queues[i]` is a batch of
    one.
    """

    bits: np.ndarray
    """`[B, G, D, K]`: the bits left to send of each packet, or 0 for an empty place. Those in `bits[b, g, d]` have
    d + 1 blocks left, counting this one, and stand in the order of their arrival."""
    deadline_blocks: np.ndarray
    """`[B, G]` int64: how many blocks a new packet has, from 1 to D."""
    arrivals_per_block: np.ndarray
    """`[B, G]`: the mean number of new packets in a block."""
    mean_packet_bits: np.ndarray
    """`[B, G]`: the mean size of a new packet, in bits."""
    mean_sent_bits: np.ndarray
    """`[B, G]`: the bits sent per block, as a running mean that gives the latest block a weight of 0.1."""
    block_s: float
    """The length of a block, in seconds."""

    def __getitem__(self, rows: int | slice | np.ndarray) -> Queues:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        return Queues(**{name: getattr(self, name)[index].copy() for name in _ARRAYS}, block_s=self.block_s)

    @property
    def in_order(self) -> np.ndarray:
        """`[B, G, D*K]`: `bits` with each queue on one axis, the oldest packet first."""
        return self.bits.reshape(*self.bits.shape[:2], -1)

    @property
    def backlog_bits(self) -> np.ndarray:
        """`[B, G]`: all the bits that wait in each queue."""
        return self.in_order.sum(axis=-1)

    @property
    def waiting(self) -> np.ndarray:
        """`[B, G]` bool: the groups that have a packet."""
        return self.backlog_bits > 0

    @property
    def oldest_bits(self) -> np.ndarray:
        """`[B, G]`: the bits left of the oldest packet, or 0 for an empty queue."""
        return np.take_along_axis(self.in_order, (self.in_order > 0).argmax(axis=-1)[..., None], axis=-1)[..., 0]

    @property
    def blocks_left(self) -> np.ndarray:
        """`[B, G]` int64: the blocks that the oldest packet has left, counting this one; 1 for an empty queue."""
        return 1 + (self.in_order > 0).argmax(axis=-1) // self.bits.shape[-1]


def joined_queues(parts: Sequence[Queues | None]) -> Queues | None:
    """One batch from several, or None if none has queues."""
    if len({None if part is None else (part.bits.shape[1:], part.block_s) for part in parts}) > 1:
        raise InputError("the instances differ in the shape of their queues; give them separately")
    if parts[0] is None:
        return None
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
    return Queues(**arrays, block_s=parts[0].block_s)


def checked_queues(queues: Queues, count: int, groups: int) -> Queues:
    """With contiguous float64 and int64 arrays, for `count` cells; or an error."""
    arrays = {name: np.asarray(getattr(queues, name)) for name in _ARRAYS}
    for name, values in arrays.items():
        axes, shape = (4, f"({count}, {groups}, D, K)") if name == "bits" else (2, f"({count}, {groups})")
        fits = values.ndim == axes and values.shape[:2] == (count, groups) and values.size
        if not (fits and values.dtype.kind in "iuf" and 0 <= values.min() <= values.max() < np.inf):
            raise InputError(f"the queues' {name} must be finite numbers from 0, of shape {shape}")
        arrays[name] = for_kernels(values, np.int64 if name == "deadline_blocks" else np.float64)
    if not 1 <= arrays["deadline_blocks"].min() <= arrays["deadline_blocks"].max() <= arrays["bits"].shape[2]:
        raise InputError(f"the queues' deadline_blocks must be from 1 to D, which is {arrays['bits'].shape[2]}")
    if not 0 < queues.block_s < np.inf:
        raise InputError(f"the queues' block_s must be above 0, not {queues.block_s}")
    return Queues(**arrays, block_s=float(queues.block_s))
