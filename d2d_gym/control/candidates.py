"""What the sequential task shows: one row of features for each choice of the group whose turn it is."""

import math
from typing import NamedTuple

import numpy as np

from ..problem.allocation import OFF
from ..problem.channel import BS, Channel, Problem, capped_bits, channel_of, mean_weight, receivers_of, row_of
from ..problem.feasible_powers import INFEASIBLE, better_cu_power, cu_power_range, group_power_range
from ..problem.outcome import cu_sinr, group_sinr, heard_w, list_members
from ..support.compiled import inlined, kernel, lean
from ..support.threads import in_parts
from .power_levels import POWER_LEVELS
from .shown_terms import BOUND

FEATURES = (
    "allowed",
    "marginal_gain",
    "off",
    "groups_to_come",
    "prospects",
    "own_rate",
    "power",
    "load",
    "cu_rate",
    "cu_power",
    "cu_headroom",
    "interference_at_bs",
    "harm_to_best_prospects",
    "harm_to_mean_prospect",
)
BITS_PER_UNIT = 10.0
"""Rates are observed in units of this many bit/s/Hz."""
_TINY = 1e-30


class Placed(NamedTuple):
    """The allocations of B instances so far."""

    channel: np.ndarray
    """[B, G]"""
    power_w: np.ndarray
    """[B, G]"""
    order: np.ndarray
    """[B, G]: the groups as they take turns."""
    turn: np.ndarray
    """[B]"""


class _Turn(NamedTuple):
    """One instance while a group chooses. Rates are in bit/s/Hz."""

    group: int
    waiting: np.ndarray
    """The W groups to come."""
    power_w: np.ndarray
    """[G], with the power on trial."""
    unit_weight: float
    """The mean weight, or the group's own if that is more, so that the rate that it adds is not clipped."""
    rate_before: np.ndarray
    """[C]"""
    prospects_before: np.ndarray
    """[C, W]"""
    prospects_elsewhere: np.ndarray
    """[W]: the best on the other channels than the one on trial."""
    prospects_after: np.ndarray
    """[W]"""


@lean
def _find_prospects(h: Channel, members: np.ndarray, cu_w: float, turn: _Turn, out: np.ndarray) -> None:
    """The rate that each waiting group could expect on this channel.

    That is its rate at the power where the relative rises in interference that it causes add up to 1.
    """
    at_bs_w = heard_w(h, BS, members, turn.power_w, 0.0, OFF)
    for i, j in enumerate(turn.waiting):
        out[i] = 1 / h.group[j].max_power_w + h.from_group[j, BS] / at_bs_w
    for g in members:
        for rx in receivers_of(h, g):
            rise_per_watt = 1 / (heard_w(h, rx, members, turn.power_w, cu_w, g) * h.receivers[g])
            for i, j in enumerate(turn.waiting):
                out[i] += h.from_group[j, rx] * rise_per_watt
    for i, j in enumerate(turn.waiting):
        sinr_per_watt = math.inf
        for rx in receivers_of(h, j):
            sinr_per_watt = min(sinr_per_watt, h.from_group[j, rx] / heard_w(h, rx, members, turn.power_w, cu_w, OFF))
        out[i] = h.group[j].weight / turn.unit_weight * capped_bits(h, sinr_per_watt / out[i], h.group[j].max_sinr)


@inlined
def _survey(h: Channel, members: np.ndarray, turn: _Turn) -> None:
    """A channel's rate and prospects before the choice."""
    cu_w, turn.rate_before[h.number] = better_cu_power(h, members, turn.power_w)
    _find_prospects(h, members, cu_w, turn, turn.prospects_before[h.number])
    if turn.rate_before[h.number] == INFEASIBLE:
        turn.prospects_before[h.number].fill(0.0)


@inlined
def _best_prospects(turn: _Turn, but: int) -> float:
    """Set `prospects_elsewhere` to the best on all channels but one, and return their sum."""
    total = 0.0
    for i in range(turn.waiting.size):
        turn.prospects_elsewhere[i] = 0.0
        for k in range(turn.rate_before.size):
            if k != but:
                turn.prospects_elsewhere[i] = max(turn.prospects_elsewhere[i], turn.prospects_before[k, i])
        total += turn.prospects_elsewhere[i]
    return total


@inlined
def _harm_to_prospects(h: Channel, members: np.ndarray, cu_w: float, turn: _Turn) -> tuple[float, float]:
    """How far the choice lowers the sum of the best prospects, and the mean prospect on this channel."""
    before, after, elsewhere = turn.prospects_before[h.number], turn.prospects_after, turn.prospects_elsewhere
    _find_prospects(h, members, cu_w, turn, after)
    to_best = in_all = 0.0
    for i in range(turn.waiting.size):
        to_best += max(before[i], elsewhere[i]) - max(after[i], elsewhere[i])
        in_all += before[i] - after[i]
    return to_best, in_all / max(turn.waiting.size, 1)


@inlined
def _describe_choice(h: Channel, members: np.ndarray, turn: _Turn, prospects: float, row: np.ndarray) -> None:
    """Fill in the FEATURES of a feasible choice. `members` ends with the group whose turn it is."""
    g, power_w = turn.group, turn.power_w
    cu_w, rate = better_cu_power(h, members, power_w)
    if rate == INFEASIBLE or power_w[g] == 0:
        return
    low, high = cu_power_range(h, members, power_w)
    harm_to_best, harm_to_mean = _harm_to_prospects(h, members, cu_w, turn)
    features = (
        1.0,
        (rate - turn.rate_before[h.number])
        / (BITS_PER_UNIT * turn.unit_weight * (h.slots if h.rate_per_receiver else 1)),
        0.0,
        turn.waiting.size / power_w.size,
        prospects,
        capped_bits(h, group_sinr(h, members, power_w, cu_w, g), h.group[g].max_sinr) / BITS_PER_UNIT,
        1 + math.log10(power_w[g] / h.group[g].max_power_w) / 5,
        (members.size - 1) / 5,
        capped_bits(h, cu_sinr(h, members, power_w, cu_w), h.cu.max_sinr) / BITS_PER_UNIT,
        math.log10(cu_w / h.cu.max_power_w + _TINY) / 5,
        math.log10((high + _TINY) / (low + _TINY)) / 5,
        math.log10(heard_w(h, BS, members, power_w, 0.0, OFF) / h.noise_w[BS]) / 5,
        harm_to_best / BITS_PER_UNIT,
        harm_to_mean / 2,
    )
    for column, value in enumerate(features):
        row[column] = min(max(value, -BOUND), BOUND)


@kernel
def _describe_choices(
    first: int, last: int, problem: Problem, progress: Placed, candidates_w: np.ndarray, out: np.ndarray
) -> None:
    (_, channels, levels), groups = candidates_w.shape, progress.channel.shape[1]
    members = np.empty(groups, np.int64)
    room = np.empty(channels), np.empty((channels, groups)), np.empty(groups), np.empty(groups)
    for b in range(first, last):
        to_come, links = progress.order[b, progress.turn[b] :], row_of(problem.links, b)
        unit = max(mean_weight(links), links[channels + to_come[0]].weight)
        turn = _Turn(to_come[0], to_come[1:], progress.power_w[b].copy(), unit, *room)
        for k in range(channels):
            _survey(channel_of(problem, b, k), members[: list_members(progress.channel[b], k, members)], turn)
        prospects = _best_prospects(turn, OFF) / (BITS_PER_UNIT * groups)
        for column, value in enumerate((1.0, 0.0, 1.0, turn.waiting.size / groups, min(prospects, BOUND))):
            out[b, 0, column] = value
        for k in range(channels):
            h, load = channel_of(problem, b, k), list_members(progress.channel[b], k, members)
            members[load] = turn.group
            _best_prospects(turn, k)
            for level in range(levels):
                turn.power_w[turn.group] = candidates_w[b, k, level]
                _describe_choice(h, members[: load + 1], turn, prospects, out[b, 1 + k * levels + level])


def describe_choices(problem: Problem, progress: Placed, candidates_w: np.ndarray, threads: int | None) -> np.ndarray:
    """[B, 1 + C * L, features]: off, then each channel at its L powers in `candidates_w`, which is [B, C, L].

    The row of a choice that would break QoS, or that has no power, is all zeros.
    """
    count, channels, levels = candidates_w.shape
    out = np.zeros((count, 1 + channels * levels, len(FEATURES)), np.float32)
    given, work = (problem, progress, candidates_w, out), (1 + levels // 3) * problem.gains.size // count
    in_parts(lambda rows: _describe_choices(rows.start, rows.stop, *given), count, work, threads)
    return out


@lean
def _reference_power_w(h: Channel, members: np.ndarray, power_w: np.ndarray, least_w: float, most_w: float) -> float:
    """For the last of `members`: the level that adds the most rate, or the middle of a range that holds no level."""
    g, reference_w, best = members[-1], math.sqrt(least_w * most_w), INFEASIBLE
    for share in POWER_LEVELS:
        power_w[g] = h.group[g].max_power_w * share
        rate = better_cu_power(h, members, power_w)[1] if least_w <= power_w[g] <= most_w else INFEASIBLE
        if rate > best:
            reference_w, best = power_w[g], rate
    return reference_w


@kernel
def _fill_ranges(first: int, last: int, problem: Problem, progress: Placed, out: np.ndarray) -> None:
    members = np.empty(progress.channel.shape[1], np.int64)
    for b in range(first, last):
        g, trial_w = progress.order[b, progress.turn[b]], progress.power_w[b].copy()
        for k in range(out.shape[1]):
            h, load = channel_of(problem, b, k), list_members(progress.channel[b], k, members)
            least_w, most_w = group_power_range(h, members[:load], trial_w, g)
            if least_w <= most_w:
                members[load] = g
                reference_w = _reference_power_w(h, members[: load + 1], trial_w, least_w, most_w)
                out[b, k, 0], out[b, k, 1], out[b, k, 2] = least_w, reference_w, most_w


def power_ranges(problem: Problem, progress: Placed, threads: int | None) -> np.ndarray:
    """[B, C, 3]: the least power, the reference power and the most with which the group can join; else zeros."""
    out = np.zeros((*problem.gains.shape[:2], 3))
    work = problem.gains.size // len(out) // 2
    in_parts(lambda rows: _fill_ranges(rows.start, rows.stop, problem, progress, out), len(out), work, threads)
    return out
