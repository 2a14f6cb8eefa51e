"""From the positions that a file lists over time to the tracks of a site."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...radio.sites.site import Site
from ...radio.sites.tracks import Tracks, check_tracks_size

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


def part_of(samples: Samples, part: Part, notes: list[str]) -> Samples:
    """The samples that the user wants, by node and then by time. A repeated one counts once."""
    rows = np.lexsort((samples.times_s, samples.codes))
    inside = ((part.area[:2] <= samples.points) & (samples.points <= part.area[2:])).all(axis=1)
    inside &= (part.begin_s <= samples.times_s) & (samples.times_s <= part.end_s)
    if not inside.any():
        raise InputError("it has no position in the part that is asked for; check --begin-s, --end-s and --area")
    nodes, codes, times_s, points = samples = samples.in_rows(rows[inside[rows]])
    same_node = codes[1:] == codes[:-1]
    repeats = np.flatnonzero(same_node & (times_s[1:] == times_s[:-1]))
    for row in repeats[(points[repeats] != points[repeats + 1]).any(axis=1)]:
        raise InputError(f"node {nodes[codes[row]]!r:.60} has two positions at {times_s[row]:.13g} s; keep one")
    if repeats.size:
        notes.append(f"Positions left out, as they repeat that of their node and time: {repeats.size:,}.")
    kept = np.append(True, ~same_node | (np.diff(part.step_of(times_s)) > 0))
    return samples if kept.all() else samples.in_rows(kept)


def site_of(samples: Samples, station_m: np.ndarray, step_s: float, max_gap_s: float | None, notes: list[str]) -> Site:
    """From the result of `part_of`, in metres. A track ends where its node is away for a while, or jumps."""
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
