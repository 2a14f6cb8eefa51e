"""Layouts of several cells, in which each user belongs to the base station with the strongest mean gain from it."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..problem.network import rows_of_cells
from ..support.streams import Streams
from .base_stations import BaseStations
from .layout import Layout, draw_shadowing, mean_gain
from .on_site import OnSite, first_slots, layers_of, shadowed
from .placement import Positions, in_ring
from .propagation import Paths, Shadowing
from .settings import RadioSettings
from .sites.site import Site


class Links(NamedTuple):
    """Links on any axes, behind one axis of 1 or C layers."""

    mean: np.ndarray
    shadowing: tuple[np.ndarray, ...] = ()
    """The fields of their `Shadowing`, unless a site gives the gains."""


def _strongest(gains: np.ndarray) -> np.ndarray:
    """The base station [M] of each user's gains [M, N]. Equal gains go to the base stations in turn."""
    users, stations = np.arange(len(gains))[:, None], np.arange(gains.shape[1])
    return np.where(gains == gains.max(axis=1, keepdims=True), (users + stations) % gains.shape[1], -1).argmax(axis=1)


class Cells(Layout):
    """What the layouts of several cells share. In their methods, `row` holds the number of one drop."""

    attempts = 8
    """How often a drop draws its users, until each cell has enough."""

    def __init__(self, settings: RadioSettings, count: int, stations: BaseStations | None, layers: int = 1) -> None:
        super().__init__(settings, count, settings.cells_per_drop, layers)
        self.stations = stations
        self._senders = settings.channels + settings.groups
        self.to_stations = np.zeros((*self.mean.shape[:3], self.cells))
        """[B*N, 1 or C, C+G, N]: each sender's mean gains to the base stations when it was dropped."""
        if stations is None:
            self.positions = None
        else:
            self.stations_m = stations.points_m

    def drop(self, rows: np.ndarray, streams: Streams, given: Positions | None) -> Shadowing | None:
        drops = [self._drop_one(row, streams) for row in rows[:, None]]
        return Shadowing(*map(np.concatenate, zip(*drops, strict=True))) if drops[0] else None

    def _drop_one(self, row: np.ndarray, streams: Streams) -> list[np.ndarray]:
        own = rows_of_cells(row, self.cells)
        self._draw_receiver_counts(row, streams)
        for attempt in range(self.attempts):
            users, to_stations = self._candidates(row, streams, attempt)
            serving = _strongest(to_stations.mean.mean(axis=0))
            if (counts := np.bincount(serving, minlength=self.cells)).min() >= self._senders:
                break
        else:
            raise InputError(
                f"base station {counts.argmin()} is the strongest for only {counts.min()} of {len(users):,} users, and "
                f"its cell needs {self._senders}; choose other base_stations, or lower groups or min_distance_m"
            )
        chosen = np.array([np.flatnonzero(serving == n)[: self._senders] for n in range(self.cells)])
        links = self._complete(row, streams, users[chosen])
        wholes, parts = ([each.mean, *each.shadowing] for each in (links, to_stations))
        for whole, part in zip(wholes, parts, strict=True):
            whole[..., 0] = part[:, chosen]
        mean, *shadowing = (whole.swapaxes(0, 1) for whole in wholes)
        self.to_stations[own] = mean[..., 0]
        self.set_mean(own, mean)
        return shadowing

    @abstractmethod
    def _candidates(self, row: np.ndarray, streams: Streams, attempt: int) -> tuple[np.ndarray, Links]:
        """M users in a random order, and their links to the base stations, [M, N]."""

    @abstractmethod
    def _complete(self, row: np.ndarray, streams: Streams, senders: np.ndarray) -> Links:
        """Give receivers to the groups among `senders` [N, C+G], and return all their links, [N, C+G, N, 1+G*R]."""

    def distances_m(self, cells: np.ndarray) -> np.ndarray:
        return np.concatenate([self._distances_m(own) for own in cells.reshape(-1, self.cells)])[:, None]

    def _distances_m(self, own: np.ndarray) -> np.ndarray:
        """[N, C+G, N, 1+G*R], within the drop that has these cells."""
        assert self.stations is not None and self.positions is not None
        cus_m, transmitters_m, receivers_m = (points_m[own] for points_m in self.positions)
        senders_m = np.hstack([cus_m, transmitters_m])
        listeners_m = np.hstack([self.stations_m[:, None], receivers_m.reshape(self.cells, -1, 2)])
        return self.stations.distances_m(senders_m, listeners_m).reshape(self.cells, self._senders, self.cells, -1)

    def _propagated(self, row: np.ndarray, streams: Streams, distance_m: np.ndarray) -> Links:
        """The links over distances whose last axis is a base station and then receivers."""
        drawn = draw_shadowing(self.propagation, streams, row, distance_m[None, None], self.layers)
        shadowing = Shadowing(*(draws[0] for draws in drawn))
        return Links(mean_gain(self.propagation, Paths(distance_m[None]), shadowing), shadowing)

    def _to_stations(self, row: np.ndarray, streams: Streams, distance_m: np.ndarray) -> Links:
        mean, shadowing = self._propagated(row, streams, distance_m[..., None])
        return Links(mean[..., 0], tuple(part[..., 0] for part in shadowing))


class UniformCells(Cells):
    """Hexagons, or discs around given base stations, with users that are uniform over them."""

    stations: BaseStations

    def __init__(self, settings: RadioSettings, count: int) -> None:
        if settings.base_stations is None:
            stations = BaseStations.hexagons(settings.cells_per_drop, settings.cell_radius_m, settings.wrap_around)
        else:
            stations = BaseStations.discs(np.array(settings.base_stations), settings.cell_radius_m)
        super().__init__(settings, count, stations)

    def _candidates(self, row: np.ndarray, streams: Streams, attempt: int) -> tuple[np.ndarray, Links]:
        count = 2 ** (attempt + 1) * self.cells * (self._senders + 4)
        points_m = self.stations.uniform_points_m(streams.uniform(row, (4, count))[0])
        distance_m = self.stations.distances_m(points_m, self.stations_m)
        clear = distance_m.min(axis=1) >= self.scenario.min_distance_m
        return points_m[clear], self._to_stations(row, streams, distance_m[clear])

    def _complete(self, row: np.ndarray, streams: Streams, senders: np.ndarray) -> Links:
        channels, groups, slots = self.scenario.size
        offsets_m = in_ring(streams.uniform(row, (2, self.cells, groups, slots)), 0.0, self.scenario.group_spread_m)[0]
        own = rows_of_cells(row, self.cells)
        self._place(own, senders, senders[:, channels:, None] + offsets_m)
        return self._propagated(row, streams, self._distances_m(own))


class CellsOnSite(OnSite, Cells):
    """Cells among a site's nodes. A node sends or listens, never both. It may be a receiver in any groups."""

    def __init__(self, settings: RadioSettings, count: int, site: Site) -> None:
        self.site = site
        self._station_nodes = nodes = settings.base_station_nodes(site)
        stations = None if site.positions_m is None else BaseStations.discs(site.positions_m[nodes], 0.0)
        super().__init__(settings, count, stations, layers_of(site, settings))
        self.listeners = np.zeros((len(self.mean), settings.size.shape[2]), np.int64)
        """[B*N, 1+G*R]: the nodes that are the base station, and then the receivers."""
        self.first_slot: np.ndarray = np.zeros((len(self.mean), self.mean.shape[-1]), np.int64)

    def _between(self, row: np.ndarray, streams: Streams, senders: np.ndarray, listeners: np.ndarray) -> np.ndarray:
        """[1 or C, *senders' axes, *listeners' axes], from the site's own gains."""
        assert self.site.gains is not None
        mean = self.site.gains[: self.scenario.channels, senders.reshape(-1, 1), listeners.ravel()]
        return shadowed(mean[None], self.scenario, streams, row).reshape(-1, *senders.shape, *listeners.shape)

    def _candidates(self, row: np.ndarray, streams: Streams, attempt: int) -> tuple[np.ndarray, Links]:
        nodes = streams.uniform(row, (len(self.site.nodes),))[0].argsort(kind="stable")
        nodes = nodes[~np.isin(nodes, self._station_nodes)]
        if self.site.gains is not None:
            to_stations = self._between(row, streams, nodes, self._station_nodes)
            heard = to_stations.any(axis=(0, 2))
            return nodes[heard], Links(to_stations[:, heard])
        points_m = self._points_m(row)
        assert self.stations is not None and points_m is not None
        nodes = nodes[np.isfinite(points_m[0, nodes, 0])]
        distance_m = self.stations.distances_m(points_m[0, nodes], self.stations_m)
        return nodes, self._to_stations(row, streams, distance_m)

    def _complete(self, row: np.ndarray, streams: Streams, senders: np.ndarray) -> Links:
        own, channels, points_m = rows_of_cells(row, self.cells), self.scenario.channels, self._points_m(row)
        busy = np.concatenate([self._station_nodes, senders[:, :channels].ravel(), senders[:, channels:].ravel()])
        wanted = self.instance.receivers[own].reshape(1, -1)
        receivers = self._draw_receivers(points_m, streams, row, busy[None], wanted).reshape(self.cells, -1)
        self.listeners[own] = listeners = np.column_stack([self._station_nodes, receivers])
        used = np.insert(self.instance.used[own].reshape(self.cells, -1), 0, True, axis=1)
        self.first_slot[own] = first_slots(listeners.ravel(), used.ravel())
        if points_m is not None:
            self._place(own, points_m[0, senders], points_m[0, receivers])
        if self.site.gains is None:
            return self._propagated(row, streams, self._distances_m(own))
        return Links(self._between(row, streams, senders, listeners))
