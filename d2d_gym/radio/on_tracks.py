"""Drops on a site with tracks: each draws a time, and the nodes that are there take the roles as on any site."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..problem.network import rows_of_cells
from ..support.streams import Streams
from .multi_cell import CellsOnSite, Links
from .on_site import CellOnSite, OnSite
from .placement import Positions
from .propagation import Shadowing
from .settings import RadioSettings
from .sites.site import Site


class _OnTracks(OnSite):
    """Its `site` has the N base stations, and then a place for each of the most nodes that are there at once.

    Each drop fills those places in the order of the tracks. One that stays empty is infinitely far away.
    """

    has_routes = True

    def _places(self, settings: RadioSettings, count: int, site: Site) -> Site:
        """Find the times that a drop may draw, and return the site of places."""
        assert site.tracks is not None
        self._tracks, cells, (channels, groups, slots) = site.tracks, settings.cells_per_drop, settings.size
        self._stay_s = (settings.delay_blocks + settings.episode_blocks) * settings.block_s * bool(settings.mobility)
        times_s, counts = site.tracks.census(self._stay_s)
        if (most := counts.max()) < (needed := cells * (channels + groups) + slots):
            staying = f" that stay for an episode of {self._stay_s:g} s" * bool(settings.mobility)
            raise InputError(
                f"the CUs, the transmitters and a group's receivers are {needed} nodes, but the site has at most "
                f"{most} at once{staying}; lower groups, channels or receivers{', or episode_blocks' * bool(staying)}"
            )
        self._times_s = times_s[counts >= needed]
        self.time_s = np.zeros(count * cells)
        """[B*N]: the time on the site's clock."""
        self.user_tracks = np.zeros((count * cells, channels + groups + groups * slots), np.int64)
        """[B*N, C+G+G*R]: the tracks of the CUs, the transmitters and the receivers."""
        self._moved_m = np.zeros(self.user_tracks.shape, np.float32)
        self.route_state = (self.time_s,)
        self._empty_m = np.full((cells + most, 2), np.inf)
        self._empty_m[:cells] = np.array(settings.base_stations or site.tracks.station_m) - site.tracks.station_m
        return replace(site, nodes=("",) * (cells + most), positions_m=self._empty_m, base_station=0)

    def _draw_time(self, rows: np.ndarray, streams: Streams) -> None:
        drawn = (streams.uniform(rows, (1,))[:, 0].astype(np.float64) * len(self._times_s)).astype(np.int64)
        self.time_s[rows_of_cells(rows, self.cells)] = self._times_s[drawn].repeat(self.cells)

    def _points_m(self, rows: np.ndarray) -> np.ndarray:
        points_m = np.tile(self._empty_m, (len(rows), 1, 1))
        for own_m, time_s in zip(points_m, self.time_s[rows * self.cells], strict=True):
            present = self._tracks.present(time_s, self._stay_s)
            own_m[self.cells : self.cells + len(present)] = self._tracks.at_m(present, time_s)
        return points_m

    def _note_tracks(self, cells: np.ndarray, senders: np.ndarray, listeners: np.ndarray) -> None:
        for cell, places in zip(cells, np.hstack([senders, listeners[:, 1:]]), strict=True):
            self.user_tracks[cell] = self._tracks.present(self.time_s[cell], self._stay_s)[places - self.cells]

    def follow_routes(self, cells: np.ndarray, step_s: float, streams: Streams) -> None:
        times_s = self.time_s[cells, None, None] + [0, step_s]
        before_m, now_m = np.moveaxis(self._tracks.at_m(self.user_tracks[cells, :, None], times_s), 2, 0)
        self.time_s[cells] += step_s
        self._moved_m[cells] = np.linalg.norm(now_m - before_m, axis=-1)
        self._place(cells, *np.split(now_m, [self.mean.shape[2]], axis=1))

    def travel_m(self, cells: np.ndarray, step_s: float) -> np.ndarray:
        """What the two ends of each link have travelled together in the last step."""
        senders_m, receivers_m = np.split(self._moved_m[cells], [self.mean.shape[2]], axis=1)
        listeners_m = np.insert(receivers_m, 0, 0, axis=1).reshape(-1, self.mean.shape[3]).repeat(self.cells, axis=0)
        travel_m = senders_m[:, None, :, None] + listeners_m[:, None, None]
        return travel_m.reshape(*travel_m.shape[:3], self.cells, -1) if self.scenario.cells else travel_m


class CellOnTracks(_OnTracks, CellOnSite):
    def __init__(self, settings: RadioSettings, count: int, site: Site) -> None:
        CellOnSite.__init__(self, settings, count, self._places(settings, count, site))

    def drop(self, rows: np.ndarray, streams: Streams, given: Positions | None) -> Shadowing | None:
        self._draw_time(rows, streams)
        shadowing = super().drop(rows, streams, given)
        self._note_tracks(rows, self.senders[rows], self.listeners[rows])
        return shadowing


class CellsOnTracks(_OnTracks, CellsOnSite):
    """A drop draws another time while a cell has too few users."""

    attempts = 500

    def __init__(self, settings: RadioSettings, count: int, site: Site) -> None:
        CellsOnSite.__init__(self, settings, count, self._places(settings, count, site))

    def _candidates(self, row: np.ndarray, streams: Streams, attempt: int) -> tuple[np.ndarray, Links]:
        self._draw_time(row, streams)
        return super()._candidates(row, streams, attempt)

    def _complete(self, row: np.ndarray, streams: Streams, senders: np.ndarray) -> Links:
        links, own = super()._complete(row, streams, senders), rows_of_cells(row, self.cells)
        self._note_tracks(own, senders, self.listeners[own])
        return links
