"""The links that share one channel, as a power control problem.

Powers are shares of each link's largest power, and rates are in nat/s/Hz. Every receiver is a row, scaled so that its
SINR is `power[link] / (noise[row] + cross[row] @ power)`.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.instance import Limits
from d2d_gym.support.compiled import kernel

_HEADROOM = 1 + 1e-9
_ROUNDS = 100


class Links(NamedTuple):
    """N links with M receivers in all."""

    cross: np.ndarray
    """[M, N], with 0 for a receiver's own transmitter."""
    noise: np.ndarray
    """[M]: infinite for a receiver that cannot hear its transmitter."""
    first: np.ndarray
    """[N+1]: link i has the rows from first[i] up to first[i+1]."""
    weight: np.ndarray
    """[N]"""
    threshold: np.ndarray
    """[N] linear SINR."""


@kernel
def channel_links(
    h: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits, groups: np.ndarray
) -> Links:
    """The CU as link 0, then `groups`, on the channel whose gains are `h` [1+G, 1+G*R]."""
    count, slots = 1 + groups.size, (h.shape[1] - 1) // receivers.size
    first, weight, threshold = np.zeros(count + 1, np.int64), np.ones(count), np.empty(count)
    first[1], threshold[0] = 1, limits.cu_min_sinr
    for i in range(1, count):
        first[i + 1] = first[i] + receivers[groups[i - 1]]
        weight[i], threshold[i] = weights[groups[i - 1]], limits.group_min_sinr
    cross, noise = np.empty((first[count], count)), np.empty(first[count])
    for i in range(count):
        for row in range(first[i], first[i + 1]):
            rx = 1 + groups[i - 1] * slots + row - first[i] if i else 0
            cross[row, 0] = limits.cu_max_power_w * h[0, rx]
            for j in range(1, count):
                cross[row, j] = limits.group_max_power_w * h[1 + groups[j - 1], rx]
            signal_w, cross[row, i] = cross[row, i], 0.0
            noise[row] = limits.noise_w / signal_w
            for j in range(count):
                cross[row, j] = cross[row, j] / signal_w if signal_w > 0 else 0.0
    return Links(cross, noise, first, weight, threshold)


@kernel
def select(links: Links, members: np.ndarray) -> Links:
    """The problem that is left when only `members` transmit."""
    count = members.size
    first, weight, threshold = np.zeros(count + 1, np.int64), np.empty(count), np.empty(count)
    for i, link in enumerate(members):
        first[i + 1] = first[i] + links.first[link + 1] - links.first[link]
        weight[i], threshold[i] = links.weight[link], links.threshold[link]
    cross, noise = np.empty((first[count], count)), np.empty(first[count])
    for i, link in enumerate(members):
        for row in range(first[i], first[i + 1]):
            source = links.first[link] + row - first[i]
            noise[row] = links.noise[source]
            for j in range(count):
                cross[row, j] = links.cross[source, members[j]]
    return Links(cross, noise, first, weight, threshold)


@kernel
def worst_receiver(links: Links, power: np.ndarray, link: int) -> tuple[int, float]:
    """The row of the link's worst receiver, and the noise and interference there."""
    worst, most = 0, -1.0
    for row in range(links.first[link], links.first[link + 1]):
        heard = links.noise[row]
        for j in range(power.size):
            heard += links.cross[row, j] * power[j]
        if heard > most:
            worst, most = row, heard
    return worst, most


@kernel
def rate(links: Links, power: np.ndarray, target: np.ndarray) -> float:
    """The weighted sum rate, or -inf if a link is below its `target` SINR or above its largest power."""
    total = 0.0
    for i in range(power.size):
        sinr = power[i] / worst_receiver(links, power, i)[1]
        if not (sinr >= target[i] and power[i] <= 1):
            return -math.inf
        total += links.weight[i] * math.log1p(sinr)
    return total


@kernel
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


@kernel
def least_powers(links: Links, target: np.ndarray, floor: np.ndarray) -> tuple[bool, np.ndarray, np.ndarray]:
    """The least powers from `floor` up that give every link its `target` SINR, however large they are.

    Returns whether they exist, the powers, and a matrix whose column i says how they all rise when link i gets louder.
    Each round solves the linear system of the receivers that are worst so far. That leaves constraints out, so the
    powers of every round are lower bounds.
    """
    count = target.size
    power, alone, response = floor.copy(), np.empty(count), np.empty((count, count))
    rows = np.full(count, -1)
    for turn in range(_ROUNDS):
        changed = turn == 0
        for i in range(count):
            row, heard = worst_receiver(links, power, i)
            if row != rows[i] and target[i] * heard > power[i] * (1 + 1e-12):
                rows[i], changed = row, True
        if not changed:
            break
        for i in range(count):
            alone[i] = target[i] * links.noise[rows[i]] if rows[i] >= 0 else floor[i]
            for j in range(count):
                response[i, j] = -target[i] * links.cross[rows[i], j] if rows[i] >= 0 else 0.0
            response[i, i] = 1.0
        if not _invert(response):
            return False, power, response
        for i in range(count):
            power[i] = 0.0
            for j in range(count):
                power[i] += response[i, j] * alone[j]
    return True, power, response


@kernel
def repair(links: Links, wanted: np.ndarray, target: np.ndarray, least: float) -> tuple[float, np.ndarray]:
    """Powers from `least` to 1, near `wanted`, that meet every `target`, and their rate; -inf if there are none.

    Links that fall short are raised. If that passes a cap, all move toward the least powers that meet the targets:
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
