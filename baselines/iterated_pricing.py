"""Interference pricing over rounds of messages, after Huang, Berry and Honig (IEEE JSAC 24(5), 2006).

In a round every link announces its channel, its power and its price, which is the rate that it loses per unit of
interference. Each link then takes the channel and power that earn it the most rate, less what it would owe.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from d2d_gym.control.neighbourhoods import NODE_FEATURES, Neighbourhoods
from d2d_gym.control.observations import NEPERS_PER_UNIT
from d2d_gym.control.power_levels import LEVELS, POWER_LEVELS
from d2d_gym.problem.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.support.compiled import kernel, lean
from d2d_gym.support.units import db_to_ratio
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from .reference import OptionRange, Reference

_SWEEPS = 3
"""How often an owner of several links goes over them between two rounds."""


class _Links(NamedTuple):
    """One drop, in the shapes of `Neighbourhoods`. All is linear, and noise is over the link's signal."""

    incoming: np.ndarray
    outgoing: np.ndarray
    noise: np.ndarray
    aim: np.ndarray
    """The least SINR at which it transmits."""
    cap: np.ndarray
    weight: np.ndarray
    is_cu: np.ndarray
    is_open: np.ndarray
    has_levels: bool
    """Whether a group's power must be one of the levels."""


class _Offers(NamedTuple):
    """[C, M] each. A link that is not on a channel has 0 for both there."""

    share: np.ndarray
    price: np.ndarray


@lean
def _sum(edges: np.ndarray, values: np.ndarray, first: int, last: int) -> float:
    total = 0.0
    for j in range(first, last):
        total += edges[j] * values[j]
    return total


@lean
def _on_a_level(share: float, least: float) -> float:
    """The power level that is nearest to `share` in dB, among those from `least` on."""
    for level in range(LEVELS - 1):
        if POWER_LEVELS[level] >= least and share * share <= POWER_LEVELS[level] * POWER_LEVELS[level + 1]:
            return POWER_LEVELS[level]
    return 1.0


@lean
def _respond(links: _Links, outside: _Offers, now: _Offers, i: int, first: int, last: int, stickiness: float) -> None:
    """Give link i its best channel and power. `outside` has what it hears from, and owes to, the other owners."""
    best_channel, best_surplus = OFF, 0.0
    for k in range(len(links.noise)):
        heard = links.noise[k, i] + outside.share[k, i] + _sum(links.incoming[k, i], now.share[k], first, last)
        cost = outside.price[k, i] + _sum(links.outgoing[k, i], now.price[k], first, last)
        wanted = min(links.weight[k, i] / max(cost, 1e-30) - heard, links.cap[k, i] * heard)
        share = min(max(wanted, links.aim[k, i] * heard, MIN_SHARE), 1.0)
        if links.has_levels and not links.is_cu[k, i]:
            share = _on_a_level(share, links.aim[k, i] * heard)
        surplus = links.weight[k, i] * math.log1p(share / heard) - cost * share + stickiness * (now.share[k, i] > 0)
        now.share[k, i] = share
        now.price[k, i] = links.weight[k, i] * share / (share + heard) / heard
        if wanted < links.aim[k, i] * heard:  # held at its threshold, it answers interference with power, and pays
            now.price[k, i] = max(now.price[k, i], cost * share / heard)
        if links.is_open[k, i] and links.aim[k, i] * heard <= 1 and surplus > best_surplus:
            best_channel, best_surplus = k, surplus
    for k in range(len(links.noise)):
        if k != best_channel and not links.is_cu[k, i]:
            now.share[k, i] = now.price[k, i] = 0.0


@kernel
def _negotiate(
    links: _Links, heard: _Offers, size: int, rounds: int, price_factor: float, trust: float, stickiness: float
) -> np.ndarray:
    """Every node's power share after `rounds`. `heard` holds what is assumed before the first, and is overwritten."""
    channels, nodes = links.noise.shape
    now = _Offers(np.zeros((channels, nodes)), np.zeros((channels, nodes)))
    outside = _Offers(np.zeros((channels, nodes)), np.zeros((channels, nodes)))
    for _ in range(1 + rounds):
        for first in range(0, nodes, size):
            last = first + size
            for k in range(channels):
                for i in range(first, last):
                    incoming, outgoing = links.incoming[k, i], links.outgoing[k, i]
                    outside.share[k, i] = _sum(incoming, heard.share[k], 0, first)
                    outside.share[k, i] += _sum(incoming, heard.share[k], last, nodes)
                    owed = _sum(outgoing, heard.price[k], 0, first) + _sum(outgoing, heard.price[k], last, nodes)
                    outside.price[k, i] = price_factor * owed
            for _ in range(_SWEEPS if size > 1 else 0):
                for i in range(first, last):
                    _respond(links, outside, now, i, first, last, stickiness)
            _respond(links, outside, now, first, first, last, stickiness)  # a cell's CUs have the last word
        for k in range(channels):
            for i in range(nodes):
                heard.share[k, i] += trust * (now.share[k, i] - heard.share[k, i])
                heard.price[k, i] += trust * (now.price[k, i] - heard.price[k, i])
    return now.share


class IteratedPricing(Reference):
    """Each agent answers the latest announcements of those that it hears.

    The defaults suit the groups of the default cell, with 8 neighbours and 3 rounds.
    """

    needs = (Need.MESSAGES, Need.NO_GROUP_LIMIT, Need.NO_QUEUES)
    wrappers = ()

    price_db: float = Field(-1.0, ge=-100, le=100)
    """The announced prices are raised by this much."""
    cu_price_db: float = Field(28.0, ge=-100, le=200)
    group_price_db: float = Field(2.0, ge=-100, le=200)
    cu_power_db: float = Field(0.0, ge=-100, le=0)
    group_power_db: float = Field(-30.0, ge=-100, le=0)
    """What it assumes of the others before the first round."""
    trust: float = Field(0.7, gt=0, le=1)
    """What it believes of the others moves this far toward each announcement, which damps links that move at once."""
    stickiness: float = Field(0.5, ge=0, le=100)
    """A link leaves its channel only for one that earns this many nats more."""
    cu_margin_db: float = Field(4.0, ge=0, le=100)
    group_margin_db: float = Field(0.0, ge=0, le=100)

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        if settings.instances is not None:  # a file has no validation drops
            return {}
        return {
            "price_db": OptionRange(0, -20, 20),
            "cu_price_db": OptionRange(10, -10, 40, 0.5),
            "group_price_db": OptionRange(10, -10, 40, 0.5),
            "cu_power_db": OptionRange(-2, -40, 0, 0.5),
            "group_power_db": OptionRange(-15, -40, 0, 0.5),
            "trust": OptionRange(14, 1, 20, 20),
            "stickiness": OptionRange(2, 0, 80, 4),
            "cu_margin_db": OptionRange(4, 0, 40),
            "group_margin_db": OptionRange(4, 0, 40),
        }

    def __call__(self, graphs: Neighbourhoods) -> Allocation:
        feature = dict(zip(NODE_FEATURES, np.moveaxis(graphs.nodes.astype(np.float64, order="C"), -1, 0), strict=True))
        snr, threshold, cap = (np.exp(NEPERS_PER_UNIT * feature[key]) for key in ("snr", "threshold", "cap"))
        weight = 10 ** feature["weight"]
        weight /= weight.mean(axis=(1, 2), keepdims=True)  # the options are for weights of about 1
        is_cu = feature["is_cu"] > 0
        aim = threshold * np.where(is_cu, db_to_ratio(self.cu_margin_db), db_to_ratio(self.group_margin_db))
        terms = graphs.incoming, graphs.outgoing, 1 / snr, aim, cap, weight, is_cu, feature["open"] > 0
        first_share = np.where(is_cu, db_to_ratio(self.cu_power_db), db_to_ratio(self.group_power_db))
        first_price = np.where(is_cu, db_to_ratio(self.cu_price_db), db_to_ratio(self.group_price_db))
        options = graphs.nodes_per_owner, graphs.rounds, db_to_ratio(self.price_db), self.trust, self.stickiness
        shares = np.empty(is_cu.shape)
        for b in range(len(shares)):
            links = _Links._make([*(term[b] for term in terms), graphs.nodes_per_owner == 1])
            shares[b] = _negotiate(links, _Offers(first_share[b], first_price[b]), *options)
        share = graphs.by_cell(shares)
        return graphs.allocation(np.where(share[..., 1:].any(axis=1), share[..., 1:].argmax(axis=1), OFF), share)
