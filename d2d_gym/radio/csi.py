"""Channel state information (CSI): the gains that a policy is shown, which may be late, noisy and partial."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.instance import Instance, checked_mask
from ..support.compiled import lean
from ..support.sfc64 import LANES, fill_raw_rows
from ..support.streams import to_normal
from .channels import CorrelatedChannel, FreshChannel, by_channel
from .fading import Fading, by_link, copy_into, fill_gains, mix
from .layout import Layout
from .settings import RadioSettings


class ExactCsi:
    """The true gains of the present block."""

    delay_blocks, history = 0, 1
    mean_gains: np.ndarray | None = None
    mask: np.ndarray | None = None
    """With partial CSI, the gains before fading and which gains are known, in the shape of the channel's gains."""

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


def csi_mask(csi: Any, means: Instance) -> np.ndarray:
    """The gains that are known under the setting `csi`, in cells whose gains are the mean ones."""
    if not isinstance(csi, str):
        return checked_mask(csi(means.copy()) if callable(csi) else csi, means.gains.shape, "the mask of csi")
    _, groups, slots = means.size
    mask = np.full(means.gains.shape[2:], csi == "full")
    mask[:, 0] = csi != "statistical"
    if csi == "direct":
        mask[1:, 1:] = np.eye(groups, dtype=bool).repeat(slots, axis=1)
    return np.broadcast_to(mask, means.gains.shape)


class PartialCsi(ExactCsi):
    """Another kind's estimates of some gains, and the means of the rest.

    A sender's gain to another cell's base station is known if that to its own is. Gains to other cells' receivers
    never are.
    """

    def __init__(self, csi: Any, estimates: ExactCsi, layout: Layout) -> None:
        self.delay_blocks = estimates.delay_blocks
        self.history = estimates.history
        self.gains = np.zeros_like(estimates.gains)
        self.past_gains = None if estimates.past_gains is None else np.zeros_like(estimates.past_gains)
        self.mean_gains: np.ndarray = np.zeros_like(estimates.gains)
        self.mask: np.ndarray = np.zeros(estimates.gains.shape, bool)
        self._csi = csi
        self._estimates = estimates
        self._layout = layout

    def estimate(self, cells: np.ndarray) -> None:
        layout, estimates = self._layout, self._estimates
        estimates.estimate(cells)
        means = self.mean_gains[cells] = by_channel(layout.mean[cells], self.gains.shape[1])
        mask = self.mask[cells] = self._mask_of(cells, means)
        self.gains[cells] = np.where(mask, estimates.gains[cells], means)
        if self.past_gains is not None and estimates.past_gains is not None:
            self.past_gains[cells] = np.where(mask[:, None], estimates.past_gains[cells], means[:, None])

    def _mask_of(self, cells: np.ndarray, means: np.ndarray) -> np.ndarray:
        layout = self._layout
        by_cell = means.reshape(*means.shape[:3], layout.cells, -1)
        own = np.arange(len(cells)), slice(None), slice(None), cells % layout.cells
        own_mask = csi_mask(self._csi, replace(layout.instance[cells], gains=by_cell[own]))
        mask = np.zeros(by_cell.shape, bool)
        mask[..., 0] = own_mask[..., :1]
        mask[own] = own_mask
        return mask.reshape(means.shape)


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
