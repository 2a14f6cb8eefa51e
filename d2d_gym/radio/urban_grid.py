"""The layout of L. Liang, H. Ye and G. Y. Li, IEEE JSAC 37(10), 2019: vehicles on a grid of streets."""

import numpy as np

from ..support.streams import Streams
from .layout import OneCell
from .placement import Positions
from .propagation import Paths, Shadowing
from .settings import RadioSettings

AREA_M = np.array([375.0, 649.0])
BASE_STATION_M = {"corner": np.array([375.0, 649.5]), "centre": AREA_M / 2}
SPEEDS_MPS = range(10, 15)
TURN_PROBABILITY = 0.4
NORTH, SOUTH, WEST, EAST = range(4)
AXIS = np.array([1, 1, 0, 0])
"""For each direction, whether it runs along x or y."""
SIGN = np.array([1, -1, -1, 1])


def _lanes_m(block_m: float) -> list[list[float]]:
    """The six lanes of each of two opposite directions, in rising order."""
    rising = [(block_m * i + edge_m) / 2 for i in range(3) for edge_m in (1.75, 5.25)]
    return [rising, sorted(1.5 * block_m - lane_m for lane_m in rising)]


LANES_M = np.array(_lanes_m(250.0) + _lanes_m(433.0))
"""[direction, lane]: the x of the lanes that run north or south, and the y of the others."""
_CROSSED = np.array([[WEST, EAST], [WEST, EAST], [NORTH, SOUTH], [NORTH, SOUTH]])
_UNORDERED_M = SIGN[:, None] * LANES_M[_CROSSED].reshape(4, -1)
_CROSSINGS_M = np.sort(_UNORDERED_M)
"""[direction, 12]: the lanes that a vehicle crosses, in its order, as its coordinate times its `SIGN`."""
_TURNS = np.take_along_axis(_CROSSED.repeat(LANES_M.shape[1], axis=1), _UNORDERED_M.argsort(), axis=1)
"""The direction of each of those lanes. The last, at the border, is a right turn."""


class UrbanGrid(OneCell):
    """Vehicle k is channel k's CU and group k's transmitter. That group's receiver is the nearest other vehicle."""

    takes_positions = False
    has_routes = True

    def __init__(self, settings: RadioSettings, count: int) -> None:
        super().__init__(settings, count)
        vehicles = settings.groups
        self.origin_m = BASE_STATION_M[settings.grid_base_station]
        """Where the base station stands in the area."""
        self.points_m = np.zeros((count, vehicles, 2))
        self.direction = np.zeros((count, vehicles), np.int64)
        self.speed_mps = np.zeros((count, vehicles))
        self.nearest = np.zeros((count, vehicles), np.int64)
        self.first_slot: np.ndarray = np.zeros((count, 1 + vehicles), np.int64)
        self.route_state = self.points_m, self.direction
        self._vehicles = np.arange(vehicles)
        self._same_pair = np.zeros((count, 2 * vehicles * (1 + vehicles)), np.int64)
        """For each link, the one whose shadowing all links between its two ends have."""

    def drop(self, rows: np.ndarray, streams: Streams, given: Positions | None) -> Shadowing:
        vehicles = len(self._vehicles)
        lane = (streams.uniform(rows, (vehicles // 4,)) * LANES_M.shape[1]).astype(int).repeat(4, axis=1)
        along, pace = streams.uniform(rows, (2, vehicles)).swapaxes(0, 1)
        direction = self.direction[rows] = self._vehicles % 4
        is_along = AXIS[direction, None] == np.arange(2)
        self.points_m[rows] = np.where(is_along, along[..., None] * AREA_M, LANES_M[direction, lane, None])
        self.speed_mps[rows] = SPEEDS_MPS.start + (pace * len(SPEEDS_MPS)).astype(int)
        self._pair(rows)
        self._locate(rows)
        return self._propagate(rows, streams)

    def _pair(self, rows: np.ndarray) -> None:
        """Give each vehicle its receiver, and find the links that join the same two nodes."""
        vehicles, points_m = len(self._vehicles), self.points_m[rows]
        distance_m = np.linalg.norm(points_m[:, :, None] - points_m[:, None], axis=-1)
        distance_m[:, self._vehicles, self._vehicles] = np.inf
        self.nearest[rows] = distance_m.argmin(axis=-1)
        senders, listeners = self._ends(rows)
        self.first_slot[rows] = (listeners == listeners.swapaxes(1, 2)).argmax(axis=-1)
        pair = (np.minimum(senders, listeners) * (1 + vehicles) + np.maximum(senders, listeners)).reshape(len(rows), -1)
        link_of_pair = np.zeros((len(rows), (1 + vehicles) ** 2), np.int64)
        np.put_along_axis(link_of_pair, pair, np.arange(pair.shape[1]), axis=1)
        self._same_pair[rows] = np.take_along_axis(link_of_pair, pair, axis=1)

    def _ends(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vehicles that send, [2V, 1], and that listen, [rows, 1, 1+V], with V for the base station."""
        listeners = np.insert(self.nearest[rows], 0, len(self._vehicles), axis=1)
        return np.tile(self._vehicles, 2)[:, None], listeners[:, None]

    def _locate(self, rows: np.ndarray) -> None:
        points_m = self.points_m[rows] - self.origin_m
        receivers_m = np.take_along_axis(points_m, self.nearest[rows, :, None], axis=1)
        self._place(rows, np.hstack([points_m, points_m]), receivers_m)

    def paths(self, cells: np.ndarray) -> Paths:
        senders, listeners = self._ends(cells)
        return super().paths(cells)._replace(to_itself=(senders == listeners)[:, None])

    def share_shadowing(self, cells: np.ndarray, draws: np.ndarray) -> np.ndarray:
        by_link = draws.reshape(*draws.shape[:2], -1)
        return np.take_along_axis(by_link, self._same_pair[cells, None], axis=-1).reshape(draws.shape)

    def share_fading(self, cells: np.ndarray, gains: np.ndarray) -> None:
        super().share_fading(cells, gains)
        gains[cells[:, None], self._vehicles, 0] = gains[cells[:, None], self._vehicles, 1 + self._vehicles]

    def travel_m(self, cells: np.ndarray, step_s: float) -> np.ndarray:
        senders, listeners = self._ends(cells)
        speed_mps = np.insert(self.speed_mps[cells], len(self._vehicles), 0, axis=1)
        of_listeners = np.take_along_axis(speed_mps[:, None], listeners, axis=-1)
        return (speed_mps[:, senders] + of_listeners)[:, None] * abs(step_s)

    def follow_routes(self, cells: np.ndarray, step_s: float, streams: Streams) -> None:
        """Drive from crossing to crossing. Back in time a vehicle goes straight."""
        left_m, rows = self.speed_mps[cells] * step_s, cells
        while len(rows):
            direction, points_m = self.direction[rows], self.points_m[rows]
            is_along = AXIS[direction, None] == np.arange(2)
            here_m = SIGN[direction] * (points_m * is_along).sum(axis=-1)
            last = _CROSSINGS_M.shape[1] - 1
            crossing = (_CROSSINGS_M[direction] <= here_m[..., None]).sum(axis=-1).clip(max=last)
            crossing_m = _CROSSINGS_M[direction, crossing]
            arrives = (left_m > 0) & (here_m + left_m >= crossing_m)
            there_m = np.where(arrives, crossing_m, here_m + left_m)
            turns = arrives & ((streams.uniform(rows, direction.shape[1:]) < TURN_PROBABILITY) | (crossing == last))
            self.points_m[rows] = np.where(is_along, (SIGN[direction] * there_m)[..., None], points_m)
            self.direction[rows] = np.where(turns, _TURNS[direction, crossing], direction)
            left_m = (left_m - np.abs(there_m - here_m)) * arrives
            goes_on = (left_m > 0).any(axis=1)
            left_m, rows = left_m[goes_on], rows[goes_on]
        self._locate(cells)
