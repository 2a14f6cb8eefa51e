"""Jakes fading, as a sum of sinusoids with Gaussian weights."""

import math

import numpy as np

from ..support.compiled import lean
from .plausibility import warn_once

MOST_TONES = 48
_COVERED_RAD = 160.0
"""The lag times the Doppler shift that so many tones are enough for."""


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


@lean
def _sum_waves(rows: np.ndarray, waves: np.ndarray, weights: np.ndarray, amplitude: np.ndarray) -> None:
    for n, b in enumerate(rows):
        total = amplitude[b]
        total.fill(0)
        for t in range(0, waves.shape[1], 2):
            first, second, one, other = weights[b, t], weights[b, t + 1], waves[n, t], waves[n, t + 1]
            for i in range(total.size):
                total[i] += one * first[i] + other * second[i]


def set_amplitude(rows: np.ndarray, weights: np.ndarray, tones: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    """Those `rows` of `out` [B, N], in each cell's `block` [B], from standard normal `weights` [B, 2 L, N]."""
    phase = block[rows, None] * tones
    waves = np.hstack([np.cos(phase), np.sin(phase)]) / math.sqrt(len(tones))
    _sum_waves(rows, waves.astype(np.float32), weights, out)
