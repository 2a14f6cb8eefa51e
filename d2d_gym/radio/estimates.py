"""One block of the dynamic task in one pass over each cell: its amplitudes, its true gains and their estimates."""

import math
from typing import NamedTuple

import numpy as np

from ..support.compiled import lean
from ..support.sfc64 import LANES, fill_raw_rows
from ..support.streams import to_normal


class Blocks(NamedTuple):
    """The arrays of B cells. Each has the N gains of a block, laid out as in `Instance.gains`, on one last axis."""

    amplitude: np.ndarray
    """[B, 2 N]: the real parts and then the imaginary ones, each of variance 1."""
    actual: np.ndarray
    """[B, N]"""
    estimates: np.ndarray
    """[B, H + delay, N]: a ring, in which a block has the place of its `clock`."""
    known: np.ndarray
    """[B, N]"""
    past: np.ndarray
    """[B, H-1, N]"""
    clock: np.ndarray
    """[B]"""


class Fading(NamedTuple):
    """A gain is its mean × (`flat` + `scale` × |amplitude + `steady`|²)."""

    flat: np.float32
    scale: np.float32
    steady: np.float32
    correlation: np.float32
    """Of an amplitude with the one before."""
    accuracy: np.float32
    """The correlation of an amplitude with its estimate."""


@lean
def _mix(old: np.ndarray, keep: np.float32, new: np.ndarray) -> None:
    """One step of a Gauss-Markov process of variance 1. It is written over `new`."""
    rest = np.float32(math.sqrt(np.float32(1) - keep * keep))
    for i in range(new.size):
        new[i] = old[i] * keep + new[i] * rest


@lean
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = source[i]


@lean
def _faded(mean: np.ndarray, real: np.ndarray, imaginary: np.ndarray, fading: Fading, out: np.ndarray) -> None:
    flat, scale, steady = fading.flat, fading.scale, fading.steady
    for i in range(out.size):
        out[i] = mean[i] * (flat + scale * ((real[i] + steady) * (real[i] + steady) + imaginary[i] * imaginary[i]))


@lean
def _fill_gains(
    mean: np.ndarray, shape: tuple[int, int], amplitude: np.ndarray, fading: Fading, out: np.ndarray
) -> None:
    """Of one cell, whose `shape` is its numbers of channels and of receivers."""
    (channels, listeners), imaginary = shape, amplitude[out.size :]
    for k in range(channels):
        links, cu = mean[k % len(mean)], k * out.size // channels
        groups, end = cu + listeners, (k + 1) * out.size // channels
        _faded(links[k * listeners :], amplitude[cu:], imaginary[cu:], fading, out[cu:groups])
        _faded(links[channels * listeners :], amplitude[groups:], imaginary[groups:], fading, out[groups:end])


@lean
def _show(blocks: Blocks, b: int) -> None:
    kept, earlier = blocks.estimates.shape[1], blocks.past.shape[1]
    seen = blocks.clock[b] - (kept - 1 - earlier)
    _copy(blocks.estimates[b, seen % kept], blocks.known[b])
    for age in range(earlier):
        _copy(blocks.estimates[b, (seen - 1 - age) % kept], blocks.past[b, age])


@lean
def publish(
    states: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
    shape: tuple[int, int],
    fading: Fading,
    renew: bool,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    blocks: Blocks,
) -> None:
    """With `renew`, the amplitudes first take a Gauss-Markov step. `room` is for 2 N random bits and as many floats."""
    words, bits, drawn = room
    for first in range(0, rows.size, LANES):
        some = rows[first : first + LANES]
        if renew:
            fill_raw_rows(states, some, words)
            for lane, b in enumerate(some):
                to_normal(bits[lane], drawn)
                _mix(blocks.amplitude[b], fading.correlation, drawn)
                _copy(drawn, blocks.amplitude[b])
        fill_raw_rows(states, some, words)
        for lane, b in enumerate(some):
            _fill_gains(mean[b], shape, blocks.amplitude[b], fading, blocks.actual[b])
            to_normal(bits[lane], drawn)
            _mix(blocks.amplitude[b], fading.accuracy, drawn)
            _fill_gains(mean[b], shape, drawn, fading, blocks.estimates[b, blocks.clock[b] % blocks.estimates.shape[1]])
            _show(blocks, b)
