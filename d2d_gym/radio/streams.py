"""Random draws for a batch: one SFC64 generator per row, equal bit for bit to `numpy.random.SFC64`.

NumPy seeds the generators. The step is repeated here so that one compiled call serves a whole batch.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..support.compiled import kernel


@kernel
def fill_raw(state: np.ndarray, words: np.ndarray) -> None:
    """Fill `words` (uint64) from the generator whose four words are `state`, and advance it."""
    # The state goes through memory on purpose. Kept in locals, LLVM expands the recurrence over eight unrolled rounds,
    # which takes two to three times as long.
    for i in range(words.size):
        a, b, c, counter = state[0], state[1], state[2], state[3]
        words[i] = word = a + b + counter
        state[0] = b ^ (b >> np.uint64(11))
        state[1] = c + (c << np.uint64(3))
        state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        state[3] = counter + np.uint64(1)


@kernel
def unit_float(bits: np.uint32) -> np.float32:
    """The middle of one of 2^23 equal cells of (0, 1): exact in float32, and never 0 or 1."""
    return (np.float32(np.int32(bits >> 9)) + np.float32(0.5)) * np.float32(2.0**-23)


@kernel
def _fill_uniform(states: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    words = np.empty((out.shape[1] + 1) // 2, np.uint64)
    halves = words.view(np.uint32)
    for i in range(rows.size):
        fill_raw(states[rows[i]], words)
        row = out[i]
        for j in range(row.size):
            row[j] = unit_float(halves[j])


@kernel
def _reseed(parents: np.ndarray, rows: np.ndarray, children: np.ndarray) -> None:
    discarded = np.empty(12, np.uint64)  # SFC64's own seeding: three words, a counter of 1, twelve rounds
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
        _reseed(parent.states, rows, self.states)

    def generator(self, row: int) -> np.random.Generator:
        """A NumPy generator seeded from this row, for users' own code."""
        seed = np.empty(2, np.uint64)
        fill_raw(self.states[row], seed)
        return np.random.default_rng(seed)

    def uniform(self, rows: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        out = np.empty((len(rows), math.prod(shape)), np.float32)
        _fill_uniform(self.states, rows, out)
        return out.reshape(len(rows), *shape)

    def normal(self, rows: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        """Standard normal float32 values, by the Box-Muller transform."""
        size = math.prod(shape)
        draws = self.uniform(rows, (2, (size + 1) // 2))
        radius = np.sqrt(-2 * np.log(draws[:, 0]))
        angle = draws[:, 1] * np.float32(2 * np.pi)
        np.multiply(radius, np.cos(angle), out=draws[:, 0])
        np.multiply(radius, np.sin(angle), out=draws[:, 1])
        return draws.reshape(len(rows), -1)[:, :size].reshape(len(rows), *shape)
