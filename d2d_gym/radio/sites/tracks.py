"""Positions over time. A track is one stay of one node, which goes straight from each position to the next."""

from functools import cached_property

import numpy as np

from ...errors import InputError

MAX_TRACKS = 200_000
MAX_POSITIONS = 5_000_000
MAX_TIME_S = 1e10
TAKE_A_PART = "take a part with --begin-s and --end-s, --step-s or --area"


class Tracks:
    """n tracks, one after another in arrays of P positions."""

    def __init__(self, lengths: np.ndarray, times_s: np.ndarray, points_m: np.ndarray, station_m: np.ndarray) -> None:
        self.lengths = lengths
        """[n]: the number of positions in each track."""
        self.times_s = times_s
        """[P], rising within a track."""
        self.points_m = points_m
        """[P, 2]"""
        self.station_m = station_m
        """[2]: where the base station stands."""
        ends = np.cumsum(lengths)
        self.first_s, self.last_s = times_s[ends - lengths], times_s[ends - 1]
        # The tracks lie end to end on one axis, a second apart, so that one interpolation serves any of them.
        self._end_s = np.cumsum(self.last_s - self.first_s + 1)
        self._axis_s = times_s - np.repeat(self.last_s, lengths)
        self._axis_s += np.repeat(self._end_s, lengths)
        if (np.diff(self._axis_s) <= 0).any():
            raise InputError("the times of a track must rise, by more than rounding; import it with a --step-s")

    @cached_property
    def mean_speed_mps(self) -> float:
        """All the way that the nodes go, over all the time that they take."""
        moves_m = np.delete(np.hypot(*np.diff(self.points_m, axis=0).T), np.cumsum(self.lengths)[:-1] - 1)
        return round(float(moves_m.sum() / (self.last_s - self.first_s).sum()), 2) if moves_m.size else 0.0

    @cached_property
    def _distinct_times_s(self) -> np.ndarray:
        return np.unique(self.times_s)

    def at_m(self, tracks: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """[..., 2] from the base station. Before and after its track, a node stands at that end of it."""
        last_s = self.last_s[tracks]
        on_axis_s = np.clip(time_s, self.first_s[tracks], last_s) - last_s + self._end_s[tracks]
        points = np.interp(on_axis_s, self._axis_s, self.points_m.view(complex)[:, 0])
        return points[..., None].view(float) - self.station_m

    def present(self, time_s: float, stay_s: float) -> np.ndarray:
        """The tracks that have begun by this time, and go on for `stay_s`."""
        return np.flatnonzero((self.first_s <= time_s) & (time_s <= self.last_s - stay_s))

    def census(self, stay_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times, and how many tracks are `present` at each."""
        times_s, latest_s = self._distinct_times_s, self.last_s - stay_s
        lasts = self.first_s <= latest_s
        begun = np.searchsorted(np.sort(self.first_s[lasts]), times_s, "right")
        return times_s, begun - np.searchsorted(np.sort(latest_s[lasts]), times_s)


def check_tracks_size(tracks: int, positions: int) -> None:
    for count, most, what in (tracks, MAX_TRACKS, "tracks"), (positions, MAX_POSITIONS, "positions"):
        if count > most:
            raise InputError(f"it passes the limit of {most:,} {what}; {TAKE_A_PART}")
