"""Drops on a site: its nodes are given roles, and keep their own gains or positions."""

import numpy as np

from ..support.streams import Streams
from ..support.units import NEPERS_PER_DB
from .layout import Layout, OneCell
from .placement import Positions
from .propagation import Shadowing
from .scenario import Scenario
from .settings import RadioSettings
from .sites.site import NOBODY, Site

CANDIDATES_PER_RECEIVER = 2
"""Without positions, a group of R receivers is drawn from so many times R nodes: those that hear it best."""


class OnSite(Layout):
    """What the layouts among a site's nodes share."""

    site: Site

    def _points_m(self, rows: np.ndarray) -> np.ndarray | None:
        """[rows, nodes, 2]: where the nodes stand in these drops. One that takes no part is infinitely far away."""
        points_m = self.site.positions_m
        return None if points_m is None else np.broadcast_to(points_m, (len(rows), *points_m.shape))

    def _draw_receivers(
        self, points_m: np.ndarray | None, streams: Streams, rows: np.ndarray, busy: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """[rows, groups*R] nodes. `wanted` [rows, groups] counts each group's, and `busy` ends with their senders."""
        nodes, slots, groups = len(self.site.nodes), self.scenario.size.slots, wanted.shape[1]
        drops, taken, chosen = np.arange(len(rows))[:, None], np.zeros((len(rows), nodes), bool), []
        barred = np.zeros_like(taken) if points_m is None else np.isinf(points_m[..., 0])
        barred[drops, busy] = True
        for g in range(groups):
            far = self._far_from(points_m, busy[:, g - groups], busy, wanted[:, g, None])
            order = 2 * far + taken + streams.uniform(rows, (nodes,)).astype(np.float64)
            order[barred] = np.inf
            chosen.append(order.argsort(axis=1, kind="stable")[:, :slots])
            taken[drops, chosen[-1]] |= np.arange(slots) < wanted[:, g, None]
        return np.hstack(chosen)

    def _far_from(
        self, points_m: np.ndarray | None, transmitter: np.ndarray, busy: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """[rows, nodes] bool: all but those that its `wanted` receivers are drawn from."""
        if points_m is not None:
            apart = np.linalg.norm(points_m - points_m[np.arange(len(busy)), transmitter, None], axis=-1)
            least_reach, deaf = self.scenario.group_spread_m, False
        else:
            assert self.site.gains is not None
            apart = -self.site.gains[: self.scenario.channels, transmitter].mean(axis=0)
            least_reach, deaf = -np.inf, apart == 0
            wanted = np.minimum(CANDIDATES_PER_RECEIVER * wanted, apart.shape[1] - busy.shape[1])
        np.put_along_axis(apart, busy, np.inf, axis=1)
        reach = np.take_along_axis(np.sort(apart, axis=1), wanted - 1, axis=1)
        return (apart > np.maximum(reach, least_reach)) | deaf


def first_slots(listeners: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each of the listeners, the first place that its node has among those that are used."""
    _, first, node = np.unique(np.where(used, listeners, -1 - np.arange(listeners.size)), True, True)
    return first[node]


def shadowed(gains: np.ndarray, scenario: Scenario, streams: Streams, rows: np.ndarray) -> np.ndarray:
    """A site's own gains [rows, 1 or C, senders, listeners], under any shadowing that the scenario adds."""
    if not scenario.shadowing_db:
        return gains
    shadow = streams.normal(rows, (scenario.channels if scenario.shadowing_per_channel else 1, *gains.shape[2:]))
    return gains * np.exp(shadow * (scenario.shadowing_db * NEPERS_PER_DB))


def layers_of(site: Site, scenario: Scenario) -> int:
    """How many mean gains a link has: one per channel if the site's differ by channel, and else one."""
    return scenario.channels if site.gains is not None and len(site.gains) > 1 else 1


class CellOnSite(OnSite, OneCell):
    """One cell among a site's nodes. A node sends or listens, never both. It may be a receiver of several groups."""

    takes_positions = False

    def __init__(self, scenario: RadioSettings, count: int, site: Site) -> None:
        super().__init__(scenario, count, layers=layers_of(site, scenario))
        self.site = site
        self.senders = np.zeros((count, scenario.channels + scenario.groups), np.int64)
        """[B, C+G]: the nodes that are CUs, then transmitters."""
        self.listeners = np.zeros((count, scenario.size.shape[2]), np.int64)
        """[B, 1+G*R]: the base station, then the receivers."""
        self.first_slot: np.ndarray = np.zeros_like(self.listeners)
        if site.positions_m is None:
            self.positions = None

    def drop(self, rows: np.ndarray, streams: Streams, given: Positions | None) -> Shadowing | None:
        scenario, site, points_m = self.scenario, self.site, self._points_m(rows)
        self._draw_receiver_counts(rows, streams)
        if (roles := site.roles) is None:
            self._draw_roles(points_m, rows, streams)
        else:
            self.senders[rows] = np.append(roles.cus, roles.transmitters)
            self.listeners[rows] = np.append(roles.base_station, roles.receivers[:, : scenario.size.slots].clip(0))
        used = np.insert(self.instance.used[rows].reshape(len(rows), -1), 0, True, axis=1)
        self.first_slot[rows] = list(map(first_slots, self.listeners[rows], used))
        if points_m is not None:
            drops = np.arange(len(rows))[:, None]
            senders_m, listeners_m = points_m[drops, self.senders[rows]], points_m[drops, self.listeners[rows]]
            self._place(rows, senders_m - listeners_m[:, :1], listeners_m[:, 1:] - listeners_m[:, :1])
        if site.gains is None:
            return self._propagate(rows, streams)
        mean = site.gains[: scenario.channels, self.senders[rows, :, None], self.listeners[rows, None]].swapaxes(0, 1)
        self.set_mean(rows, shadowed(mean, scenario, streams, rows))
        return None

    def _draw_roles(self, points_m: np.ndarray | None, rows: np.ndarray, streams: Streams) -> None:
        lots = streams.uniform(rows, (len(self.site.nodes),))
        if points_m is not None:
            lots[np.isinf(points_m[..., 0])] = np.inf
        if self.site.base_station != NOBODY:
            lots[:, self.site.base_station] = -1
        drawn = lots.argsort(axis=1, kind="stable")[:, : 1 + self.senders.shape[1]]
        self.listeners[rows, 0], self.senders[rows] = drawn[:, 0], drawn[:, 1:]
        wanted = self.instance.receivers[rows]
        self.listeners[rows, 1:] = self._draw_receivers(points_m, streams, rows, drawn, wanted)
