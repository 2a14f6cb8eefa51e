"""The normalised form of an instance, which solvers and networks read.

Powers are shares of each link's largest. Every receiver is a row, scaled by its own signal, so that on channel k a
receiver of link i has the SINR `share[i] / (noise[k, row] + share @ cross[k, :, row])`. The worst row counts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..support.compiled import inlined, kernel, lean
from .channel import BS, Channel, Problem, channel_of, is_open, problem_of, rate_factor, receivers_of
from .instance import Instance

INAUDIBLE = 1e30
"""With this much noise over its signal, a link can earn nothing."""
RATIO_RANGE = 1e10
"""`fill_harm` clips ratios to this factor either way, which keeps every sum of them finite in float32."""
LEAST_SNR = 1e-60
"""A signal of 0 is taken as this, which keeps its row finite."""


class Normalised(NamedTuple):
    """C channels, each of which has N links to choose from, with M receivers in all."""

    cross: np.ndarray
    """[C, N, M]: what each transmitter puts at each receiver, over that receiver's signal; 0 for its own."""
    noise: np.ndarray
    """[C, M]: over the same signal."""
    first: np.ndarray
    """[N+1]: link i has the rows from first[i] up to first[i+1]."""
    weight: np.ndarray
    """[C, N]: all that multiplies the link's log(1 + SINR) in the objective."""
    threshold: np.ndarray
    """[C, N] linear SINR."""
    cap: np.ndarray
    """[C, N] linear SINR."""
    max_power_w: np.ndarray
    """[C, N]"""
    protected: int
    """So many of the first links belong to their channel, and it earns nothing unless they meet their thresholds.

    The others are the groups, each of which is on one channel at most. In one cell the CU is the one protected link.
    """
    capacity: np.ndarray
    """[C]: how many groups each channel may take, which is 0 if it is closed."""


@inlined
def _set_terms(form: Normalised, h: Channel) -> None:
    k = h.number
    form.capacity[k] = h.most_groups if is_open(h) else 0
    form.weight[k, 0], form.threshold[k, 0], form.cap[k, 0], form.max_power_w[k, 0] = h.cu
    for g in range(h.group.size):
        form.weight[k, 1 + g] = h.group[g].weight * rate_factor(h, g)
        form.threshold[k, 1 + g], form.cap[k, 1 + g] = h.group[g].min_sinr, h.group[g].max_sinr
        form.max_power_w[k, 1 + g] = h.group[g].max_power_w


@inlined
def _set_rows(form: Normalised, h: Channel, receiver: np.ndarray, per_signal: np.ndarray) -> None:
    k, first = h.number, form.first
    for i in range(first.size - 1):
        for row in range(first[i], first[i + 1]):
            rx = receiver[row]
            signal_w = form.max_power_w[k, i] * (h.from_group[i - 1, rx] if i else h.from_cu[rx])
            per_signal[row] = 1 / max(signal_w, LEAST_SNR * h.noise_w[rx])
            form.noise[k, row] = h.noise_w[rx] * per_signal[row]
    for j in range(first.size - 1):
        gain, cross, power_w = h.from_group[j - 1] if j else h.from_cu, form.cross[k, j], form.max_power_w[k, j]
        for row in range(receiver.size):
            cross[row] = power_w * gain[receiver[row]] * per_signal[row]
        for row in range(first[j], first[j + 1]):
            cross[row] = 0.0


@kernel
def normalise(problem: Problem, b: int) -> Normalised:
    channels, links = problem.gains.shape[1], problem.gains.shape[2]
    first, receiver = np.zeros(links + 1, np.int64), np.empty(problem.gains.shape[3], np.uint64)
    h, rows = channel_of(problem, b, 0), 1
    receiver[0], first[1] = BS, rows
    for g in range(links - 1):
        for rx in receivers_of(h, g):
            receiver[rows] = rx
            rows += 1
        first[2 + g] = rows
    cross, noise, terms = np.empty((channels, links, rows)), np.empty((channels, rows)), np.empty((4, channels, links))
    form = Normalised(cross, noise, first, terms[0], terms[1], terms[2], terms[3], 1, np.empty(channels, np.int64))
    per_signal = np.empty(rows)
    for k in range(channels):
        h = channel_of(problem, b, k)
        _set_terms(form, h)
        _set_rows(form, h, receiver[:rows], per_signal)
    return form


def normalised_forms(instance: Instance) -> Iterator[Normalised]:
    """That of each instance of the batch, in new arrays."""
    problem = problem_of(instance)
    return (normalise(problem, b) for b in range(len(instance)))


def by_receiver_row(instance: Instance, b: int, values: np.ndarray) -> np.ndarray:
    """`values` in the shape of instance b's gains, as [C, N, M] in the shape of its `cross`."""
    used = np.arange(instance.size.slots) < instance.receivers[b, :, None]
    return values if used.all() else np.ascontiguousarray(values[..., np.append(True, used)])


@lean
def fill_harm(form: Normalised, k: int, harm: np.ndarray, noise: np.ndarray) -> None:
    """A channel's interference graph: `cross` as `harm` [N, N], and `noise` [N], each at its worst receiver."""
    first = form.first
    for i in range(noise.size):
        noise[i] = _worst(form.noise[k], first[i], first[i + 1])
    for j in range(noise.size):
        cross = form.cross[k, j]
        for i in range(noise.size):
            harm[j, i] = _worst(cross, first[i], first[i + 1])
        harm[j, j] = 0.0


@inlined
def _worst(ratios: np.ndarray, start: int, stop: int) -> float:
    worst = 1 / RATIO_RANGE
    for row in range(np.uint64(start), np.uint64(stop)):
        worst = max(worst, ratios[row])
    return min(worst, RATIO_RANGE)
