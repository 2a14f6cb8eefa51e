"""The moves of the guided search. A group goes to another channel, where it may push out a second, which goes on."""

from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import OFF
from d2d_gym.support.compiled import inlined, kernel
from d2d_gym.support.sfc64 import fill_raw
from d2d_gym.support.streams import unit_float

from ..power.members import NOBODY, Members

MOST_CHANGES = 5
_ODDS_OF_STAYING = 0.3
"""The odds that nobody is pushed out, against the members' odds of belonging elsewhere."""


class Proposer(NamedTuple):
    odds: np.ndarray
    """[G, 1+C]: that each group belongs off and on each channel. A row adds up to 1."""
    groups: np.ndarray
    """[G]: their numbers as links."""
    channel_of: np.ndarray
    """[N]"""
    chain: np.ndarray
    """[MOST_CHANGES, 3]: a channel or OFF, the link that leaves it, and the one that joins it."""
    random_state: np.ndarray
    word: np.ndarray


@kernel
def proposer_for(lists: Members, odds: np.ndarray, random_state: np.ndarray) -> Proposer:
    links = lists.link.shape[1]
    channel_of = np.full(links, OFF)
    for k in range(odds.shape[1] - 1):
        for link in lists.link[k, : lists.length[k]]:
            channel_of[link] = k
    chain, word = np.empty((MOST_CHANGES, 3), np.int64), np.empty(1, np.uint64)
    return Proposer(odds, np.arange(links - len(odds), links), channel_of, chain, random_state, word)


@inlined
def uniform(proposer: Proposer) -> float:
    fill_raw(proposer.random_state, proposer.word)
    return float(unit_float(np.uint32(proposer.word[0])))


@inlined
def _misplaced(proposer: Proposer, link: int) -> float:
    """The odds that a group belongs elsewhere."""
    return 1 - proposer.odds[link - proposer.groups[0], 1 + proposer.channel_of[link]]


@inlined
def _mover(proposer: Proposer, links: np.ndarray, odds_of_nobody: float) -> int:
    total = odds_of_nobody
    for link in links:
        total += _misplaced(proposer, link)
    left = uniform(proposer) * total
    for link in links:
        left -= _misplaced(proposer, link)
        if left <= 0:
            return link
    return NOBODY


@inlined
def _destination(proposer: Proposer, link: int) -> int:
    left = uniform(proposer) * _misplaced(proposer, link)
    for option, odds in enumerate(proposer.odds[link - proposer.groups[0]]):
        if option - 1 != proposer.channel_of[link]:
            left -= odds
            if left <= 0:
                return option - 1
    return OFF


@inlined
def propose(proposer: Proposer, lists: Members) -> int:
    """Fill `chain` and return its length, or 0 if it fails. It changes no channel twice."""
    chain, link = proposer.chain, _mover(proposer, proposer.groups, 0.0)
    if link == NOBODY:
        return 0
    chain[0, 0], chain[0, 1], chain[0, 2] = proposer.channel_of[link], link, NOBODY
    for n in range(1, MOST_CHANGES):
        k = _destination(proposer, link)
        if k == chain[0, 0] != OFF:
            chain[0, 2] = link
            return n
        for earlier in range(1, n):
            if k == chain[earlier, 0]:
                return 0
        chain[n, 0], chain[n, 1], chain[n, 2] = k, NOBODY, link
        if k != OFF and n + 1 < MOST_CHANGES:
            chain[n, 1] = _mover(proposer, lists.link[k, proposer.groups[0] : lists.length[k]], _ODDS_OF_STAYING)
        link = chain[n, 1]
        if link == NOBODY:
            return n + 1
    return 0
