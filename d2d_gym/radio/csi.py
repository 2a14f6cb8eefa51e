"""Channel state information (CSI): the gains that a policy is shown, which may be late and noisy."""

import math

import numpy as np

from ..support.compiled import lean
from ..support.sfc64 import LANES, fill_raw_rows
from ..support.streams import to_normal
from .channels import CorrelatedChannel, FreshChannel
from .fading import Fading, by_link, copy_into, fill_gains, mix
from .settings import RadioSettings


class ExactCsi:
    """The true gains of the present block."""

    delay_blocks, history = 0, 1

    def __init__(self, channel: FreshChannel) -> None:
        self.gains = channel.gains
        """The latest estimates, in the shape of the channel's gains."""
        self.past_gains: np.ndarray | None = None
        """The H - 1 estimates before those, on a second axis and with the latest first."""

    def estimate(self, cells: np.ndarray) -> None:
        """Take in the block that the channel has just written."""


class EstimatedCsi(ExactCsi):
    """Estimates of the amplitudes that have an error, and that arrive some blocks late."""

    def __init__(self, settings: RadioSettings, channel: CorrelatedChannel) -> None:
        rows, *shape = channel.gains.shape
        self.delay_blocks = settings.delay_blocks
        self.history = settings.history
        self.gains = np.zeros_like(channel.gains)
        self._past = np.zeros((rows, self.history - 1, *shape), np.float32)
        self.past_gains = self._past if self._past.size else None
        self._ring = np.zeros((rows, self.history + self.delay_blocks, math.prod(shape)), np.float32)
        """The estimates that are still to be shown. A block has the place of its number."""
        self._channel = channel
        self._accuracy = np.float32(math.sqrt(1 - settings.estimation_error))

    def estimate(self, cells: np.ndarray) -> None:
        channel, (rows, _, gains) = self._channel, self._ring.shape
        truth = by_link(channel.layout.mean), channel.fading, channel.amplitude, channel.clock
        estimates = self._ring, self.gains.reshape(rows, gains), self._past.reshape(rows, self.history - 1, gains)
        _estimate(channel.streams.states, cells, channel.room(cells), *truth, self._accuracy, estimates)
        for shown in self.gains, *self._past.swapaxes(0, 1):
            channel.layout.share_fading(cells, shown)


@lean
def _estimate(
    states: np.ndarray,
    cells: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    mean: np.ndarray,
    fading: Fading,
    amplitude: np.ndarray,
    clock: np.ndarray,
    accuracy: np.float32,
    estimates: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Store estimates whose amplitudes have the correlation `accuracy` with the true ones, and show those now due."""
    (words, bits, drawn), (ring, latest, past) = room, estimates
    kept, earlier = ring.shape[1], past.shape[1]
    for first in range(0, cells.size, LANES):
        some = cells[first : first + LANES]
        fill_raw_rows(states, some, words)
        for lane, b in enumerate(some):
            to_normal(bits[lane], drawn)
            mix(amplitude[b], accuracy, drawn)
            fill_gains(mean[b], drawn, fading, ring[b, clock[b] % kept])
            due = clock[b] - (kept - 1 - earlier)
            copy_into(ring[b, due % kept], latest[b])
            for age in range(earlier):
                copy_into(ring[b, (due - 1 - age) % kept], past[b, age])
