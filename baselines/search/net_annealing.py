"""The walk of `annealing` over net values, where every trial meets QoS and has its exact value."""

import math

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, OFF
from d2d_gym.problem.co_channel import has_room
from d2d_gym.support.compiled import kernel, lean
from d2d_gym.support.sfc64 import fill_raw
from d2d_gym.support.streams import unit_float

from ..power.fixed_point import HOPELESS
from ..power.links import can_earn
from ..power.members import NOBODY, Members, append, copy_all, copy_list, empty_lists
from ..power.net_value import Valuation, control_powers, set_value, vary_powers
from .annealing import _MEMORY, _MEMORY_DOUBT, _SILENT, _Change, _hoped_gain, _look_up, _propose, _start, _Walk


@lean
def _keep_better(terms: Valuation, lists: Members, k: int, at: int, cu_share: float) -> float:
    """Control the powers of list `at` again with its CU starting at this share, keep any rise, and return it."""
    spare = len(lists.length) - 1
    copy_list(lists, at, spare, NOBODY)
    lists.share[spare, 0] = cu_share
    rise = control_powers(terms, k, lists, spare) - lists.value[at]
    if not rise > 0:
        return 0.0
    copy_list(lists, spare, at, NOBODY)
    return rise


@lean
def _tried_gain(terms: Valuation, walk: _Walk, change: _Change, at: int) -> float:
    """Put the changed list in list `at`, note its value in the table, and return what it adds."""
    k, lists, form = change.k, walk.lists, terms.work.form
    if k == OFF:
        return 0.0
    copy_list(lists, k, at, change.leaving)
    if change.joining != NOBODY:
        append(lists, at, change.joining, 0.0)
        if not (has_room(form, k, lists.length[at]) and can_earn(form, k, change.joining)):
            return HOPELESS
    control_powers(terms, k, lists, at)
    if form.threshold[k, 0] == 0 and can_earn(form, k, 0):  # it is heard or silenced, and iterating stays on its side
        _keep_better(terms, lists, k, at, MIN_SHARE if lists.share[at, 0] > _SILENT else 0.0)
    changed, place = _look_up(walk, change)
    walk.tried_hash[place], walk.tried_value[place] = changed, lists.value[at] + _MEMORY_DOUBT
    return lists.value[at] - lists.value[k]


@lean
def _accept(terms: Valuation, walk: _Walk, change: _Change, at: int) -> float:
    """Make trial list `at` the channel's, and return the rise in value."""
    k, lists = change.k, walk.lists
    if change.joining != NOBODY:
        walk.channel_of[change.joining] = k
    if k == OFF:
        return 0.0
    _keep_better(terms, lists, k, at, lists.share[at, 0])
    rise, walk.hashes[k] = lists.value[at] - lists.value[k], _look_up(walk, change)[0]
    copy_list(lists, at, k, NOBODY)
    return rise


@lean
def _move_group(terms: Valuation, walk: _Walk, odds: np.ndarray, bits: np.ndarray, needed: float) -> float:
    """Make a random move if it adds more than `needed`, and return the rise in value."""
    source, target = _propose(walk, terms.work.form.protected, odds, bits)
    if source.k == target.k:
        return 0.0
    at_source, at_target, trial = _hoped_gain(walk, source), _hoped_gain(walk, target), walk.hashes.size
    if at_source + at_target > needed:
        at_target = _tried_gain(terms, walk, target, trial + 1)
    if at_source + at_target > needed and _tried_gain(terms, walk, source, trial) + at_target > needed:
        return _accept(terms, walk, source, trial) + _accept(terms, walk, target, trial + 1)
    return 0.0


@lean
def _vary_channel(terms: Valuation, lists: Members, draws: np.ndarray, needed: float) -> float:
    """Vary the powers of a random open channel if that adds more than `needed`, and return the rise in value."""
    trial = len(terms.weight)
    k = int(draws[4] * trial)
    if terms.work.form.capacity[k] == 0:
        return 0.0
    copy_list(lists, k, trial, NOBODY)
    rise = vary_powers(terms, k, lists, trial, draws) - lists.value[k]
    if not rise > needed:
        return 0.0
    copy_list(lists, trial, k, NOBODY)
    return rise


@kernel
def anneal_net_value(
    terms: Valuation,
    lists: Members,
    odds: np.ndarray,
    moves: int,
    variations: int,
    hot: float,
    cold: float,
    random_state: np.ndarray,
) -> Members:
    """The best lists met from `lists`, which meet QoS, in about so many moves of groups and variations of powers.

    `odds` are the running sums of the `proposals` that `anneal` takes.
    """
    channels, turns, best = len(terms.weight), moves + variations, empty_lists(terms.work.form)
    walk, words, draws = _start(lists, channels, min(4 * moves + 1, _MEMORY)), np.empty(4, np.uint64), np.empty(8)
    for k in range(channels):
        set_value(terms, k, lists, k)
        if terms.work.form.capacity[k] > 0:
            _keep_better(terms, lists, k, k, lists.share[k, 0])
    copy_all(lists, best, channels)
    bits, lead = words.view(np.uint32), 0.0  # the lead is that of the present lists over the best
    for turn in range(turns):
        fill_raw(random_state, words)
        for i in range(draws.size):
            draws[i] = unit_float(bits[i])
        needed = hot * (cold / hot) ** (turn / turns) * math.log(draws[6])
        if draws[7] * turns < variations:
            lead += _vary_channel(terms, lists, draws, needed)
        else:
            lead += _move_group(terms, walk, odds, bits, needed)
        if lead > 0:
            lead = 0.0
            copy_all(lists, best, channels)
    return best
