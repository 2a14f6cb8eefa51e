"""A power control quick enough to sit inside a search: it iterates the optimality conditions of one channel.

With powers x as shares of the largest, receiver r of link i has the SINR x_i / I_r, where I_r = noise_r + cross_r @ x.
At a local optimum each power is a ratio, or 1 if that is less:

    x_j = m_j / price_j,    price_j = Σ_i Σ_r m_i q_r cross_rj / I_r,    m_i = weight_i SINR_i / (1 + SINR_i) + λ_i,

where m_i is the marginal value of i's log SINR, λ_i is the multiplier of its threshold or cap, and q_r spreads m_i
over its worst receivers.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE
from d2d_gym.problem.co_channel import Links, gather, room_for
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import inlined, kernel, lean

from .members import Members
from .on_draws import Draws

HOPELESS = -1e6
_UNDAMPED_ROUNDS = 4
"""Full steps get near quickly but then circle the optimum, so later ones go half way."""
_BRISK_ROUNDS = 8
"""After these the multipliers move ever more slowly. At a low SINR they would swing without end."""
_FIRST_JUDGED_ROUND = 3
_AT_REST = 1e-4
"""A power that changes by less than this share has not moved."""
_AIM = 1.001
"""Iterations aim this far above a threshold, so that they reach it in a finite number of rounds."""
_LEAST_VALUE, _MOST_VALUE = 1e-12, 1e4
_PER_NAT = 1 / math.log(2)


class Workspace(NamedTuple):
    """One instance, and room for the problem of any list of its links."""

    form: Normalised
    links: Links
    heard: np.ndarray
    """[M]: I_r."""
    worst: np.ndarray
    """[N]: the largest I_r of each link."""
    marginal_value: np.ndarray
    """[N]: m_i."""
    price: np.ndarray
    """[N]"""
    stake: np.ndarray
    """[N]: what a light link's threshold counts for beyond its weight. It costs the heavy links to give way to it."""
    tariff: np.ndarray
    """[C, N]: what a link pays others at full power, in nat/s/Hz. It is 0 unless a solver sets it."""
    charge: np.ndarray
    """[N]: that of each link of the list."""
    draws: Draws | None
    """Where the gains are uncertain."""


@kernel
def workspace(form: Normalised) -> Workspace:
    return workspace_with(form, None)


@kernel
def workspace_with(form: Normalised, draws: Draws | None) -> Workspace:
    channels, links, rows = form.cross.shape
    room, tariff = np.empty((5, links)), np.zeros((channels, links))
    per_link = room[0], room[1], room[2], room[3]
    return Workspace(form, room_for(links, rows), np.empty(rows), *per_link, tariff, room[4], draws)


@inlined
def _set_stakes(work: Workspace, share: np.ndarray, multiplier: np.ndarray) -> None:
    """If a silent link has just joined, it is charged the stakes at once. Else it would drown the light links first."""
    largest = 0.0
    for i in range(share.size):
        largest = max(largest, work.links.weight[i])
    for i in range(share.size):
        work.stake[i] = max(0.5 * largest - work.links.weight[i], 0.0)
        if share[-1] == 0 < share[i] and work.stake[i] > 0 and work.links.threshold[i] > 0:
            multiplier[i] = max(multiplier[i], work.stake[i])


@inlined
def _measure(work: Workspace, share: np.ndarray) -> None:
    links = work.links
    for i in range(share.size):
        worst = 0.0
        for row in range(links.first[i], links.first[i + 1]):
            heard = links.noise[row]
            for j in range(share.size):
                heard += links.cross[row, j] * share[j]
            work.heard[row], worst = heard, max(worst, heard)
        work.worst[i] = worst


@inlined
def _value(work: Workspace, share: np.ndarray, multiplier: np.ndarray) -> float:
    links, value = work.links, 0.0
    for i in range(share.size):
        sinr = share[i] / work.worst[i]
        value += links.weight[i] * math.log2(1 + min(sinr, links.cap[i])) - work.charge[i] * share[i] * _PER_NAT
        if sinr < links.threshold[i]:
            per_bit = 0.5 * (links.weight[i] + work.stake[i]) + max(multiplier[i], 0.0)
            value -= per_bit * math.log2(links.threshold[i] / sinr)
    return value


@lean
def _step_toward(target: float, sinr: float, pace: float) -> float:
    """The factor on m_i that moves a link's SINR toward a target."""
    return 1 + pace * (min(target / sinr, 3.0) - 1)


@inlined
def _update_multipliers(work: Workspace, share: np.ndarray, multiplier: np.ndarray, pace: float) -> bool:
    """This is how a link at full power makes the others give way. Returns whether a link is below its threshold."""
    links, short = work.links, False
    for i in range(share.size):
        sinr = share[i] / work.worst[i]
        short |= sinr < links.threshold[i]
        if sinr == 0:
            work.marginal_value[i] = links.weight[i]
            continue
        slope = links.weight[i] * sinr / (1 + sinr)
        before = max(slope + multiplier[i], _LEAST_VALUE)
        if sinr < links.threshold[i] and share[i] >= 1:
            before = max(before, 0.5 * work.stake[i] * (1 - sinr / links.threshold[i]))
        most = min(slope, before * _step_toward(links.cap[i], sinr, pace)) if links.cap[i] < math.inf else slope
        work.marginal_value[i] = min(
            max(most, before * _step_toward(links.threshold[i] * _AIM, sinr, pace)), _MOST_VALUE
        )
        multiplier[i] = work.marginal_value[i] - slope
    return short


@inlined
def _update_prices(work: Workspace, share: np.ndarray) -> None:
    """With q_r in proportion to I_r to the fourth."""
    links = work.links
    for j in range(share.size):
        work.price[j] = 1e-300 + work.charge[j]
    for i in range(share.size):
        if share[i] > 0:
            per_worst, total = 1 / work.worst[i], 0.0
            for row in range(links.first[i], links.first[i + 1]):
                total += (work.heard[row] * per_worst) ** 4
            scale = work.marginal_value[i] * per_worst / total
            for row in range(links.first[i], links.first[i + 1]):
                charge = scale * (work.heard[row] * per_worst) ** 3
                for j in range(share.size):
                    work.price[j] += links.cross[row, j] * charge


@inlined
def _next_power(work: Workspace, share: np.ndarray, multiplier: np.ndarray, j: int) -> float:
    """m_j / price_j, held between the powers that give link j its threshold and its cap.

    A link that can reach those by itself goes straight there, and takes the multiplier that this implies.
    """
    needed, enough = work.links.threshold[j] * _AIM * work.worst[j], work.links.cap[j] * work.worst[j]
    value = work.marginal_value[j]
    if (multiplier[j] > 0 and needed < 1 and share[j] < 1) or (multiplier[j] < 0 and enough < 1):
        value, multiplier[j] = value - multiplier[j], 0.0
    wanted = value / work.price[j]
    held = max(min(wanted, enough) if enough < 1 else wanted, min(needed, 1.0))
    if held != wanted:
        multiplier[j] += held * work.price[j] - value
    return held


@inlined
def _update_powers(work: Workspace, share: np.ndarray, multiplier: np.ndarray, damped: bool) -> bool:
    """Returns whether any power moved."""
    loudest, moved = MIN_SHARE, False
    for j in range(share.size):
        before, wanted = share[j], _next_power(work, share, multiplier, j)
        share[j] = min(max(math.sqrt(wanted * before) if damped else wanted, MIN_SHARE), 1.0)
        loudest = 1.0 if work.charge[j] else max(loudest, share[j])
        moved |= abs(share[j] - before) > _AT_REST * before
    if loudest < 1:  # where power is free, raising every power alike raises every SINR (Lemma 2)
        for j in range(share.size):
            share[j] /= loudest
    return moved


@lean
def iterate(work: Workspace, k: int, lists: Members, at: int, rounds: int, give_up_below: float) -> float:
    """Improve the powers of list `at` on channel k, and return its value.

    It stops early once nothing moves, or if, after a few rounds, the value is still below `give_up_below`.
    """
    count, value, at_rest = lists.length[at], HOPELESS, False
    share, multiplier = lists.share[at, :count], lists.multiplier[at, :count]
    gather(work.form, k, lists.link[at, :count], work.links)
    for i in range(count):
        work.charge[i] = work.tariff[k, lists.link[at, i]]
    _set_stakes(work, share, multiplier)
    for step in range(rounds + 1):
        _measure(work, share)
        last = step == rounds or at_rest
        judging = last or (step == _FIRST_JUDGED_ROUND and give_up_below > HOPELESS)
        if judging:
            value = _value(work, share, multiplier)
        short = _update_multipliers(work, share, multiplier, 0.8 * _BRISK_ROUNDS / max(step, _BRISK_ROUNDS))
        if last or (judging and value < give_up_below):
            break
        _update_prices(work, share)
        at_rest = not (_update_powers(work, share, multiplier, step >= _UNDAMPED_ROUNDS) or short)
    lists.value[at] = value
    return value
