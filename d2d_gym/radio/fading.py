"""Fast fading, always with a mean power of 1. An amplitude is its real and imaginary part, each of variance 1."""

import math

import numpy as np

from ..support.compiled import kernel, log32
from .plausibility import warn_once
from .streams import fill_raw, unit_float

MOST_TONES = 48
_COVERED_RAD = 160.0
"""The lag times the Doppler shift that so many tones are enough for."""


@kernel
def fade_rayleigh(states: np.ndarray, rows: np.ndarray, mean: np.ndarray, gains: np.ndarray) -> None:
    """gains = mean × an exponential draw, which is the power of a Rayleigh amplitude."""
    channels, _, listeners = gains.shape[1:]
    per_channel = gains[0, 0].size
    words = np.empty((per_channel + 1) // 2, np.uint64)
    fading = np.empty(per_channel, np.float32)
    halves = words.view(np.uint32)
    for b in rows:
        for k in range(channels):
            fill_raw(states[b], words)
            for i in range(per_channel):
                fading[i] = -log32(unit_float(halves[i]))
            links = mean[b, k % mean.shape[1]].reshape(-1)
            out = gains[b, k].reshape(-1)
            _multiply(links[k * listeners : (k + 1) * listeners], fading[:listeners], out[:listeners])
            _multiply(links[channels * listeners :], fading[listeners:], out[listeners:])


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = left[i] * right[i]


def fading_power(amplitude: np.ndarray, rician_k: float) -> np.ndarray:
    """Of `amplitude` [B, 2, ...] beside a steady part that has `rician_k` times its power."""
    power = np.square(amplitude[:, 0] + np.float32(math.sqrt(2 * rician_k)) if rician_k else amplitude[:, 0])
    power += np.square(amplitude[:, 1])
    power *= 0.5 / (1 + rician_k)
    return power


def jakes_tones(doppler_rad: float, blocks: int) -> np.ndarray:
    """In radians per block, the frequencies whose sinusoids with Gaussian weights make Jakes fading.

    Their correlation at lag n is the mean of cos(n ω cos θ) over evenly spaced angles θ: the midpoint rule for J0(n ω).
    With L angles in a quarter turn its error is about 2 J_4L(n ω), which L keeps below 1e-5 for lags to `blocks`.
    """
    phase = doppler_rad * blocks
    count = math.ceil(phase / 4 + 1.25 * phase ** (1 / 3)) + 1
    if count > MOST_TONES:
        count = MOST_TONES
        if (lags := int(_COVERED_RAD / doppler_rad)) < blocks:
            warn_once(f"at this speed, Jakes fading has its correlation only for lags of up to {lags} blocks")
    return doppler_rad * np.cos((np.arange(count) + 0.5) * (math.pi / 2 / count))


def jakes_amplitude(weights: np.ndarray, tones: np.ndarray, block: np.ndarray) -> np.ndarray:
    """In each cell's `block` [B], from standard normal `weights` [B, 2 L, ...]."""
    phase = block[:, None] * tones
    waves = np.hstack([np.cos(phase), np.sin(phase)]) / math.sqrt(len(tones))
    return np.einsum("bt,bt...->b...", waves.astype(np.float32), weights)
