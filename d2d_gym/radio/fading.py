"""Fast fading, always with a mean power of 1. An amplitude is its real and imaginary part, each of variance 1."""

import math
from typing import NamedTuple

import numpy as np

from ..support.compiled import lean
from ..support.float32 import log32
from ..support.sfc64 import LANES, fill_raw_rows
from ..support.streams import room_for_bits, unit_float


@lean
def _times_exponential(mean: np.ndarray, bits: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = mean[i] * -log32(unit_float(bits[i]))


@lean
def _fade_rayleigh(
    states: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
    listeners: int,
    words: np.ndarray,
    bits: np.ndarray,
    gains: np.ndarray,
) -> None:
    channels = gains.shape[1]
    for first in range(0, rows.size, LANES):
        some = rows[first : first + LANES]
        for k in range(channels):
            fill_raw_rows(states, some, words)
            for lane in range(some.size):
                links, out = mean[some[lane], k % mean.shape[1]], gains[some[lane], k]
                _times_exponential(links[k * listeners :], bits[lane], out[:listeners])
                _times_exponential(links[channels * listeners :], bits[lane, listeners:], out[listeners:])


def by_link(array: np.ndarray) -> np.ndarray:
    """A view whose transmitters and receivers are one axis."""
    return array.reshape(*array.shape[:-2], -1)


def fade_rayleigh(states: np.ndarray, rows: np.ndarray, mean: np.ndarray, gains: np.ndarray) -> None:
    """gains = mean × an exponential draw, which is the power of a Rayleigh amplitude."""
    flat = by_link(gains)
    _fade_rayleigh(states, rows, by_link(mean), gains.shape[3], *room_for_bits(rows, flat.shape[2]), flat)


def fading_power(amplitude: np.ndarray, rician_k: float) -> np.ndarray:
    """Of `amplitude` [B, 2, ...] beside a steady part that has `rician_k` times its power."""
    power = np.square(amplitude[:, 0] + np.float32(math.sqrt(2 * rician_k)) if rician_k else amplitude[:, 0])
    power += np.square(amplitude[:, 1])
    power *= 0.5 / (1 + rician_k)
    return power


class Fading(NamedTuple):
    """How amplitudes become gains: a gain is its mean × (`flat` + `scale` × |amplitude + `steady`|²)."""

    flat: np.float32
    scale: np.float32
    steady: np.float32
    channels: int
    listeners: int


@lean
def mix(old: np.ndarray, keep: np.float32, new: np.ndarray) -> None:
    """Take one step of a Gauss-Markov process of variance 1, and write it over `new`."""
    rest = np.float32(math.sqrt(np.float32(1) - keep * keep))
    for i in range(new.size):
        new[i] = old[i] * keep + new[i] * rest


@lean
def copy_into(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = source[i]


@lean
def _faded(mean: np.ndarray, real: np.ndarray, imaginary: np.ndarray, fading: Fading, out: np.ndarray) -> None:
    flat, scale, steady = fading.flat, fading.scale, fading.steady
    for i in range(out.size):
        out[i] = mean[i] * (flat + scale * ((real[i] + steady) * (real[i] + steady) + imaginary[i] * imaginary[i]))


@lean
def fill_gains(mean: np.ndarray, amplitude: np.ndarray, fading: Fading, out: np.ndarray) -> None:
    """Write one cell's gains from their amplitudes, whose real parts come first. `out` is laid out flat."""
    channels, listeners, imaginary = fading.channels, fading.listeners, amplitude[out.size :]
    for k in range(channels):
        links, cu = mean[k % len(mean)], k * out.size // channels
        groups, end = cu + listeners, (k + 1) * out.size // channels
        _faded(links[k * listeners :], amplitude[cu:], imaginary[cu:], fading, out[cu:groups])
        _faded(links[channels * listeners :], amplitude[groups:], imaginary[groups:], fading, out[groups:end])
