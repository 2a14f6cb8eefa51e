"""The channel of a task: the true gains, block by block. docs/dynamic.md describes the correlated processes."""

import math

import numpy as np

from ..support.compiled import lean
from ..support.sfc64 import LANES, fill_raw_rows
from ..support.streams import Streams, room_for_bits, to_normal
from .fading import Fading, by_link, copy_into, fade_rayleigh, fading_power, fill_gains, mix
from .jakes import set_amplitude
from .layout import Layout
from .settings import RadioSettings


def by_channel(mean: np.ndarray, channels: int) -> np.ndarray:
    """Gains before fading [B, 1 or C, C+G, listener], laid out as `Instance.gains`."""
    gains = np.empty((len(mean), channels, 1 + mean.shape[2] - channels, mean.shape[3]), np.float32)
    gains[:, :, 0] = mean[:, np.arange(channels) % mean.shape[1], np.arange(channels)]
    gains[:, :, 1:] = mean[:, :, channels:]
    return gains


class FreshChannel:
    """Fading that is drawn anew in each block."""

    state: tuple[np.ndarray, ...] = ()
    """The arrays that one block hands on to the next."""

    def __init__(self, layout: Layout, streams: Streams, gains: np.ndarray) -> None:
        self.layout = layout
        self.streams = streams
        self.gains = gains
        """[B*N, C, 1+G, listener]: the true gains, which it writes."""

    def begin(self, cells: np.ndarray) -> None:
        """Draw what lasts for the episode."""

    def fade(self, cells: np.ndarray, tick: int) -> None:
        """Write the gains of the block that is `tick` after the last one. An episode's first has a tick of 0."""
        scenario, mean, gains = self.layout.scenario, self.layout.mean, self.gains
        if scenario.fading == "rayleigh":
            fade_rayleigh(self.streams.states, cells, mean, gains)
        elif scenario.fading == "rician":
            amplitude = self.streams.normal(cells, (2, *gains.shape[1:]))
            gains[cells] = by_channel(mean[cells], scenario.channels) * fading_power(amplitude, scenario.rician_k)
        else:
            gains[cells] = by_channel(mean[cells], scenario.channels)
        self.layout.share_fading(cells, gains)


class CorrelatedChannel(FreshChannel):
    """Fading whose complex amplitudes follow a Gauss-Markov process or Jakes's model."""

    def __init__(self, settings: RadioSettings, layout: Layout, streams: Streams, gains: np.ndarray) -> None:
        super().__init__(layout, streams, gains)
        rows, values, flat = len(gains), 2 * gains[0].size, settings.fading == "none"
        scale, steady = (not flat) * 0.5 / (1 + settings.rician_k), math.sqrt(2 * settings.rician_k)
        self.fading = Fading(np.float32(flat), np.float32(scale), np.float32(steady), *gains.shape[1::2])
        self.amplitude = np.zeros((rows, values), np.float32)
        """The real parts and then the imaginary ones, each of variance 1."""
        self.clock = np.zeros(rows, np.int64)
        """The number of each cell's block, counted from its drop."""
        self._correlation = np.float32(settings.correlation)
        self._tones = settings.tones
        self._tone_weights = np.zeros((rows, 2 * len(self._tones), values), np.float32)
        self.state = self.amplitude, self.clock

    def begin(self, cells: np.ndarray) -> None:
        self.clock[cells] = 0
        drawn = self._tone_weights if self._tones.size else self.amplitude
        drawn[cells] = self.streams.normal(cells, drawn.shape[1:])

    def fade(self, cells: np.ndarray, tick: int) -> None:
        self.clock[cells] += tick
        if self._tones.size:
            set_amplitude(cells, self._tone_weights, self._tones, self.clock, self.amplitude)
        renew = tick != 0 and not self._tones.size
        gains, mean = self.gains.reshape(len(self.gains), -1), by_link(self.layout.mean)
        states, room = self.streams.states, self.room(cells)
        _fade(states, cells, room, mean, self.fading, renew, self._correlation, self.amplitude, gains)
        self.layout.share_fading(cells, self.gains)

    def room(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Memory for the random words, bits and floats of one amplitude per gain."""
        values = self.amplitude.shape[1]
        return *room_for_bits(cells, values), np.empty(values, np.float32)


@lean
def _fade(
    states: np.ndarray,
    cells: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    mean: np.ndarray,
    fading: Fading,
    renew: bool,
    correlation: np.float32,
    amplitude: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Write the gains of the amplitudes, which with `renew` first take a Gauss-Markov step."""
    words, bits, drawn = room
    for first in range(0, cells.size, LANES):
        some = cells[first : first + LANES]
        if renew:
            fill_raw_rows(states, some, words)
        for lane, b in enumerate(some):
            if renew:
                to_normal(bits[lane], drawn)
                mix(amplitude[b], correlation, drawn)
                copy_into(drawn, amplitude[b])
            fill_gains(mean[b], amplitude[b], fading, gains[b])
