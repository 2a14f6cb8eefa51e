"""How users move from block to block, and how their mean gains follow."""

import numpy as np

from ..errors import blaming
from ..support.compiled import inlined, lean
from ..support.streams import Streams
from .layout import Layout, mean_gain
from .placement import Positions, checked_positions, headings
from .propagation import Shadowing
from .settings import RadioSettings


class Standing:
    """Users who stand still for the whole episode."""

    state: tuple[np.ndarray, ...] = ()
    """The arrays that a move changes."""

    def begin(self, cells: np.ndarray, shadowing: Shadowing | None) -> None:
        """Start an episode in these cells, whose drops have just been drawn."""

    def move(self, cells: np.ndarray, tick: int) -> None:
        """Go one block ahead, or with a `tick` of -1 one back."""


class Moving(Standing):
    """Each CU, and each group as a whole, walks in a straight line, unless a route or a function moves them.

    Shadowing follows a Gauss-Markov process in dB, and each link keeps its line of sight.
    """

    def __init__(self, settings: RadioSettings, layout: Layout, streams: Streams) -> None:
        assert layout.positions is not None
        self._settings = settings
        self._layout = layout
        self._streams = streams
        self._positions = layout.positions
        links = layout.distances_m(np.arange(layout.cells)).shape[2:]
        rows, senders = len(layout.mean), links[0]
        self._los = np.zeros((rows, 1, *links), bool)
        self._deviation = np.zeros((rows, layout.layers, *links), np.float32)
        self._blockage = np.zeros((rows, 1, *links), np.float32)
        self._step_m = np.zeros((rows, senders, 2), np.float32)
        self._moved_m = settings.speed_mps * settings.block_s
        self.state = self._step_m, self._deviation, layout.mean, *self._positions, *layout.route_state

    def begin(self, cells: np.ndarray, shadowing: Shadowing | None) -> None:
        assert shadowing is not None
        self._los[cells], self._deviation[cells], self._blockage[cells] = shadowing
        self._step_m[cells] = headings(self._streams.uniform(cells, self._step_m.shape[1:2])) * self._moved_m

    def move(self, cells: np.ndarray, tick: int) -> None:
        settings, layout = self._settings, self._layout
        if callable(settings.mobility):
            self._move_by_function(cells, tick * settings.block_s)
        elif layout.has_routes:
            layout.follow_routes(cells, tick * settings.block_s, self._streams)
        else:
            ring_m = settings.min_distance_m, settings.cell_radius_m
            _walk(cells, self._positions, self._step_m, tick, layout.stations_m, *ring_m)
        los = self._los[cells]
        travel_m = layout.travel_m(cells, settings.block_s)
        keep = np.exp(-travel_m / layout.propagation.constant("decorrelation_m", los)).astype(np.float32)
        fresh = layout.share_shadowing(cells, self._streams.normal(cells, self._deviation.shape[1:]))
        deviation = fresh * np.sqrt(1 - keep * keep)
        deviation += keep * self._deviation[cells]
        self._deviation[cells] = deviation
        shadowing = Shadowing(los, deviation, self._blockage[cells])
        layout.set_mean(cells, mean_gain(layout.propagation, layout.paths(cells), shadowing))

    def _move_by_function(self, cells: np.ndarray, step_s: float) -> None:
        move = self._settings.mobility
        assert callable(move)
        for cell in cells:
            moved = move(Positions(*(points_m[cell].copy() for points_m in self._positions)), step_s)
            with blaming("the result of mobility"):
                for stored, new in zip(self._positions, checked_positions(moved, self._settings.size), strict=True):
                    stored[cell] = new


@inlined
def _range_m(x: np.float32, y: np.float32, stations_m: np.ndarray) -> np.float32:
    """The distance to the nearest base station."""
    least = np.float32(np.inf)
    for n in range(len(stations_m)):
        east, north = x - stations_m[n, 0], y - stations_m[n, 1]
        least = min(least, east * east + north * north)
    return np.sqrt(least)


@lean
def _walk(
    cells: np.ndarray,
    positions: Positions,
    step_m: np.ndarray,
    tick: int,
    stations_m: np.ndarray,
    inner_m: float,
    outer_m: float,
) -> None:
    """Move each CU, and each group as a whole, by `tick` times its `step_m` [B*N, C+G, 2].

    One that would leave the rings around the base stations turns back. It stands for the block of the turn, which
    keeps users uniform over the area.
    """
    channels, sign = positions.cus_m.shape[1], np.float32(tick)
    for b in cells:
        for j in range(step_m.shape[1]):
            point = positions.cus_m[b, j] if j < channels else positions.transmitters_m[b, j - channels]
            step = step_m[b, j]
            now_m = _range_m(point[0], point[1], stations_m)
            next_m = _range_m(point[0] + sign * step[0], point[1] + sign * step[1], stations_m)
            leaving = next_m > max(now_m, np.float32(outer_m)) or next_m < min(now_m, np.float32(inner_m))
            for axis in range(2):
                if leaving:
                    step[axis] = -step[axis]
                    continue
                point[axis] += sign * step[axis]
                for r in range(0 if j < channels else positions.receivers_m.shape[2]):
                    positions.receivers_m[b, j - channels, r, axis] += sign * step[axis]
