"""Channels as lists of links with a target SINR each. Every list has powers that meet all its targets."""

from typing import NamedTuple

import numpy as np

from ..support.compiled import kernel, lean
from .allocation import MIN_SHARE
from .co_channel import Links, gather, has_room, room_for, worst_receiver
from .least_powers import fill_least_powers
from .normalised import Normalised

_SPARE = 1e-6
"""The share of a headroom that is not offered, so that rounding cannot make a list infeasible."""
_NEWTON_STEPS = 8
NOWHERE = -1


class Targets(NamedTuple):
    """List k is channel k's, and starts with its protected links. Any further lists are for trials."""

    length: np.ndarray
    link: np.ndarray
    sinr: np.ndarray


class Scratch(NamedTuple):
    links: Links
    rows: np.ndarray
    response: np.ndarray
    target: np.ndarray
    floor: np.ndarray
    power: np.ndarray


@kernel
def scratch_for(form: Normalised) -> Scratch:
    count = form.weight.shape[1]
    vectors = np.empty((3, count))
    links, rows = room_for(count, form.noise.shape[1]), np.empty(count, np.int64)
    return Scratch(links, rows, np.empty((count, count)), vectors[0], vectors[1], vectors[2])


@kernel
def protected_only(form: Normalised, trials: int) -> Targets:
    """Each channel with its protected links at their thresholds, and that many more lists."""
    channels, count = form.weight.shape
    shape = channels + trials, count
    targets = Targets(np.zeros(shape[0], np.int64), np.empty(shape, np.int64), np.empty(shape))
    for k in range(channels):
        for link in range(form.protected):
            enter(targets, k, link, form.threshold[k, link])
    return targets


@lean
def enter(targets: Targets, at: int, link: int, sinr: float) -> None:
    place = targets.length[at]
    targets.link[at, place], targets.sinr[at, place] = link, sinr
    targets.length[at] += 1


@lean
def leave(targets: Targets, at: int, place: int) -> None:
    """The list's last link takes the place."""
    targets.length[at] -= 1
    last = targets.length[at]
    targets.link[at, place], targets.sinr[at, place] = targets.link[at, last], targets.sinr[at, last]


@lean
def place_of(targets: Targets, at: int, link: int) -> int:
    for place in range(targets.length[at]):
        if targets.link[at, place] == link:
            return place
    return NOWHERE


@lean
def copy_targets(source: Targets, at: int, copy: Targets, to: int) -> None:
    copy.length[to] = source.length[at]
    for place in range(source.length[at]):
        copy.link[to, place], copy.sinr[to, place] = source.link[at, place], source.sinr[at, place]


@lean
def _load(form: Normalised, k: int, targets: Targets, at: int, scratch: Scratch) -> int:
    count = targets.length[at]
    gather(form, k, targets.link[at, :count], scratch.links)
    for place in range(count):
        scratch.target[place], scratch.floor[place] = targets.sinr[at, place], MIN_SHARE
    return count


@lean
def _solve(scratch: Scratch, count: int) -> bool:
    target, power = scratch.target[:count], scratch.power[:count]
    return fill_least_powers(scratch.links, target, scratch.floor, scratch.rows, scratch.response, power)


@lean
def headroom(form: Normalised, k: int, targets: Targets, at: int, place: int, scratch: Scratch) -> float:
    """The highest SINR that one link of a list can have on channel k while the others keep their targets; else 0.

    The others' least powers are convex in its own power, so Newton's method finds the most that they allow from above.
    """
    count, power = _load(form, k, targets, at, scratch), scratch.power
    scratch.target[place], scratch.floor[place] = 0.0, 1.0
    for _ in range(_NEWTON_STEPS):
        if not _solve(scratch, count):
            break
        too_loud = 0.0
        for other in range(count):
            if other != place and power[other] > 1:
                too_loud = max(too_loud, (power[other] - (1 - _SPARE)) / scratch.response[other, place])
        if too_loud == 0:
            return (1 - _SPARE) * power[place] / worst_receiver(scratch.links, power[:count], place)[1]
        scratch.floor[place] -= too_loud
        if not scratch.floor[place] >= MIN_SHARE:
            break
    return 0.0


@lean
def headroom_to_join(form: Normalised, k: int, targets: Targets, at: int, link: int, scratch: Scratch) -> float:
    """The `headroom` that a group would have in a list that does not hold it."""
    if not has_room(form, k, targets.length[at] + 1):
        return 0.0
    enter(targets, at, link, 0.0)
    sinr = headroom(form, k, targets, at, targets.length[at] - 1, scratch)
    targets.length[at] -= 1
    return sinr


@lean
def read_targets(
    form: Normalised, targets: Targets, scratch: Scratch, channel: np.ndarray, group_w: np.ndarray, cu_w: np.ndarray
) -> None:
    """Write the least powers into one cell's allocation, which comes as `cellular-only`."""
    for k in range(cu_w.size):
        count = _load(form, k, targets, k, scratch)
        if count > form.protected and _solve(scratch, count):
            cu_w[k] = min(scratch.power[0], 1.0) * form.max_power_w[k, 0]
            for place in range(form.protected, count):
                link = targets.link[k, place]
                channel[link - form.protected] = k
                group_w[link - form.protected] = min(scratch.power[place], 1.0) * form.max_power_w[k, link]
