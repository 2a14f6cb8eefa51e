"""The payloads that the groups have still to deliver, and the time that is left for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..errors import InputError
from ..support.read_only import for_kernels


@dataclass(frozen=True, slots=True, eq=False)
class Payloads:
    """One payload for each of G groups in B cells, which each receiver must have by the episode's end.

    It is `Instance.payloads` in a task with `payload_bytes`. `payloads[i]` is a batch of one.
    """

    bits_left: np.ndarray
    """`[B, G, R]`: the bits that each receiver lacks, or 0 for an unused slot."""
    blocks_left: np.ndarray
    """`[B]` int64: the blocks that the episode has left, counting this one."""
    bits: float
    """The size of a whole payload."""
    blocks: int
    """The blocks of a whole episode."""
    block_s: float
    """The length of a block, in seconds."""

    def __getitem__(self, rows: int | slice | np.ndarray) -> Payloads:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        return replace(self, bits_left=self.bits_left[index].copy(), blocks_left=self.blocks_left[index].copy())

    @property
    def delivered(self) -> np.ndarray:
        """`[B, G]` bool: the groups whose receivers all have the payload."""
        return reduce(np.add, self.bits_left.transpose(2, 0, 1)) == 0  # several times as fast as any(axis=2)

    @property
    def waiting(self) -> np.ndarray:
        """`[B, G]` bool: the groups that have bits to send, and time to send them."""
        return ~self.delivered & (self.blocks_left[:, None] > 0)


def joined_payloads(parts: Sequence[Payloads | None]) -> Payloads | None:
    """One batch from several, or None if none has payloads."""
    if len({part and (part.bits, part.blocks, part.block_s) for part in parts}) > 1:
        raise InputError("the instances differ in the size or the deadline of their payloads; give them separately")
    if not (given := [part for part in parts if part is not None]):
        return None
    bits_left = np.concatenate([part.bits_left for part in given])
    return replace(given[0], bits_left=bits_left, blocks_left=np.concatenate([part.blocks_left for part in given]))


def checked_payloads(payloads: Payloads, shape: tuple[int, int, int]) -> Payloads:
    """The payloads with contiguous float64 and int64 arrays, for B cells of G groups and R slots; or an error."""
    bits_left = checked_amounts(payloads.bits_left, "the payloads' bits_left", shape, np.float64)
    blocks_left = checked_amounts(payloads.blocks_left, "the payloads' blocks_left", shape[:1], np.int64)
    return replace(payloads, bits_left=bits_left, blocks_left=blocks_left)


def checked_amounts(given: np.ndarray, name: str, shape: tuple[int, ...], kind: type) -> np.ndarray:
    """A contiguous array of this shape and type, whose numbers are finite and at least 0; or an error."""
    values = np.asarray(given)
    if not (values.shape == shape and values.dtype.kind in "iuf" and 0 <= values.min() <= values.max() < np.inf):
        raise InputError(f"{name} must be finite numbers from 0, of shape {shape}")
    return for_kernels(values, kind)
