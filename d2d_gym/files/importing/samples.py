"""From the positions that a file lists over time to the tracks of a site."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...radio.sites.site import Site
from ...radio.sites.tracks import MAX_POSITIONS, Tracks, check_tracks_size

_MOST_SPEED_MPS = 150.0
_MOST_SIDESTEP_M = 10.0
"""SUMO changes a vehicle's lane within one step, however short."""


class Part(NamedTuple):
    """What the user wants of a file."""

    begin_s: float = -math.inf
    end_s: float = math.inf
    step_s: float = 0.0
    area: tuple[float, float, float, float] = (-math.inf, -math.inf, math.inf, math.inf)
    """The least x and y, and then the greatest."""

    def step_of(self, time_s: float | np.ndarray) -> float | np.ndarray:
        """The same for all times within one step, of which only the first is kept. 0.3 is in the fourth step of 0.1."""
        return (time_s / self.step_s + 1e-4) // 1 if self.step_s else time_s


class Samples(NamedTuple):
    """Where nodes were seen, in any order."""

    nodes: list[str]
    codes: np.ndarray
    """[P] places in `nodes`."""
    times_s: np.ndarray
    points: np.ndarray
    """[P, 2]"""

    def in_rows(self, rows: np.ndarray) -> "Samples":
        return Samples(self.nodes, self.codes[rows], self.times_s[rows], self.points[rows])


class Collector:
    """Keeps the samples that the user wants, from batches in any order. The limit on positions bounds its memory."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self._codes: dict[str, int] = {}
        self._batches: list[Samples] = []
        self._room = MAX_POSITIONS
        """How many more samples are held before those of all batches are thinned together."""
        self._repeats = 0

    def add(self, samples: Samples) -> None:
        part = self.part
        inside = ((part.area[:2] <= samples.points) & (samples.points <= part.area[2:])).all(axis=1)
        inside &= (part.begin_s <= samples.times_s) & (samples.times_s <= part.end_s)
        if not inside.any():
            return
        nodes, codes, times_s, points = self._thinned(samples.in_rows(inside))
        seen, codes = np.unique(codes, return_inverse=True)
        own = np.array([self._codes.setdefault(nodes[code], len(self._codes)) for code in seen], np.int32)
        check_tracks_size(len(self._codes), 0)
        self._batches.append(Samples([], own[codes], times_s, points))
        self._room -= len(codes)
        if self._room < 0:
            self._batches = [self._thinned(self._joined())]
            check_tracks_size(0, held := len(self._batches[0].codes))
            self._room = max(MAX_POSITIONS - held, MAX_POSITIONS // 4)

    def samples(self, notes: list[str]) -> Samples:
        """All that is kept, by the node's name and then by time, so that the order of a file's rows has no effect."""
        if not self._batches:
            raise InputError("it has no position in the part that is asked for; check --begin-s, --end-s and --area")
        nodes = sorted(self._codes)
        ranks = np.argsort([self._codes[node] for node in nodes]).astype(np.int32)
        for batch in self._batches:
            batch.codes[:] = ranks[batch.codes]
        self._codes = {node: rank for rank, node in enumerate(nodes)}
        samples = self._thinned(self._joined())
        if self._repeats:
            notes.append(f"Positions left out, as they repeat that of their node and time: {self._repeats:,}.")
        return self._without_late_arrivals(samples) if self.part.step_s else samples

    def _joined(self) -> Samples:
        """It lets go of the batches."""
        batches, self._batches = self._batches, []
        return Samples(list(self._codes), *map(np.concatenate, zip(*(batch[1:] for batch in batches), strict=True)))

    def _thinned(self, samples: Samples) -> Samples:
        """By node and then by time, with a node's first sample in each step. A repeated one counts once."""
        nodes, codes, times_s, points = samples = samples.in_rows(np.lexsort((samples.times_s, samples.codes)))
        same_node = codes[1:] == codes[:-1]
        repeats = np.flatnonzero(same_node & (times_s[1:] == times_s[:-1]))
        for row in repeats[(points[repeats] != points[repeats + 1]).any(axis=1)]:
            raise InputError(f"node {nodes[codes[row]]!r:.60} has two positions at {times_s[row]:.13g} s; keep one")
        self._repeats += repeats.size
        kept = np.append(True, ~same_node | (np.diff(self.part.step_of(times_s)) > 0))
        return samples if kept.all() else samples.in_rows(kept)

    def _without_late_arrivals(self, samples: Samples) -> Samples:
        """A node that first shows within a step joins at the next. A drop at its time would interpolate all others."""
        times_s = np.unique(samples.times_s)
        openings_s = times_s[np.unique(self.part.step_of(times_s), return_index=True)[1]]
        return samples.in_rows((np.diff(samples.codes, prepend=-1) == 0) | np.isin(samples.times_s, openings_s))


def site_of(samples: Samples, station_m: np.ndarray, step_s: float, max_gap_s: float | None, notes: list[str]) -> Site:
    """From a collector's samples, in metres. A track ends where its node is away for a while, or jumps."""
    nodes, codes, times_s, points_m = samples
    same_node, gaps_s, moves_m = codes[1:] == codes[:-1], np.diff(times_s), np.hypot(*np.diff(points_m, axis=0).T)
    if max_gap_s is None:
        max_gap_s = 1.99 * max(step_s, float(np.median(gaps_s[same_node])) if same_node.any() else 0)
    away = same_node & (gaps_s > max_gap_s + 1e-6)
    jumps = same_node & ~away & (moves_m > _MOST_SIDESTEP_M + _MOST_SPEED_MPS * gaps_s)
    for cuts, why in (
        (away, f"has no position for over {max_gap_s:.4g} s, which --max-gap-s sets"),
        (jumps, f"jumps at over {_MOST_SPEED_MPS:g} m/s"),
    ):
        if cuts.any():
            first = f"{nodes[codes[cuts.argmax()]]!r:.60} at {times_s[cuts.argmax()]:.13g} s"
            notes.append(f"Tracks that end early, as their node {why}: {cuts.sum():,}, such as {first}.")
    starts = np.flatnonzero(np.append(True, ~same_node | away | jumps))
    check_tracks_size(len(starts), len(codes))
    tracks = Tracks(np.diff(starts, append=len(codes)), times_s, points_m, station_m)
    return Site(tuple(nodes[code] for code in codes[starts]), tracks=tracks)
