"""Drops on a site: its nodes are given roles, and keep their own gains or positions."""

import numpy as np

from ..support.streams import Streams
from ..support.units import NEPERS_PER_DB
from .scenario import Scenario
from .simulator import Simulator
from .sites.site import NOBODY, Site

CANDIDATES_PER_RECEIVER = 2
"""Without positions, a group of R receivers is drawn from so many times R nodes: those that hear it best."""


def draw_receivers(
    site: Site, scenario: Scenario, streams: Streams, rows: np.ndarray, busy: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """[rows, groups*R] nodes. `wanted` [rows, groups] counts each group's, and `busy` ends with their transmitters."""
    nodes, slots, groups = len(site.nodes), scenario.size.slots, wanted.shape[1]
    drops, taken, chosen = np.arange(len(rows))[:, None], np.zeros((len(rows), nodes), bool), []
    for g in range(groups):
        far = _far_from(site, scenario, busy[:, g - groups], busy, wanted[:, g, None])
        order = 2 * far + taken + streams.uniform(rows, (nodes,)).astype(np.float64)
        order[drops, busy] = np.inf
        chosen.append(order.argsort(axis=1, kind="stable")[:, :slots])
        taken[drops, chosen[-1]] |= np.arange(slots) < wanted[:, g, None]
    return np.hstack(chosen)


def _far_from(
    site: Site, scenario: Scenario, transmitter: np.ndarray, busy: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """[rows, nodes] bool: all but those that its `wanted` receivers are drawn from."""
    if (points_m := site.positions_m) is not None:
        apart = np.linalg.norm(points_m - points_m[transmitter, None], axis=-1)
        least_reach, deaf = scenario.group_spread_m, False
    else:
        assert site.gains is not None
        apart = -site.gains[: scenario.channels, transmitter].mean(axis=0)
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


class SiteSimulator(Simulator):
    """A node sends or listens, never both. It may be a receiver of several groups."""

    reset_options = ()

    def __init__(self, scenario: Scenario, site: Site, count: int, threads: int | None = None) -> None:
        super().__init__(scenario, count, threads)
        self.site, channels = site, self.size.channels
        self.senders = np.zeros((count, channels + self.size.groups), np.int64)
        """[B, C+G]: the nodes that are CUs, then transmitters."""
        self.listeners = np.zeros((count, self.size.shape[2]), np.int64)
        """[B, 1+G*R]: the base station, then the receivers."""
        self._first_slot = np.zeros_like(self.listeners)
        if site.gains is not None and len(site.gains) > 1:
            self._mean = np.zeros((count, channels, *self._mean.shape[2:]), np.float32)
        if site.positions_m is None:
            self.positions = None  # type: ignore[assignment]

    def _drop(self, rows: np.ndarray, given: object) -> None:
        self._draw_receiver_counts(rows)
        if (roles := self.site.roles) is None:
            self._draw_roles(rows)
        else:
            self.senders[rows] = np.append(roles.cus, roles.transmitters)
            self.listeners[rows] = np.append(roles.base_station, roles.receivers[:, : self.size.slots].clip(0))
        self._find_shared_nodes(rows)
        if self.site.positions_m is not None:
            self._place(rows, self.site.positions_m)
        if self.site.gains is None:
            self._propagate(rows)
        else:
            self._look_up(rows, self.site.gains)
            self._new_fading(rows)

    def _draw_roles(self, rows: np.ndarray) -> None:
        (channels, groups, _), nodes = self.size, len(self.site.nodes)
        lots = self.streams.uniform(rows, (nodes,))
        if self.site.base_station != NOBODY:
            lots[:, self.site.base_station] = -1
        drawn = lots.argsort(axis=1, kind="stable")[:, : 1 + channels + groups]
        self.listeners[rows, 0], self.senders[rows] = drawn[:, 0], drawn[:, 1:]
        wanted = self.actual.receivers[rows]
        self.listeners[rows, 1:] = draw_receivers(self.site, self.scenario, self.streams, rows, drawn, wanted)

    def _find_shared_nodes(self, rows: np.ndarray) -> None:
        for row, used in zip(rows, self._used(rows), strict=True):
            self._first_slot[row] = first_slots(self.listeners[row], used)

    def _used(self, rows: np.ndarray) -> np.ndarray:
        """[rows, 1+G*R]"""
        return np.insert(self.actual.used[rows].reshape(len(rows), -1), 0, True, axis=1)

    def _place(self, rows: np.ndarray, points_m: np.ndarray) -> None:
        origin_m, channels = points_m[self.listeners[rows, :1]], self.size.channels
        senders_m, receivers_m = points_m[self.senders[rows]] - origin_m, points_m[self.listeners[rows, 1:]] - origin_m
        self.positions.cus_m[rows], self.positions.transmitters_m[rows] = np.split(senders_m, [channels], axis=1)
        self.positions.receivers_m[rows] = receivers_m.reshape(len(rows), *self.size[1:], 2)

    def _look_up(self, rows: np.ndarray, gains: np.ndarray) -> None:
        mean = gains[: self.size.channels, self.senders[rows, :, None], self.listeners[rows, None]].swapaxes(0, 1)
        self._mean[rows] = shadowed(mean * self._used(rows)[:, None, None], self.scenario, self.streams, rows)

    def _new_fading(self, rows: np.ndarray) -> None:
        """A node that is in several groups has one channel from each sender."""
        super()._new_fading(rows)
        cell, slot = np.nonzero(self._first_slot[rows] != np.arange(self._first_slot.shape[1]))
        cell = rows[cell]
        self.actual.gains[cell, :, :, slot] = self.actual.gains[cell, :, :, self._first_slot[cell, slot]]
