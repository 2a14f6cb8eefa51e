"""The least powers that meet given SINRs, and repairing powers that do not. Every solver uses these two."""

import math

import numpy as np

from d2d_gym.support.compiled import inlined, kernel, lean

from .links import Links, rate, worst_receiver

_HEADROOM = 1 + 1e-9
_ROUNDS = 100


@lean
def _invert(matrix: np.ndarray) -> bool:
    """Invert I - A in place, for A ≥ 0. All pivots are positive exactly if A's spectral radius is below 1."""
    count = len(matrix)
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
    if not _invert(response):
        return False
    power.fill(0.0)
    for j in range(target.size):
        alone = target[j] * links.noise[rows[j]] if rows[j] >= 0 else floor[j]
        for i in range(target.size):
            power[i] += response[i, j] * alone
    return True


@kernel
def least_powers(links: Links, target: np.ndarray, floor: np.ndarray) -> tuple[bool, np.ndarray, np.ndarray]:
    """The least powers from `floor` up that give every link its `target` SINR, however large they are.

    Returns whether they exist, the powers, and a matrix whose column i says how they all rise when link i gets louder.
    Each round solves the linear system of the receivers that are worst so far. That leaves constraints out, so the
    powers of every round are lower bounds.
    """
    power, response, rows = floor.copy(), np.empty((target.size, target.size)), np.full(target.size, -1)
    for turn in range(_ROUNDS):
        if not _bind_worst_receivers(links, target, power, rows) and turn > 0:
            break
        if not _meet_targets(links, target, floor, rows, response, power):
            return False, power, response
    return True, power, response


@kernel
def repair(links: Links, wanted: np.ndarray, target: np.ndarray, least: float) -> tuple[float, np.ndarray]:
    """Powers from `least` to 1, near `wanted`, that meet every `target`, and their rate; -inf if there are none.

    Links that fall short are raised. If one then passes 1, all move toward the least powers that meet the targets:
    the targets are linear in the powers, so they hold along the way.
    """
    count = target.size
    aim, floor = np.empty(count), np.empty(count)
    for i in range(count):
        aim[i], floor[i] = target[i] * _HEADROOM, min(wanted[i], 1.0) if wanted[i] > least else least
    exists, power, _ = least_powers(links, aim, floor)
    if not exists:
        return -math.inf, power
    if power.max() > 1:
        quiet = least_powers(links, aim, np.full(count, least))[1]
        if not quiet.max() <= 1:
            return -math.inf, power
        kept = 1.0
        for i in range(count):
            if power[i] > 1:
                kept = min(kept, (1 - quiet[i]) / (power[i] - quiet[i]))
        for i in range(count):
            power[i] = min(quiet[i] + kept * (power[i] - quiet[i]), 1.0)
    return rate(links, power, target), power
