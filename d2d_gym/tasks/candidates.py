"""What the sequential task shows: one row of features for each choice of the group whose turn it is."""

import math

import numpy as np

from ..allocation import OFF
from ..instance import Limits
from ..support.compiled import kernel
from .feasible_powers import (
    INFEASIBLE,
    POWER_LEVELS,
    better_cu_power,
    cu_power_range,
    group_power_range,
    group_sinr,
    heard_from_groups,
    list_members,
)
from .observations import BOUND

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


@kernel
def _prospects(
    h: np.ndarray,
    receivers: np.ndarray,
    limits: Limits,
    members: np.ndarray,
    power_w: np.ndarray,
    cu_w: float,
    waiting: np.ndarray,
    out: np.ndarray,
) -> None:
    """The rate that each waiting group could expect on this channel.

    That is its rate at the power where the relative rises in interference that it causes add up to 1.
    """
    slots = (h.shape[1] - 1) // receivers.size
    at_bs = limits.noise_w + heard_from_groups(h, members, power_w, 0, OFF)
    for i, j in enumerate(waiting):
        out[i] = 1 / limits.group_max_power_w + h[1 + j, 0] / at_bs
    for g in members:
        for rx in range(1 + g * slots, 1 + g * slots + receivers[g]):
            share = 1 / (limits.noise_w + cu_w * h[0, rx] + heard_from_groups(h, members, power_w, rx, g))
            for i, j in enumerate(waiting):
                out[i] += h[1 + j, rx] * share / receivers[g]
    for i, j in enumerate(waiting):
        per_watt = math.inf
        for rx in range(1 + j * slots, 1 + j * slots + receivers[j]):
            heard = limits.noise_w + cu_w * h[0, rx] + heard_from_groups(h, members, power_w, rx, OFF)
            per_watt = min(per_watt, h[1 + j, rx] / heard)
        out[i] = math.log2(1 + per_watt / out[i])


@kernel
def describe_choices(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    channel: np.ndarray,
    power_w: np.ndarray,
    order: np.ndarray,
    turn: np.ndarray,
    candidates_w: np.ndarray,
) -> np.ndarray:
    """[B, 1 + C * L, features]: off, then each channel at its L powers in `candidates_w`, which is [B, C, L].

    The row of a choice that would break QoS, or that has no power, is all zeros.
    """
    count, channels, levels = candidates_w.shape
    groups = channel.shape[1]
    out = np.zeros((count, 1 + channels * levels, len(FEATURES)), np.float32)
    members = np.empty(groups, np.int64)
    before, after, elsewhere = np.empty((channels, groups)), np.empty(groups), np.empty(groups)
    rate_before = np.empty(channels)
    most_weight = (gains.shape[3] - 1) // groups if limits.rate_per_receiver else 1
    for b in range(count):
        g, waiting, trial_w = order[b, turn[b]], order[b, turn[b] + 1 :], power_w[b].copy()
        for k in range(channels):
            on = members[: list_members(channel[b], k, members)]
            cu_w, rate_before[k] = better_cu_power(gains[b, k], receivers[b], weights[b, k], limits, on, trial_w)
            _prospects(gains[b, k], receivers[b], limits, on, trial_w, cu_w, waiting, before[k])
            if rate_before[k] == INFEASIBLE:
                before[k] = 0
        prospects = 0.0
        for i in range(waiting.size):
            prospects += before[:, i].max() / (BITS_PER_UNIT * groups)
        out[b, 0, 0], out[b, 0, 2], out[b, 0, 3], out[b, 0, 4] = 1, 1, waiting.size / groups, min(prospects, BOUND)
        for k in range(channels):
            h, load = gains[b, k], list_members(channel[b], k, members)
            members[load] = g
            on = members[: load + 1]
            for i in range(waiting.size):
                elsewhere[i] = 0
                for other in range(channels):
                    if other != k:
                        elsewhere[i] = max(elsewhere[i], before[other, i])
            for level in range(levels):
                trial_w[g] = candidates_w[b, k, level]
                cu_w, rate = better_cu_power(h, receivers[b], weights[b, k], limits, on, trial_w)
                if rate == INFEASIBLE or trial_w[g] == 0:
                    continue
                low, high = cu_power_range(h, receivers[b], limits, on, trial_w)
                at_bs = limits.noise_w + heard_from_groups(h, on, trial_w, 0, OFF)
                _prospects(h, receivers[b], limits, on, trial_w, cu_w, waiting, after)
                harm_to_best = harm_in_all = 0.0
                for i in range(waiting.size):
                    harm_to_best += max(before[k, i], elsewhere[i]) - max(after[i], elsewhere[i])
                    harm_in_all += before[k, i] - after[i]
                features = (
                    1.0,
                    (rate - rate_before[k]) / (BITS_PER_UNIT * most_weight),
                    0.0,
                    waiting.size / groups,
                    prospects,
                    math.log2(1 + group_sinr(h, receivers[b], limits.noise_w, on, trial_w, cu_w, g)) / BITS_PER_UNIT,
                    1 + math.log10(trial_w[g] / limits.group_max_power_w) / 5,
                    load / 5,
                    math.log2(1 + cu_w * h[0, 0] / at_bs) / BITS_PER_UNIT,
                    math.log10(cu_w / limits.cu_max_power_w + _TINY) / 5,
                    math.log10((high + _TINY) / (low + _TINY)) / 5,
                    math.log10(at_bs / limits.noise_w) / 5,
                    harm_to_best / BITS_PER_UNIT,
                    harm_in_all / max(waiting.size, 1) / 2,
                )
                for column, value in enumerate(features):
                    out[b, 1 + k * levels + level, column] = min(max(value, -BOUND), BOUND)
    return out


@kernel
def power_ranges(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    channel: np.ndarray,
    power_w: np.ndarray,
    order: np.ndarray,
    turn: np.ndarray,
) -> np.ndarray:
    """[B, C, 3]: the least power, the reference power and the most with which the group can join; else zeros.

    The reference is the level that adds the most rate, or the middle of a range that holds no level.
    """
    out, members = np.zeros((*gains.shape[:2], 3)), np.empty(channel.shape[1], np.int64)
    for b in range(len(gains)):
        g, trial_w = order[b, turn[b]], power_w[b].copy()
        for k in range(gains.shape[1]):
            h, load = gains[b, k], list_members(channel[b], k, members)
            least_w, most_w = group_power_range(h, receivers[b], limits, members[:load], trial_w, g)
            if least_w > most_w:
                continue
            members[load] = g
            reference_w, best = math.sqrt(least_w * most_w), INFEASIBLE
            for share in POWER_LEVELS:
                trial_w[g] = limits.group_max_power_w * share
                if least_w <= trial_w[g] <= most_w:
                    rate = better_cu_power(h, receivers[b], weights[b, k], limits, members[: load + 1], trial_w)[1]
                    if rate > best:
                        reference_w, best = trial_w[g], rate
            out[b, k, 0], out[b, k, 1], out[b, k, 2] = least_w, reference_w, most_w
    return out
