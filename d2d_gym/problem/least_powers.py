"""The least powers that meet given SINRs on one channel."""

import numpy as np

from ..support.compiled import inlined, kernel, lean
from .co_channel import Links, worst_receiver

_ROUNDS = 100


@lean
def _invert(matrix: np.ndarray, count: int) -> bool:
    """Invert I - A in a corner of `matrix`, for A ≥ 0. Its pivots are positive only if A's spectral radius is < 1."""
    for i in range(count):
        if not matrix[i, i] > 0:
            return False
        scale, matrix[i, i] = 1 / matrix[i, i], 1.0
        for j in range(count):
            matrix[i, j] *= scale
        for other in range(count):
            if other != i:
                factor, matrix[other, i] = matrix[other, i], 0.0
                for j in range(count):
                    matrix[other, j] -= factor * matrix[i, j]
    return True


@inlined
def _bind_worst_receivers(links: Links, target: np.ndarray, power: np.ndarray, rows: np.ndarray) -> bool:
    """Give each link that falls short the row of its worst receiver. Returns whether any row changed."""
    changed = False
    for i in range(target.size):
        row, heard = worst_receiver(links, power, i)
        if row != rows[i] and target[i] * heard > power[i] * (1 + 1e-12):
            rows[i], changed = row, True
    return changed


@inlined
def _meet_targets(
    links: Links, target: np.ndarray, floor: np.ndarray, rows: np.ndarray, response: np.ndarray, power: np.ndarray
) -> bool:
    """Solve power = target × (noise + cross @ power) in `rows`. A link with a row of -1 stays at its floor."""
    for i in range(target.size):
        for j in range(target.size):
            response[i, j] = -target[i] * links.cross[rows[i], j] if rows[i] >= 0 else 0.0
        response[i, i] = 1.0
    if not _invert(response, target.size):
        return False
    power.fill(0.0)
    for j in range(target.size):
        alone = target[j] * links.noise[rows[j]] if rows[j] >= 0 else floor[j]
        for i in range(target.size):
            power[i] += response[i, j] * alone
    return True


@lean
def fill_least_powers(
    links: Links, target: np.ndarray, floor: np.ndarray, rows: np.ndarray, response: np.ndarray, power: np.ndarray
) -> bool:
    """`least_powers`, into given arrays.

    Each round solves the linear system of the receivers that are worst so far. That leaves constraints out, so the
    powers of every round are lower bounds.
    """
    for i in range(target.size):
        power[i], rows[i] = floor[i], -1
    for turn in range(_ROUNDS):
        if not _bind_worst_receivers(links, target, power, rows) and turn > 0:
            break
        if not _meet_targets(links, target, floor, rows, response, power):
            return False
    return True


@kernel
def least_powers(links: Links, target: np.ndarray, floor: np.ndarray) -> tuple[bool, np.ndarray, np.ndarray]:
    """The least powers from `floor` up that give every link its `target` SINR, however large they are.

    Returns whether they exist, the powers, and a matrix whose column i says how they all rise when link i gets louder.
    """
    power, response = np.empty(target.size), np.empty((target.size, target.size))
    return fill_least_powers(links, target, floor, np.empty(target.size, np.int64), response, power), power, response
