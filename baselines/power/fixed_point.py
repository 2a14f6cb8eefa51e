"""A power control quick enough to sit inside a search: it iterates the optimality conditions of one channel.

Node 0 is the CU and node 1+g is group g. With powers x as shares of the largest, receiver r of node i has the SINR
x_i / I_ir, where I_ir = noise_ir + Σ_j cross_jir x_j. At a local optimum each power is a ratio, or 1 if that is less:

    x_j = m_j / Σ_ir (m_i q_ir cross_jir / I_ir),    m_i = weight_i SINR_i / (1 + SINR_i) + λ_i,

where λ_i is the multiplier of node i's QoS and q_ir spreads m_i over its worst receivers.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field

from d2d_gym.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.instance import Instance, Limits
from d2d_gym.outcome import is_open
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated

HOPELESS = -1e6
NOBODY = -1
_HUSH = 1e-3
_UNDAMPED_ROUNDS = 8
"""Full steps get near quickly but then circle the optimum, so later ones go half way."""
_AIM = 1.001
"""Iterations aim this far above a threshold, so that they reach it in a finite number of rounds."""


class Cell(NamedTuple):
    """One instance in normalised form, and room to work in."""

    cross: np.ndarray
    """[C, 1+G, 1+G, R]. A node with fewer than R receivers repeats its first."""
    noise: np.ndarray
    """[C, 1+G, R]"""
    weight: np.ndarray
    """[C, 1+G]"""
    threshold: np.ndarray
    """[1+G]"""
    capacity: np.ndarray
    """[C]: how many groups each channel may take."""
    matrix: np.ndarray
    rows: np.ndarray


class Tenants(NamedTuple):
    """Lists of nodes, each starting with the CU, with their powers and multipliers. A list is known by its index."""

    length: np.ndarray
    node: np.ndarray
    share: np.ndarray
    multiplier: np.ndarray
    value: np.ndarray
    """The rate in bit/s/Hz, less an estimate of what mending any shortfall would cost."""


@kernel
def normalise(gains: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits) -> Cell:
    channels, nodes, listeners = gains.shape
    slots = (listeners - 1) // (nodes - 1)
    cross, noise = np.empty((channels, nodes, nodes, slots)), np.empty((channels, nodes, slots))
    weight, capacity = np.ones((channels, nodes)), np.zeros(channels, np.int64)
    threshold, largest_w = np.full(nodes, limits.group_min_sinr), np.full(nodes, limits.group_max_power_w)
    threshold[0], largest_w[0] = limits.cu_min_sinr, limits.cu_max_power_w
    for k in range(channels):
        if is_open(gains[k], limits):
            capacity[k] = limits.max_groups_per_channel
        for i in range(nodes):
            if i > 0:
                weight[k, i] = weights[k, i - 1]
            for r in range(slots):
                rx = 0 if i == 0 else 1 + (i - 1) * slots + (r if r < receivers[i - 1] else 0)
                per_signal = 1 / max(largest_w[i] * gains[k, i, rx], 1e-60 * limits.noise_w)
                noise[k, i, r] = limits.noise_w * per_signal
                for j in range(nodes):
                    cross[k, j, i, r] = largest_w[j] * gains[k, j, rx] * per_signal
                cross[k, i, i, r] = 0
    return Cell(
        cross, noise, weight, threshold, capacity, np.empty((nodes * slots, nodes)), np.empty((5, nodes * slots))
    )


@kernel
def lone_cus(cell: Cell) -> Tenants:
    """A list per channel that holds its CU alone, and three more lists for trials."""
    channels, nodes = cell.weight.shape
    shape = (channels + 3, nodes)
    lists = Tenants(
        np.ones(shape[0], np.int64), np.zeros(shape, np.int64), np.ones(shape), np.zeros(shape), np.zeros(shape[0])
    )
    for k in range(channels):
        if cell.capacity[k] > 0:
            lists.value[k] = math.log2(1 + 1 / cell.noise[k, 0, 0])
    return lists


@kernel
def copy_list(lists: Tenants, source: int, target: int, but: int) -> None:
    """Copy one list over another, leaving out the node `but`."""
    count = 0
    for i in range(lists.length[source]):
        if lists.node[source, i] != but:
            lists.node[target, count] = lists.node[source, i]
            lists.share[target, count] = lists.share[source, i]
            lists.multiplier[target, count] = lists.multiplier[source, i]
            count += 1
    lists.length[target], lists.value[target] = count, lists.value[source]


@kernel
def append(lists: Tenants, at: int, node: int, share: float) -> None:
    """Add a node. With a `share` of 0 it is silent at first, and the first round gives it a power."""
    place = lists.length[at]
    lists.node[at, place], lists.share[at, place], lists.multiplier[at, place] = node, share, 0.0
    lists.length[at] += 1


@kernel
def iterate(cell: Cell, k: int, lists: Tenants, at: int, rounds: int, give_up_below: float) -> float:
    """Improve the powers of one list on channel k, and return its value.

    It stops early if, after three rounds, the value is still below `give_up_below`.
    """
    count, slots = lists.length[at], cell.noise.shape[2]
    if count - 1 > cell.capacity[k]:
        lists.value[at] = HOPELESS
        return HOPELESS
    matrix, rows, node, share, multiplier = cell.matrix, cell.rows, lists.node, lists.share, lists.multiplier
    noise, heard, focus, price, pull = 0, 1, 2, 3, 4
    for i in range(count):
        for r in range(slots):
            rows[noise, i * slots + r] = cell.noise[k, node[at, i], r]
            for j in range(count):
                matrix[i * slots + r, j] = cell.cross[k, node[at, j], node[at, i], r]
    value = 0.0
    for step in range(rounds + 1):
        judging = step == rounds or (step == 3 and give_up_below > HOPELESS)
        value = 0.0
        for j in range(count):
            rows[price, j] = 1e-300
        for i in range(count):
            worst = 0.0
            for row in range(i * slots, (i + 1) * slots):
                total = rows[noise, row]
                for j in range(count):
                    total += matrix[row, j] * share[at, j]
                rows[heard, row] = total
                worst = max(worst, total)
            weight, aim, per_worst = cell.weight[k, node[at, i]], cell.threshold[node[at, i]] * _AIM, 1 / worst
            sinr = share[at, i] * per_worst
            if judging:
                value += weight * math.log2(1 + sinr)
                if sinr * _AIM < aim:
                    value -= (0.5 * weight + multiplier[at, i]) * math.log2(aim / _AIM / sinr)
            if sinr == 0:
                rows[pull, i] = weight
            else:
                base = weight * sinr / (1 + sinr)
                rise = 0.8 * (min(aim / sinr, 3.0) - 1) * (base + multiplier[at, i])
                multiplier[at, i] = min(max(multiplier[at, i] + rise, 0.0), 1e4)
                rows[pull, i] = base + multiplier[at, i]
            total = 0.0
            for row in range(i * slots, (i + 1) * slots):
                nearness = rows[heard, row] * per_worst
                rows[focus, row] = (nearness * nearness) * (nearness * nearness)
                total += rows[focus, row]
            for row in range(i * slots, (i + 1) * slots):
                charge = 0.0 if sinr == 0 else rows[pull, i] * rows[focus, row] / (total * rows[heard, row])
                for j in range(count):
                    rows[price, j] += matrix[row, j] * charge
        if step == rounds or (judging and value < give_up_below):
            break
        loudest = MIN_SHARE
        for j in range(count):
            wanted = rows[pull, j] / rows[price, j]
            if step >= _UNDAMPED_ROUNDS:
                wanted = math.sqrt(wanted * share[at, j])
            share[at, j] = min(max(wanted, MIN_SHARE), 1.0)
            loudest = max(loudest, share[at, j])
        if loudest < 1:  # raising every power alike raises every SINR (Lemma 2)
            for j in range(count):
                share[at, j] /= loudest
    lists.value[at] = value
    return value


@kernel
def _sinr(cell: Cell, k: int, lists: Tenants, at: int, i: int) -> float:
    worst = 0.0
    for r in range(cell.noise.shape[2]):
        total = cell.noise[k, lists.node[at, i], r]
        for j in range(lists.length[at]):
            total += cell.cross[k, lists.node[at, j], lists.node[at, i], r] * lists.share[at, j]
        worst = max(worst, total)
    return lists.share[at, i] / worst


@kernel
def _mend(cell: Cell, k: int, lists: Tenants, at: int) -> bool:
    """Raise whoever is below threshold and scale all back under the limit, until QoS holds or hope is gone."""
    count = lists.length[at]
    for _ in range(100):
        met, loudest = True, 1.0
        for i in range(count):
            sinr, threshold = _sinr(cell, k, lists, at, i), cell.threshold[lists.node[at, i]]
            if sinr < threshold:
                met = False
                lists.share[at, i] *= _AIM * threshold / sinr
                loudest = max(loudest, lists.share[at, i])
        if met:
            lists.value[at] = 0
            for i in range(count):
                lists.value[at] += cell.weight[k, lists.node[at, i]] * math.log2(1 + _sinr(cell, k, lists, at, i))
            return True
        for i in range(count):
            lists.share[at, i] = max(lists.share[at, i] / loudest, MIN_SHARE)
    return False


@kernel
def _restart(cell: Cell, lists: Tenants, k: int, rounds: int) -> None:
    """The rate has several local maxima. Start again with each node hushed, and with each the only loud one."""
    trial = len(cell.capacity)
    for start in range(2 * lists.length[k]):
        copy_list(lists, k, trial, NOBODY)
        for i in range(lists.length[k]):
            lists.multiplier[trial, i] = 0
            if (i == start // 2) == (start % 2 == 0):
                lists.share[trial, i] = max(_HUSH * lists.share[trial, i], MIN_SHARE)
        iterate(cell, k, lists, trial, rounds, HOPELESS)
        if _mend(cell, k, lists, trial) and lists.value[trial] > lists.value[k]:
            copy_list(lists, trial, k, NOBODY)


@kernel
def _settle(cell: Cell, lists: Tenants, k: int, rounds: int) -> None:
    trial = len(cell.capacity)
    while lists.length[k] > 1:
        copy_list(lists, k, trial, NOBODY)
        fits = iterate(cell, k, lists, trial, rounds, HOPELESS) != HOPELESS
        hardest, most = 1, -1.0
        for i in range(1, lists.length[k]):
            strain = (1 + lists.multiplier[trial, i]) / (1e-30 + _sinr(cell, k, lists, trial, i))
            if strain > most:
                hardest, most = i, strain
        if fits and _mend(cell, k, lists, trial):
            copy_list(lists, trial, k, NOBODY)
            return
        copy_list(lists, k, k, lists.node[k, hardest])
    lists.share[k, 0], lists.multiplier[k, 0] = 1.0, 0.0
    lists.value[k] = math.log2(1 + 1 / cell.noise[k, 0, 0]) if cell.capacity[k] > 0 else 0.0


@kernel
def settle(cell: Cell, lists: Tenants, rounds: int, restarts: bool) -> float:
    """Give every channel powers that meet QoS, switching groups off where there are none, and return the true rate."""
    total = 0.0
    for k in range(len(cell.capacity)):
        _settle(cell, lists, k, rounds)
        if restarts and lists.length[k] > 1:
            _restart(cell, lists, k, rounds)
        total += lists.value[k]
    return total


@kernel
def read_lists(lists: Tenants, limits: Limits, channel: np.ndarray, group_w: np.ndarray, cu_w: np.ndarray) -> None:
    """Write the channels' lists into one instance's allocation."""
    for g in range(channel.size):
        channel[g], group_w[g] = OFF, 0.0
    for k in range(cu_w.size):
        cu_w[k] = lists.share[k, 0] * limits.cu_max_power_w
        for i in range(1, lists.length[k]):
            channel[lists.node[k, i] - 1] = k
            group_w[lists.node[k, i] - 1] = lists.share[k, i] * limits.group_max_power_w


@kernel
def _control(cell: Cell, wanted: np.ndarray, rounds: int) -> Tenants:
    lists = lone_cus(cell)
    for g, k in enumerate(wanted):
        if k != OFF:
            append(lists, k, 1 + g, 1.0)
    settle(cell, lists, rounds, True)
    return lists


def cells(instance: Instance) -> Iterator[Cell]:
    gains = instance.gains.astype(np.float64, copy=False)
    for b, weights in enumerate(instance.rate_weights()):
        yield normalise(gains[b], instance.receivers[b], weights, instance.limits)


class FixedPoint(Validated):
    """The powers for given channels."""

    rounds: int = Field(60, ge=1, le=1_000_000)

    def __call__(self, instance: Instance, channel: np.ndarray) -> Allocation:
        out = Allocation.cellular_only(instance)
        for b, cell in enumerate(cells(instance)):
            lists = _control(cell, channel[b], self.rounds)
            read_lists(lists, instance.limits, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
