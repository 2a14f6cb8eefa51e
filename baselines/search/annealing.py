"""Simulated annealing over the groups' channels, with the powers of every trial re-optimised."""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, OFF
from d2d_gym.problem.co_channel import has_room
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import inlined, kernel, lean
from d2d_gym.support.sfc64 import fill_raw
from d2d_gym.support.streams import unit_float

from ..power.fixed_point import HOPELESS, Workspace, iterate
from ..power.links import can_earn
from ..power.members import NOBODY, Members, append, copy_all, copy_list, empty_lists
from ..power.on_draws import Draws, iterate_on_draws
from .screening import DOUBT_BITS, Screen, estimated_gain, update_screen

TRIAL_ROUNDS = 8
GIVE_UP_BITS = 1.5
_MEMORY = 2**15
_MEMORY_DOUBT = 0.1
"""How much better, in bit/s/Hz of its heaviest link, a list may prove than it did when last tried."""
_MOST_GAIN = 1e5
_SILENT = 100 * MIN_SHARE


@inlined
def _iterate(
    work: Workspace, draws: Draws | None, k: int, lists: Members, at: int, rounds: int, give_up_below: float
) -> float:
    """Numba leaves out the branch that does not apply, if it is an argument that is None."""
    if draws is None:
        return iterate(work, k, lists, at, rounds, give_up_below)
    return iterate_on_draws(work.form, draws, k, lists, at, rounds, give_up_below)


@inlined
def improve(work: Workspace, k: int, lists: Members, at: int, rounds: int, give_up_below: float) -> float:
    """Improve a list's powers, for exact gains or for draws of them, and return its value."""
    return _iterate(work, work.draws, k, lists, at, rounds, give_up_below)


@lean
def _largest_weight(form: Normalised, k: int, lists: Members, at: int) -> float:
    largest = 0.0
    for i in range(lists.length[at]):
        largest = max(largest, form.weight[k, lists.link[at, i]])
    return largest


@lean
def try_change(work: Workspace, lists: Members, k: int, at: int, leaving: int, joining: int, needed: float) -> float:
    """Put in list `at` what channel k would be with one link gone and another added, and return the change in value.

    Work stops early on a trial whose change is clearly below `needed`.
    """
    form = work.form
    copy_list(lists, k, at, leaving)
    if joining != NOBODY:
        append(lists, at, joining, 0.0)
        if not (has_room(form, k, lists.length[at]) and can_earn(form, k, joining)):
            lists.value[at] = HOPELESS
            return HOPELESS
    give_up_below = lists.value[k] + needed - GIVE_UP_BITS * _largest_weight(form, k, lists, at)
    improve(work, k, lists, at, TRIAL_ROUNDS, give_up_below)
    for i in range(form.protected):
        if form.threshold[k, i] == 0:  # it is either heard or silenced, and iterating stays on its side
            flipped = len(lists.length) - 1
            copy_list(lists, at, flipped, NOBODY)
            lists.share[flipped, i] = MIN_SHARE if lists.share[at, i] > _SILENT else 1.0
            if improve(work, k, lists, flipped, TRIAL_ROUNDS, give_up_below) > lists.value[at]:
                copy_list(lists, flipped, at, NOBODY)
    return lists.value[at] - lists.value[k]


class _Change(NamedTuple):
    """What a move does to one channel, which may be OFF."""

    k: int
    leaving: int
    joining: int


class _Walk(NamedTuple):
    """Where the annealing stands, and what it remembers."""

    lists: Members
    channel_of: np.ndarray
    """[N]"""
    hashes: np.ndarray
    """[C]: of each channel's list."""
    tried_hash: np.ndarray
    tried_value: np.ndarray
    """A table of the latest lists that were tried, with the most that each may earn."""


@lean
def link_hash(k: int, link: int) -> np.uint64:
    """The hash of one link on one channel. That of a list is the XOR of its links'."""
    if link == NOBODY:
        return np.uint64(0)
    word = np.uint64((k << 32) + link + 1) * np.uint64(0x9E3779B97F4A7C15)
    return (word ^ (word >> np.uint64(29))) * np.uint64(0xD1342543DE82EF95)


@lean
def _look_up(walk: _Walk, change: _Change) -> tuple[np.uint64, np.uint64]:
    """The hash of the changed list, and its place in the table."""
    changed = walk.hashes[change.k] ^ link_hash(change.k, change.leaving) ^ link_hash(change.k, change.joining)
    return changed, (changed >> np.uint64(32)) % np.uint64(walk.tried_hash.size)


@lean
def _hoped_gain(walk: _Walk, change: _Change) -> float:
    """The most that a change can add, as far as the table tells."""
    if change.k == OFF:
        return 0.0
    changed, place = _look_up(walk, change)
    if walk.tried_hash[place] != changed:
        return _MOST_GAIN
    return walk.tried_value[place] - walk.lists.value[change.k]


@lean
def _tried_gain(work: Workspace, walk: _Walk, change: _Change, at: int, needed: float) -> float:
    if change.k == OFF:
        return 0.0
    gain = try_change(work, walk.lists, change.k, at, change.leaving, change.joining, needed)
    changed, place = _look_up(walk, change)
    doubt = _MEMORY_DOUBT * _largest_weight(work.form, change.k, walk.lists, at)
    walk.tried_hash[place], walk.tried_value[place] = changed, walk.lists.value[at] + doubt
    return gain


@lean
def _gains_enough(work: Workspace, walk: _Walk, source: _Change, target: _Change, needed: float) -> bool:
    """Whether a move adds more than `needed`. If so, its two lists are the first trial lists."""
    at_source, at_target, trial = _hoped_gain(walk, source), _hoped_gain(walk, target), walk.hashes.size
    if at_source + at_target > needed:
        at_source = _tried_gain(work, walk, source, trial, needed - at_target)
    if at_source + at_target > needed:
        at_target = _tried_gain(work, walk, target, trial + 1, needed - at_source)
    return at_source + at_target > needed


@inlined
def _looks_below(
    form: Normalised, lists: Members, screen: Screen | None, source: _Change, target: _Change, gain: float
) -> bool:
    if screen is None:
        return False
    at_source = estimated_gain(form, lists, screen, source.k, source.leaving, source.joining)
    return at_source + estimated_gain(form, lists, screen, target.k, target.leaving, target.joining) < gain


@inlined
def _note_change(form: Normalised, lists: Members, screen: Screen | None, k: int) -> None:
    if screen is not None and k != OFF:
        update_screen(form, lists, screen, k)


@lean
def _accept(work: Workspace, walk: _Walk, change: _Change, at: int) -> float:
    """Make trial list `at` the channel's, and return the rise in value."""
    k, lists = change.k, walk.lists
    if change.joining != NOBODY:
        walk.channel_of[change.joining] = k
    if k == OFF:
        return 0.0
    before, walk.hashes[k] = lists.value[k], _look_up(walk, change)[0]
    copy_list(lists, at, k, NOBODY)
    return improve(work, k, lists, k, TRIAL_ROUNDS, HOPELESS) - before


@lean
def _propose(walk: _Walk, protected: int, odds: np.ndarray, bits: np.ndarray) -> tuple[_Change, _Change]:
    """A group leaves its place for another. Half the time a member of that channel goes the other way."""
    g, option = divmod(np.searchsorted(odds, unit_float(bits[0]) * odds[-1]), 1 + walk.hashes.size)
    link, target, other = protected + g, option - 1, NOBODY
    groups = 0 if target == OFF else walk.lists.length[target] - protected
    if groups > 0 and bits[1] % 2:
        other = walk.lists.link[target, protected + bits[2] % groups]
    return _Change(walk.channel_of[link], link, other), _Change(target, other, link)


@lean
def leading_weight(form: Normalised) -> float:
    """The mean weight, with each counted in proportion to itself. It takes that much heat to move the heavy links."""
    total = squares = 0.0
    for weight in form.weight.flat:
        total, squares = total + weight, squares + weight * weight
    return squares / total if total > 0 else 1.0


@kernel
def _start(lists: Members, channels: int, memory: int) -> _Walk:
    walk = _Walk(
        lists,
        np.full(lists.link.shape[1], OFF),
        np.zeros(channels, np.uint64),
        np.zeros(memory, np.uint64),
        np.empty(memory),
    )
    for k in range(channels):
        for link in lists.link[k, : lists.length[k]]:
            walk.channel_of[link] = k
            walk.hashes[k] ^= link_hash(k, link)
    return walk


@kernel
def anneal(
    work: Workspace,
    lists: Members,
    proposals: np.ndarray,
    moves: int,
    hot: float,
    cold: float,
    random_state: np.ndarray,
    screen: Screen | None,
) -> Members:
    """The best lists met in `moves` trials from `lists`, as the temperature falls from `hot` to `cold` bit/s/Hz.

    `proposals` is [G, 1+C], the relative odds of trying each group on each channel, with off first. With a `screen`,
    only moves that look promising get a trial.
    """
    channels, odds, best = len(work.form.capacity), np.cumsum(proposals), empty_lists(work.form)
    walk, words = _start(lists, channels, min(4 * moves + 1, _MEMORY)), np.empty(2, np.uint64)
    bits, weight = words.view(np.uint32), leading_weight(work.form)
    temperature, cooling = hot * weight, (cold / (hot * weight)) ** (1 / max(moves, 1))
    copy_all(lists, best, channels)
    for k in range(channels):
        _note_change(work.form, lists, screen, k)
    gained = most_gained = 0.0
    for _ in range(moves):
        temperature *= cooling
        for _ in range(32):
            fill_raw(random_state, words)
            source, target = _propose(walk, work.form.protected, odds, bits)
            if source.k != target.k:
                break
        needed = temperature * math.log(unit_float(bits[3]))
        if source.k == target.k or _looks_below(work.form, lists, screen, source, target, needed - DOUBT_BITS * weight):
            continue
        if _gains_enough(work, walk, source, target, needed):
            gained += _accept(work, walk, source, channels) + _accept(work, walk, target, channels + 1)
            _note_change(work.form, lists, screen, source.k)
            _note_change(work.form, lists, screen, target.k)
            if gained > most_gained:
                most_gained = gained
                copy_all(lists, best, channels)
    return best
