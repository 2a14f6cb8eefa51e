"""When packets arrive, and how large they are. Nothing that a policy does has any effect here."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..support.compiled import kernel
from ..support.streams import Streams

BITS_PER_BYTE = 8
MAX_PACKET_BYTES = 1e12


class Arrivals(ABC):
    most: int = 1
    """K: the most packets that a group gets in one block."""
    per_block: np.ndarray
    """[G]: their mean number."""
    mean_bits: np.ndarray
    """[G]"""

    def begin(self, rows: np.ndarray, streams: Streams) -> None:
        """Start an episode in `rows`."""
        return

    @abstractmethod
    def draw(self, rows: np.ndarray, streams: Streams, blocks: np.ndarray) -> np.ndarray:
        """[rows, G, K]: the bits of each new packet, or 0, in each row's next block. `blocks` gives its number."""


class Bernoulli(Arrivals):
    """A packet with a given probability, of a uniform size."""

    def __init__(self, probability: np.ndarray, least_bytes: np.ndarray, most_bytes: np.ndarray) -> None:
        self.per_block, self.mean_bits = probability, BITS_PER_BYTE * (least_bytes + most_bytes) / 2
        self._least_bits, self._span_bits = BITS_PER_BYTE * least_bytes, BITS_PER_BYTE * (most_bytes - least_bytes)

    def draw(self, rows: np.ndarray, streams: Streams, blocks: np.ndarray) -> np.ndarray:
        draws = streams.uniform(rows, (2, len(self.per_block)))
        return _bernoulli_bits(draws, self.per_block, self._least_bits, self._span_bits)


@kernel
def _bernoulli_bits(draws: np.ndarray, probability: np.ndarray, least: np.ndarray, span: np.ndarray) -> np.ndarray:
    bits = np.empty((len(draws), len(probability), 1))
    for b in range(len(draws)):
        for g in range(len(probability)):
            bits[b, g, 0] = (draws[b, 0, g] < probability[g]) * (least[g] + span[g] * draws[b, 1, g])
    return bits


class _Preset(Arrivals):
    """A model of TR 37.885. An episode finds it in its steady state."""

    limit_s: float
    least_gap_s: float
    mean_gap_s = 0.1
    sizes_bytes: np.ndarray

    def __init__(self, count: int, groups: int, block_s: float) -> None:
        self.most = math.ceil(block_s / self.least_gap_s - 1e-9)
        self.per_block = np.full(groups, block_s / self.mean_gap_s)
        self.mean_bits = np.full(groups, BITS_PER_BYTE * self.sizes_bytes.mean())
        self._block_s, self._next_s = block_s, np.zeros((count, groups))
        self._next_size = np.zeros((count, groups), np.int64)

    @abstractmethod
    def _first_wait_s(self, draws: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _following(self, size: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """The gap to the next packet, and its place in `sizes_bytes`."""

    def _any_size(self, draws: np.ndarray) -> np.ndarray:
        return (draws * len(self.sizes_bytes)).astype(np.int64)

    def _draws(self, rows: np.ndarray, streams: Streams) -> np.ndarray:
        return streams.uniform(rows, (2, len(self.per_block))).astype(np.float64).swapaxes(0, 1)

    def begin(self, rows: np.ndarray, streams: Streams) -> None:
        draws = self._draws(rows, streams)
        self._next_s[rows], self._next_size[rows] = self._first_wait_s(draws[0]), self._any_size(draws[1])

    def draw(self, rows: np.ndarray, streams: Streams, blocks: np.ndarray) -> np.ndarray:
        bits, end_s = np.empty((len(rows), len(self.per_block), self.most)), (blocks[:, None] + 1) * self._block_s
        for place in range(self.most):
            size, arrives = self._next_size[rows], self._next_s[rows] < end_s
            bits[..., place] = arrives * BITS_PER_BYTE * self.sizes_bytes[size]
            gap_s, following = self._following(size, self._draws(rows, streams))
            self._next_s[rows] += arrives * gap_s
            self._next_size[rows] = np.where(arrives, following, size)
        return bits


class Periodic(_Preset):
    """Every 100 ms, with these sizes in turn."""

    limit_s = least_gap_s = 0.1
    sizes_bytes = np.array([300, 190, 190, 190, 190])

    def _first_wait_s(self, draws: np.ndarray) -> np.ndarray:
        return draws * self.least_gap_s

    def _following(self, size: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        return self.least_gap_s, (size + 1) % len(self.sizes_bytes)


class Aperiodic(_Preset):
    """Every 50 ms plus an exponential 50 ms, with any of these sizes."""

    limit_s = least_gap_s = 0.05
    sizes_bytes = np.arange(200, 2001, 200)

    def _first_wait_s(self, draws: np.ndarray) -> np.ndarray:
        """From a random moment, the wait is uniform within the least gap half of the time, and else a whole gap."""
        return self.least_gap_s * np.where(draws < 0.5, 2 * draws, 1 - np.log(2 - 2 * draws))

    def _following(self, size: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        return self.least_gap_s * (1 - np.log(draws[0])), self._any_size(draws[1])
