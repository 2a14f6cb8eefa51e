"""Random draws for a batch, with one generator per row. NumPy seeds them, and one compiled call serves all."""

import math
from collections.abc import Sequence

import numpy as np

from .compiled import inlined, lean
from .float32 import cos_sin32, log32
from .sfc64 import LANES, fill_raw, fill_raw_rows


@inlined
def unit_float(bits: np.uint32) -> np.float32:
    """The middle of one of 2^23 equal cells of (0, 1): exact in float32, and never 0 or 1."""
    return (np.float32(np.int32(bits >> 9)) + np.float32(0.5)) * np.float32(2.0**-23)


@lean
def to_normal(bits: np.ndarray, out: np.ndarray) -> None:
    """An even number of standard normal values from as many uint32, by the Box-Muller transform."""
    pairs = out.size // 2
    angles, first, second = bits[pairs:], out[:pairs], out[pairs:]
    for i in range(pairs):
        first[i] = np.sqrt(np.float32(-2) * log32(unit_float(bits[i])))
    for i in range(pairs):
        cos, sin = cos_sin32(unit_float(angles[i]) * np.float32(2 * math.pi))
        first[i], second[i] = first[i] * cos, first[i] * sin


@lean
def _fill(
    states: np.ndarray, rows: np.ndarray, normal: bool, words: np.ndarray, bits: np.ndarray, out: np.ndarray
) -> None:
    for i in range(rows.size):
        if i % LANES == 0:
            fill_raw_rows(states, rows[i : i + LANES], words)
        source, row = bits[i % LANES], out[i]
        if normal:
            to_normal(source, row)
        else:
            for j in range(row.size):
                row[j] = unit_float(source[j])


def room_for_bits(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`words` for `fill_raw_rows`, and the same memory as at least `count` uint32 per row."""
    words = np.empty((min(len(rows), LANES), (count + 1) // 2), np.uint64)
    return words, words.view(np.uint32)


@lean
def _reseed(parents: np.ndarray, rows: np.ndarray, children: np.ndarray, discarded: np.ndarray) -> None:
    """SFC64's own seeding: three words, a counter of 1, and twelve rounds that are discarded."""
    for row in rows:
        fill_raw(parents[row], children[row, :3])
        children[row, 3] = 1
        fill_raw(children[row], discarded)


def first_state(seed: int | None) -> np.ndarray:
    """Of one generator, for `fill_raw`."""
    return np.random.SFC64(seed).state["state"]["state"]


class Streams:
    """`count` independent generators. Every draw names its `rows` and has them as its first axis."""

    def __init__(self, count: int) -> None:
        self.states = np.zeros((count, 4), np.uint64)

    def seed(self, row: int, seed: int | None) -> None:
        self.states[row] = first_state(seed)

    def seed_from(self, parent: "Streams", rows: np.ndarray) -> None:
        _reseed(parent.states, rows, self.states, np.empty(12, np.uint64))

    def generator(self, row: int) -> np.random.Generator:
        """A NumPy generator seeded from this row, for users' own code."""
        seed = np.empty(2, np.uint64)
        fill_raw(self.states[row], seed)
        return np.random.default_rng(seed)

    def uniform(self, rows: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        """float32 values in (0, 1)."""
        return self._draw(rows, shape, False)

    def normal(self, rows: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        """Standard normal float32 values."""
        return self._draw(rows, shape, True)

    def _draw(self, rows: np.ndarray, shape: Sequence[int], normal: bool) -> np.ndarray:
        size = math.prod(shape)
        out = np.empty((len(rows), size + size % 2 * normal), np.float32)
        _fill(self.states, rows, normal, *room_for_bits(rows, size), out)
        return out[:, :size].reshape(len(rows), *shape)
