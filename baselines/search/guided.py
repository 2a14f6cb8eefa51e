"""Annealing whose moves a GNN proposes. Few lists of links are likely, so each is tried once and then kept."""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import OFF
from d2d_gym.support.compiled import inlined, kernel, lean

from ..power.fixed_point import Workspace
from ..power.members import NOBODY, Members, copy_all, copy_list, room_for_lists
from .annealing import GIVE_UP_BITS, link_hash, try_change
from .ejection_chains import MOST_CHANGES, Proposer, propose, proposer_for, uniform

MOST_TRIALS = 2000
"""The most trials of one run, whose memory grows with them."""
_PROPOSALS_PER_TRIAL = 30
"""Proposing this many moves uses up one trial, so that a run ends even if it meets no new list."""
_UNKNOWN = 1e5
_DOUBT = 1.0
"""How much better than its value, in bit/s/Hz, a list may be whose trial was cut short."""


class _Kept(NamedTuple):
    """A hash table of the lists that were tried. It never fills."""

    lists: Members
    """The channels' own come first, and the last is for `try_change`."""
    hashes: np.ndarray
    """The hash of each of `lists`, or 0 for a free place."""
    doubt: np.ndarray
    places: np.ndarray
    """[MOST_CHANGES]: of the lists that the present move makes."""


@inlined
def _changed_hash(kept: _Kept, change: np.ndarray) -> np.uint64:
    k = change[0]
    return kept.hashes[k] ^ link_hash(k, change[1]) ^ link_hash(k, change[2])


@inlined
def _place_of(kept: _Kept, channels: int, wanted: np.uint64) -> int:
    """Where that list is, or else the free place where it goes."""
    size = kept.hashes.size - channels
    place = int(np.int64(wanted >> np.uint64(40))) % size
    while kept.hashes[channels + place] != 0 and kept.hashes[channels + place] != wanted:
        place = (place + 1) % size
    return channels + place


@kernel
def _keep(work: Workspace, start: Members, trials: int) -> _Kept:
    channels = len(work.form.capacity)
    size = 2 * (trials + MOST_CHANGES + 2 * channels)
    lists = room_for_lists(work.form, size + 1)
    kept = _Kept(lists, np.zeros(size, np.uint64), np.zeros(size), np.empty(MOST_CHANGES, np.int64))
    copy_all(start, lists, channels)
    for k in range(channels):
        for link in lists.link[k, : lists.length[k]]:
            kept.hashes[k] ^= link_hash(k, link)
        place = _place_of(kept, channels, kept.hashes[k])
        kept.hashes[place] = kept.hashes[k]
        copy_list(lists, k, place, NOBODY)
    return kept


@inlined
def _hoped_gain(kept: _Kept, channels: int, change: np.ndarray) -> float:
    """A channel that only loses a group is taken to gain nothing by it, until it has been tried."""
    if change[0] == OFF:
        return 0.0
    place = _place_of(kept, channels, _changed_hash(kept, change))
    if kept.hashes[place] == 0:
        return 0.0 if change[2] == NOBODY else _UNKNOWN
    return kept.lists.value[place] + kept.doubt[place] - kept.lists.value[change[0]]


@inlined
def _judge(work: Workspace, kept: _Kept, chain: np.ndarray, needed: float) -> tuple[bool, int]:
    """Whether a move gains more than `needed`, and how many trials it took to find out."""
    channels, hoped, trials = len(work.form.capacity), 0.0, 0
    for change in chain:
        hoped += _hoped_gain(kept, channels, change)
    for n, change in enumerate(chain):
        if hoped > needed and change[0] != OFF:
            changed = _changed_hash(kept, change)
            place = kept.places[n] = _place_of(kept, channels, changed)
            if kept.hashes[place] == 0 or kept.doubt[place] > 0:
                hoped -= _hoped_gain(kept, channels, change)
                gain = try_change(work, kept.lists, change[0], place, change[1], change[2], needed - hoped)
                kept.hashes[place], kept.doubt[place] = changed, _DOUBT * (gain < needed - hoped - GIVE_UP_BITS)
                hoped, trials = hoped + gain, trials + 1
    return hoped > needed, trials


@inlined
def _accept(kept: _Kept, chain: np.ndarray, channel_of: np.ndarray) -> float:
    gain = 0.0
    for n, change in enumerate(chain):
        k, place = change[0], kept.places[n]
        if change[2] != NOBODY:
            channel_of[change[2]] = k
        if k != OFF:
            gain += kept.lists.value[place] - kept.lists.value[k]
            copy_list(kept.lists, place, k, NOBODY)
            kept.hashes[k] = kept.hashes[place]
    return gain


@lean
def _walk(
    work: Workspace, kept: _Kept, proposer: Proposer, best: Members, trials: int, hot: float, cold: float
) -> None:
    spent = gained = most_gained = 0.0
    while spent < trials:
        chain = proposer.chain[: propose(proposer, kept.lists)]
        temperature = hot + (cold - hot) * spent / trials
        enough, tried = _judge(work, kept, chain, temperature * math.log(uniform(proposer)))
        spent += tried + 1 / _PROPOSALS_PER_TRIAL
        if enough:
            gained += _accept(kept, chain, proposer.channel_of)
            if gained > most_gained:
                most_gained = gained
                copy_all(kept.lists, best, len(work.form.capacity))


@kernel
def guided_search(
    work: Workspace, lists: Members, odds: np.ndarray, trials: int, hot: float, cold: float, random_state: np.ndarray
) -> None:
    """Make `lists` the best that are met in that many trials.

    The temperature falls from `hot` to `cold` bit/s/Hz. `odds` are as a Proposer has them.
    """
    _walk(work, _keep(work, lists, trials), proposer_for(lists, odds, random_state), lists, trials, hot, cold)
