"""Annealing for links that each choose among a few levels, such as CQI steps or amounts of a queue.

A level is an SINR and what it is worth. A trial gives a link a level within its headroom, so every state meets QoS.
"""

import math
from typing import NamedTuple

import numpy as np

from ..problem.normalised import Normalised
from ..problem.targets import (
    NOWHERE,
    Scratch,
    Targets,
    copy_targets,
    enter,
    headroom,
    headroom_to_join,
    leave,
    place_of,
    protected_only,
)
from ..support.compiled import inlined, kernel, lean
from ..support.sfc64 import fill_raw
from ..support.streams import unit_float

TRIALS = 2
"""The lists beyond the channels' own that annealing needs."""
_ROUNDING = 1e-10
"""Values and SINRs this close count as equal, so that no choice follows the last digit."""
_DISPLACING, _SETTLING_FOR_LESS = 0.95, 0.6
"""The shares of the moves that take another link's room, and of those the ones that then take a random level."""


class Levels(NamedTuple):
    """Per channel and link, `length` [C, N] levels that rise in `sinr` and in `value`, both [C, N, L].

    A group that is off is worth 0. A protected link has at least one level.
    """

    length: np.ndarray
    sinr: np.ndarray
    value: np.ndarray


@kernel
def useful_levels(form: Normalised, sinr: np.ndarray, value: np.ndarray) -> Levels:
    """From levels [C, N, L] by rising SINR: each at the link's threshold or above, and worth more than those below."""
    levels = Levels(np.zeros(sinr.shape[:2], np.int64), np.empty(sinr.shape), np.empty(sinr.shape))
    for k in range(sinr.shape[0]):
        for link in range(sinr.shape[1]):
            count, best = 0, -math.inf if link < form.protected else 0.0
            for level in range(sinr.shape[2]):
                needed = max(sinr[k, link, level], form.threshold[k, link])
                if value[k, link, level] > best + _ROUNDING and needed < math.inf:
                    count -= count > 0 and needed <= levels.sinr[k, link, count - 1]
                    levels.sinr[k, link, count] = needed
                    levels.value[k, link, count] = best = value[k, link, level]
                    count += 1
            levels.length[k, link] = count
    return levels


@lean
def reached(levels: Levels, k: int, link: int, sinr: float) -> int:
    """How many of the link's levels an SINR allows."""
    count = 0
    while count < levels.length[k, link] and levels.sinr[k, link, count] <= sinr * (1 + _ROUNDING):
        count += 1
    return count


@inlined
def value_at(levels: Levels, k: int, link: int, sinr: float) -> float:
    count = reached(levels, k, link, sinr)
    return levels.value[k, link, count - 1] if count else 0.0


@lean
def value_of(levels: Levels, k: int, targets: Targets, at: int) -> float:
    total = 0.0
    for place in range(targets.length[at]):
        total += value_at(levels, k, targets.link[at, place], targets.sinr[at, place])
    return total


@lean
def lift(form: Normalised, levels: Levels, k: int, targets: Targets, at: int, place: int, scratch: Scratch) -> None:
    """Give a link of the list the highest level that its headroom allows."""
    link = targets.link[at, place]
    now = reached(levels, k, link, targets.sinr[at, place])
    if now < levels.length[k, link]:
        count = reached(levels, k, link, headroom(form, k, targets, at, place, scratch))
        if count > now:
            targets.sinr[at, place] = levels.sinr[k, link, count - 1]


@lean
def join(form: Normalised, levels: Levels, k: int, targets: Targets, at: int, link: int, scratch: Scratch) -> bool:
    """Add a group at the highest level that fits, if one does."""
    count = levels.length[k, link]
    if count:
        count = reached(levels, k, link, headroom_to_join(form, k, targets, at, link, scratch))
    if count:
        enter(targets, at, link, levels.sinr[k, link, count - 1])
    return count > 0


@lean
def channel_with(targets: Targets, channels: int, link: int) -> int:
    for k in range(channels):
        if place_of(targets, k, link) != NOWHERE:
            return k
    return NOWHERE


@lean
def _try_move(
    form: Normalised, levels: Levels, targets: Targets, link: int, k: int, old: int, draws: np.ndarray, scratch: Scratch
) -> bool:
    """Fill the trial lists for a group that goes from channel `old` to k, where it may displace another link.

    That one then takes what is left there, or else the group's old place.
    """
    here, there = len(form.capacity), len(form.capacity) + 1
    copy_targets(targets, k, targets, here)
    if old == k:
        leave(targets, here, place_of(targets, here, link))
    first = 0 if levels.length[k, 0] > 1 else form.protected
    displaced, place = NOWHERE, first + int(draws[0] * (targets.length[here] - first))
    if draws[1] < _DISPLACING and place < targets.length[here]:
        displaced = targets.link[here, place]
        if place < form.protected:
            targets.sinr[here, place] = levels.sinr[k, displaced, 0]
        else:
            leave(targets, here, place)
    if not join(form, levels, k, targets, here, link, scratch):
        return False
    if displaced != NOWHERE and draws[2] < _SETTLING_FOR_LESS:
        last = targets.length[here] - 1
        level = int(draws[3] * reached(levels, k, link, targets.sinr[here, last]))
        targets.sinr[here, last] = levels.sinr[k, link, level]
    homeless = displaced >= form.protected and not join(form, levels, k, targets, here, displaced, scratch)
    if 0 <= displaced < form.protected:
        lift(form, levels, k, targets, here, place, scratch)
    if old != k and old != NOWHERE:
        copy_targets(targets, old, targets, there)
        leave(targets, there, place_of(targets, there, link))
        if not (homeless and join(form, levels, old, targets, there, displaced, scratch)):
            count = targets.length[there]
            for turn in range(count):
                lift(form, levels, old, targets, there, (turn + int(draws[4] * count)) % count, scratch)
    return True


@kernel
def anneal_levels(
    form: Normalised,
    levels: Levels,
    targets: Targets,
    moves: int,
    temperatures: tuple[float, float],
    random_state: np.ndarray,
    scratch: Scratch,
) -> Targets:
    """The best lists that the moves from `targets` come by, with every link lifted as far as it goes."""
    channels, (hot, cold), best = len(form.capacity), temperatures, protected_only(form, TRIALS)
    pairs = np.argwhere(levels.length[:, form.protected :] > 0)
    value, words, draws = np.empty(channels), np.empty(4, np.uint64), np.empty(8)
    for k in range(channels):
        value[k] = value_of(levels, k, targets, k)
        copy_targets(targets, k, best, k)
    lead = 0.0  # of the present lists over the best
    for move in range(moves if len(pairs) else 0):
        fill_raw(random_state, words)
        for i, bits in enumerate(words.view(np.uint32)):
            draws[i] = unit_float(bits)
        pair = pairs[int(draws[5] * len(pairs))]
        k, link = pair[0], form.protected + pair[1]
        old = channel_with(targets, channels, link)
        if not _try_move(form, levels, targets, link, k, old, draws, scratch):
            continue
        moved = old != k and old != NOWHERE
        here = value_of(levels, k, targets, channels)
        there = value_of(levels, old, targets, channels + 1) if moved else 0.0
        change = here - value[k] + (there - value[old] if moved else 0.0)
        if change >= hot * (cold / hot) ** (move / moves) * math.log(draws[6]):
            copy_targets(targets, channels, targets, k)
            value[k], lead = here, lead + change
            if moved:
                copy_targets(targets, channels + 1, targets, old)
                value[old] = there
            if lead > _ROUNDING:
                lead = 0.0
                for each in range(channels):
                    copy_targets(targets, each, best, each)
    for k in range(channels):
        for place in range(best.length[k] if form.capacity[k] else 0):
            lift(form, levels, k, best, k, place, scratch)
    return best
