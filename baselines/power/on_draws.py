"""Power control for uncertain gains: it maximises one channel's mean QoS rate over S draws of them.

As in fixed_point.py, at a local optimum each power is m_j / price_j, and here both are means over the draws. A
threshold is the smooth step 1 / (1 + (threshold / SINR)^8), so m_j also holds what a higher SINR saves in outages.
That step keeps a link some dB above its threshold. A CU whose SINR is certain needs no such margin, so its threshold
is a constraint instead, onto which the powers are projected.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel, lean, summing
from d2d_gym.support.float32 import log32

from .members import Members

_ZERO, _ONE, _STEEPNESS, _BITS_PER_NAT = np.float32(0), np.float32(1), np.float32(8), np.float32(1 / math.log(2))
_FAR_BELOW, _FAR_ABOVE = np.float32(20), np.float32(0.05)
_LEAST_RATIO, _MOST_RATIO = 1e-15, 1e15
_FIRST_PACE, _LONGEST_STEP = 0.8, 10.0
_FIRST_JUDGED_ROUND = 2
_AT_THRESHOLD = 1.0001
"""A certain SINR within this factor of its threshold is taken to be at it."""
_OUT_OF_REACH = np.float32(1e20)
_AT_REST = 0.16
"""Iterating stops once a round adds less than this share of the mean weight, over the square of the most rounds."""


class Draws(NamedTuple):
    """The `cross` and `noise` of a normalised form with one protected link, with a last axis of S draws, in float32."""

    cross: np.ndarray
    noise: np.ndarray
    cu_is_certain: np.ndarray
    """[C]: whether all gains to the base station are the same in every draw."""
    cu_violation_cost: float
    """In bit/s/Hz, on top of the channel's lost rate."""
    heard: np.ndarray
    """[M, S]: the noise and interference at each receiver."""
    worst: np.ndarray
    """[N, S]: the most of it that a receiver of each link hears."""
    slope: np.ndarray
    """[N, S]: the marginal value of each link's log SINR."""
    per_draw: np.ndarray
    """[2, S]"""
    per_link: np.ndarray
    """[3, N]"""


@kernel
def draws_of(
    form: Normalised, kinds: np.ndarray, factors: np.ndarray, orders: np.ndarray, cu_violation_cost: float
) -> Draws:
    """Each gain of `form` times the S `factors` [K, S] of its kind. `kinds` is [C, N, M], and `orders` [N, M, S] holds
    a shuffle of the factors for each transmitter and receiver."""
    channels, links, rows = form.cross.shape
    count = factors.shape[1]
    cross, noise = np.empty((channels, links, rows, count), np.float32), np.empty((channels, rows, count), np.float32)
    per_signal, cu_is_certain = np.empty(count, np.float32), np.ones(channels, np.bool_)
    for k in range(channels):
        for i in range(links):
            for factor in factors[kinds[k, i, 0]]:
                cu_is_certain[k] &= factor == _ONE
            for row in range(form.first[i], form.first[i + 1]):
                own, order, quiet = factors[kinds[k, i, row]], orders[i, row], _bounded(form.noise[k, row])
                for s in range(count):
                    per_signal[s] = _ONE / own[order[s]]
                    noise[k, row, s] = quiet * per_signal[s]
                for j in range(links):
                    ratio = _ZERO if j == i else _bounded(form.cross[k, j, row])
                    _fill(cross[k, j, row], ratio, factors[kinds[k, j, row]], orders[j, row], per_signal)
    room = np.empty((rows + 2 * links + 2, count), np.float32)
    heard, worst, slope, per_draw = room[:rows], room[rows : rows + links], room[rows + links : -2], room[-2:]
    return Draws(cross, noise, cu_is_certain, cu_violation_cost, heard, worst, slope, per_draw, np.empty((3, links)))


@lean
def _bounded(ratio: float) -> np.float32:
    return np.float32(min(max(ratio, _LEAST_RATIO), _MOST_RATIO))


@lean
def _fill(out: np.ndarray, ratio: np.float32, factors: np.ndarray, order: np.ndarray, per_signal: np.ndarray) -> None:
    for s in range(out.size):
        out[s] = ratio * factors[order[s]] * per_signal[s]


@summing
def _measure(form: Normalised, draws: Draws, k: int, members: np.ndarray, share: np.ndarray) -> None:
    for i, link in enumerate(members):
        worst = draws.worst[i]
        worst.fill(0)
        for row in range(form.first[link], form.first[link + 1]):
            heard, noise = draws.heard[row], draws.noise[k, row]
            for s in range(heard.size):
                heard[s] = noise[s]
            for j in range(members.size):
                if j != i:
                    cross, power = draws.cross[k, members[j], row], np.float32(share[j])
                    for s in range(heard.size):
                        heard[s] += power * cross[s]
            for s in range(heard.size):
                worst[s] = max(worst[s], heard[s])


@summing
def _add_link(form: Normalised, draws: Draws, k: int, i: int, link: int, power: np.float32) -> None:
    """Add what member i earns in each draw, and fill its `slope`. The CU's outage loses all that was added before."""
    earned, met, worst, slope = draws.per_draw[0], draws.per_draw[1], draws.worst[i], draws.slope[i]
    weight, cap = np.float32(form.weight[k, link]) * _BITS_PER_NAT, np.float32(form.cap[k, link])
    threshold, is_cu = np.float32(form.threshold[k, link]), np.float32(link < form.protected)
    cost = is_cu * np.float32(draws.cu_violation_cost)
    if is_cu and draws.cu_is_certain[k]:
        threshold = _ZERO if _AT_THRESHOLD * power >= threshold * worst[0] else _OUT_OF_REACH
    for s in range(earned.size):
        sinr = power / worst[s]
        short = min(max(threshold / (sinr + np.float32(_LEAST_RATIO)), _FAR_ABOVE), _FAR_BELOW)
        short *= short
        short *= short
        met[s] = _ONE / (_ONE + short * short)
        at_stake = weight * log32(_ONE + min(sinr, cap)) + is_cu * earned[s] + cost
        rise = weight * sinr / (_ONE + sinr) if sinr < cap else _ZERO
        slope[s] = met[s] * (rise + at_stake * _STEEPNESS * (_ONE - met[s]))
        earned[s] = (_ONE - is_cu) * earned[s] + met[s] * at_stake - cost


@summing
def _mean_value(form: Normalised, draws: Draws, k: int, members: np.ndarray, share: np.ndarray) -> float:
    earned, met, total = draws.per_draw[0], draws.per_draw[1], _ZERO
    earned.fill(0)
    for turn in range(members.size):
        i = (turn + 1) % members.size
        _add_link(form, draws, k, i, members[i], np.float32(share[i]))
    for s in range(earned.size):
        total += earned[s]
    for i in range(1, members.size):
        slope = draws.slope[i]
        for s in range(earned.size):
            slope[s] *= met[s]
    return total / earned.size


@lean
def _heard_from_groups(form: Normalised, k: int, members: np.ndarray, share: np.ndarray) -> float:
    """The interference at the base station."""
    heard = 0.0
    for j in range(1, members.size):
        heard += share[j] * form.cross[k, members[j], 0]
    return heard


@lean
def _protect_cu(form: Normalised, k: int, members: np.ndarray, share: np.ndarray) -> None:
    """Raise a certain CU to its threshold. Where its full power is too little, turn all groups down alike."""
    heard, noise, threshold = _heard_from_groups(form, k, members, share), form.noise[k, 0], form.threshold[k, 0]
    needed = threshold * (noise + heard)
    share[0] = min(max(share[0], needed), 1.0)
    if needed > 1:
        for j in range(1, members.size):
            share[j] = max(share[j] * (1 / threshold - noise) / heard, MIN_SHARE)


@lean
def _charge_for_cu(
    form: Normalised, k: int, members: np.ndarray, share: np.ndarray, marginal: np.ndarray, price: np.ndarray
) -> None:
    """Where a certain CU is at its threshold, add to each group's price what `_protect_cu` would then cost."""
    from_groups = _heard_from_groups(form, k, members, share)
    heard = form.noise[k, 0] + from_groups
    if share[0] > _AT_THRESHOLD * form.threshold[k, 0] * heard:
        return
    if share[0] == 1 and from_groups > 0:  # the groups would be turned down
        multiplier = 0.0
        for j in range(1, members.size):
            multiplier += (marginal[j] - share[j] * price[j]) * heard / from_groups
    else:  # the CU would be turned up
        multiplier = share[0] * price[0] - marginal[0]
    for j in range(1, members.size):
        price[j] += max(multiplier, 0.0) * form.cross[k, members[j], 0] / heard


@summing
def _wanted_powers(
    form: Normalised, draws: Draws, k: int, members: np.ndarray, share: np.ndarray, wanted: np.ndarray
) -> None:
    """m_j / price_j."""
    charge, price = draws.per_draw[0], draws.per_link[2]
    price.fill(1e-30)
    for i, link in enumerate(members):
        worst, slope, value = draws.worst[i], draws.slope[i], _ZERO
        for s in range(charge.size):
            value += slope[s]
        wanted[i] = value
        for row in range(form.first[link], form.first[link + 1]):
            heard = draws.heard[row]
            for s in range(charge.size):
                charge[s] = slope[s] / worst[s] if heard[s] == worst[s] else _ZERO
            for j in range(members.size):
                if j != i:
                    cross, total = draws.cross[k, members[j], row], _ZERO
                    for s in range(charge.size):
                        total += charge[s] * cross[s]
                    price[j] += total
    if draws.cu_is_certain[k]:
        _charge_for_cu(form, k, members, share, wanted, price)
    for j in range(members.size):
        wanted[j] /= price[j]


@lean
def _first_power(form: Normalised, draws: Draws, k: int, members: np.ndarray, share: np.ndarray) -> float:
    """For the last member, which is silent: the power that its weight pays for, or what its threshold needs."""
    _measure(form, draws, k, members, share)
    _mean_value(form, draws, k, members, share)
    _wanted_powers(form, draws, k, members, share, draws.per_link[1])
    last, worst, sinr = members.size - 1, draws.worst[members.size - 1], 0.0
    for heard in worst:
        sinr += 1 / (heard * worst.size)
    paid = 2 * form.weight[k, members[last]] * worst.size / draws.per_link[2, last]
    return min(max(min(paid, form.cap[k, members[last]] / sinr), 2 * form.threshold[k, members[last]] / sinr), 1.0)


@lean
def _step(share: np.ndarray, best: np.ndarray, wanted: np.ndarray, pace: float) -> None:
    """From `best` toward `wanted`, in dB. Raising every power alike raises every SINR, so the loudest goes to 1."""
    loudest = MIN_SHARE
    for j in range(share.size):
        share[j] = min(best[j] * min(max(wanted[j] / best[j], 1 / _LONGEST_STEP), _LONGEST_STEP) ** pace, 1.0)
        loudest = max(loudest, share[j])
    for j in range(share.size):
        share[j] = max(share[j] / loudest, MIN_SHARE)


@lean
def iterate_on_draws(
    form: Normalised, draws: Draws, k: int, lists: Members, at: int, rounds: int, give_up_below: float
) -> float:
    """As `iterate`, but the value is the mean over the draws. A step that lowers it is taken back, and halved."""
    members, share = lists.link[at, : lists.length[at]], lists.share[at, : lists.length[at]]
    best, wanted, value, pace = draws.per_link[0], draws.per_link[1], -math.inf, _FIRST_PACE
    if share[-1] == 0:
        share[-1] = max(_first_power(form, draws, k, members, share), MIN_SHARE)
    for step in range(rounds + 1):
        if draws.cu_is_certain[k]:
            _protect_cu(form, k, members, share)
        _measure(form, draws, k, members, share)
        reached = _mean_value(form, draws, k, members, share)
        rise = reached - value
        if rise > 0:
            value = reached
            for j in range(share.size):
                best[j] = share[j]
        if (
            step == rounds
            or abs(rise) * rounds**2 < _AT_REST
            or (step >= _FIRST_JUDGED_ROUND and value < give_up_below)
        ):
            break
        if rise > 0:
            _wanted_powers(form, draws, k, members, share, wanted)
        else:
            pace /= 2
        _step(share, best, wanted, pace)
    for j in range(share.size):
        share[j] = best[j]
    lists.value[at] = value
    return value
