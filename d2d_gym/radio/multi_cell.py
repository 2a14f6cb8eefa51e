"""Drawing a network's users, each in the cell whose base station has the strongest mean gain from it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..support.streams import Streams
from .base_stations import Layout
from .network_scenario import NetworkScenario
from .on_site import draw_receivers, first_slots, shadowed
from .placement import Positions, in_ring
from .propagation import Propagation
from .simulator import draw_los, mean_gain
from .sites.site import Site

_ATTEMPTS = 8


class Drop(NamedTuple):
    mean: np.ndarray
    """[N, 1 or C, C+G, N, 1+G*R]: the gains before fading, from each cell's CUs and transmitters."""
    positions: Positions | None
    """With a leading axis of N."""
    first_slot: np.ndarray | None = None
    """[N*(1+G*R)]: where a node listens in several groups, the first of its places."""


def _strongest(gains: np.ndarray) -> np.ndarray:
    """[M] of [M, N]. Equal gains, as at the ends of their range, go to the base stations in turn."""
    users, stations = np.arange(len(gains))[:, None], np.arange(gains.shape[1])
    return np.where(gains == gains.max(axis=1, keepdims=True), (users + stations) % gains.shape[1], -1).argmax(axis=1)


class Drops(ABC):
    """`row` names the one generator of `streams` that a drop is drawn from."""

    layout: Layout | None

    def __init__(self, scenario: NetworkScenario, streams: Streams) -> None:
        self.scenario, self.streams, self.propagation = scenario, streams, Propagation(scenario)
        self.layers = scenario.channels if scenario.shadowing_per_channel else 1
        self.senders = scenario.channels + scenario.groups

    def draw(self, row: np.ndarray, receivers: np.ndarray) -> Drop:
        """`receivers` [N, G] counts each group's."""
        cells = self.scenario.cells
        for attempt in range(_ATTEMPTS):
            users, to_stations = self._candidates(row, attempt)
            serving = _strongest(to_stations.mean(axis=0))
            if (counts := np.bincount(serving, minlength=cells)).min() >= self.senders:
                chosen = np.array([np.flatnonzero(serving == n)[: self.senders] for n in range(cells)])
                drop = self._complete(row, users[chosen], receivers)
                drop.mean[..., 0] = to_stations[:, chosen].swapaxes(0, 1)
                return drop
        raise InputError(
            f"base station {counts.argmin()} is the strongest for only {counts.min()} of {len(users):,} users, and its "
            f"cell needs {self.senders}; choose other base_stations, or lower groups or min_distance_m"
        )

    @abstractmethod
    def _candidates(self, row: np.ndarray, attempt: int) -> tuple[np.ndarray, np.ndarray]:
        """M users in a random order, and their mean gains to the base stations, [1 or C, M, N]."""

    @abstractmethod
    def _complete(self, row: np.ndarray, senders: np.ndarray, receivers: np.ndarray) -> Drop:
        """With receivers for the groups among `senders`, which are [N, C+G] of those users."""

    def _propagated(self, row: np.ndarray, distance_m: np.ndarray) -> np.ndarray:
        """The mean gains [1 or C, ...] over distances whose last axis is a base station and then receivers."""
        los = draw_los(self.propagation, self.streams, row, distance_m[None])[0]
        return mean_gain(self.propagation, distance_m, los, self.streams.normal(row, (self.layers, *los.shape))[0])

    def _placed(self, row: np.ndarray, layout: Layout, senders_m: np.ndarray, receivers_m: np.ndarray) -> Drop:
        listeners_m = np.concatenate([layout.base_stations_m[:, None], receivers_m], axis=1)
        distance_m = layout.distances_m(senders_m, listeners_m).reshape(*senders_m.shape[:2], *listeners_m.shape[:2])
        return Drop(self._propagated(row, distance_m).swapaxes(0, 1), self._positions(senders_m, receivers_m))

    def _positions(self, senders_m: np.ndarray, receivers_m: np.ndarray) -> Positions:
        channels, groups, slots = self.scenario.size
        return Positions(senders_m[:, :channels], senders_m[:, channels:], receivers_m.reshape(-1, groups, slots, 2))


class UniformDrops(Drops):
    layout: Layout

    def __init__(self, scenario: NetworkScenario, streams: Streams) -> None:
        super().__init__(scenario, streams)
        self.layout = scenario.layout

    def _candidates(self, row: np.ndarray, attempt: int) -> tuple[np.ndarray, np.ndarray]:
        count = 2 ** (attempt + 1) * self.scenario.cells * (self.senders + 4)
        points_m = self.layout.uniform_points_m(self.streams.uniform(row, (4, count))[0])
        distance_m = self.layout.distances_m(points_m, self.layout.base_stations_m)
        clear = distance_m.min(axis=1) >= self.scenario.min_distance_m
        return points_m[clear], self._propagated(row, distance_m[clear, :, None])[..., 0]

    def _complete(self, row: np.ndarray, senders: np.ndarray, receivers: np.ndarray) -> Drop:
        cells, (channels, groups, slots) = self.scenario.cells, self.scenario.size
        offsets_m = in_ring(self.streams.uniform(row, (2, cells, groups, slots)), 0.0, self.scenario.group_spread_m)[0]
        receivers_m = senders[:, channels:, None] + offsets_m
        return self._placed(row, self.layout, senders, receivers_m.reshape(cells, -1, 2))


class SiteDrops(Drops):
    """A node sends or listens, never both. It may be a receiver of several groups, of any cells."""

    def __init__(self, scenario: NetworkScenario, streams: Streams, site: Site) -> None:
        super().__init__(scenario, streams)
        self.site, self.stations = site, scenario.base_station_nodes(site)
        self.layout = None if site.positions_m is None else Layout.discs(site.positions_m[self.stations], 0.0)
        if site.gains is not None and len(site.gains) > 1:
            self.layers = scenario.channels

    def _between(self, row: np.ndarray, senders: np.ndarray, listeners: np.ndarray) -> np.ndarray:
        """[1 or C, *senders' axes, *listeners' axes], from the site's own gains."""
        assert self.site.gains is not None
        mean = self.site.gains[: self.scenario.channels, senders.reshape(-1, 1), listeners.ravel()]
        return shadowed(mean[None], self.scenario, self.streams, row).reshape(-1, *senders.shape, *listeners.shape)

    def _candidates(self, row: np.ndarray, attempt: int) -> tuple[np.ndarray, np.ndarray]:
        nodes = self.streams.uniform(row, (len(self.site.nodes),))[0].argsort(kind="stable")
        nodes = nodes[~np.isin(nodes, self.stations)]
        if self.site.gains is not None:
            to_stations = self._between(row, nodes, self.stations)
            heard = to_stations.any(axis=(0, 2))
            return nodes[heard], to_stations[:, heard]
        assert self.layout is not None and self.site.positions_m is not None
        distance_m = self.layout.distances_m(self.site.positions_m[nodes], self.layout.base_stations_m)
        return nodes, self._propagated(row, distance_m[..., None])[..., 0]

    def _complete(self, row: np.ndarray, senders: np.ndarray, receivers: np.ndarray) -> Drop:
        cells, (channels, _, slots), points_m = self.scenario.cells, self.scenario.size, self.site.positions_m
        busy = np.concatenate([self.stations, senders[:, :channels].ravel(), senders[:, channels:].ravel()])
        nodes = draw_receivers(self.site, self.scenario, self.streams, row, busy[None], receivers.reshape(1, -1))
        listeners = np.column_stack([self.stations, nodes.reshape(cells, -1)])
        used = np.insert((np.arange(slots) < receivers[..., None]).reshape(cells, -1), 0, True, axis=1)
        first_slot = first_slots(listeners.ravel(), used.ravel())
        if self.site.gains is None:
            assert self.layout is not None and points_m is not None
            drop = self._placed(row, self.layout, points_m[senders], points_m[listeners[:, 1:]])
            return drop._replace(first_slot=first_slot)
        positions = None if points_m is None else self._positions(points_m[senders], points_m[listeners[:, 1:]])
        return Drop(self._between(row, senders, listeners).swapaxes(0, 1), positions, first_slot)
