"""The layout of platoons on a straight highway, which runs along x past the base station."""

import numpy as np

from ..support.streams import Streams
from .layout import OneCell
from .placement import Positions

LENGTH_M = 1000.0
LANES_M = np.arange(37.0, 58.0, 4.0)
"""The y of each lane's centre. The near half drives toward rising x, and the far half the other way."""
GAPS_M = (10.0, 25.0)
"""The range of the distance from a follower to the vehicle ahead of it."""


def heading(y_m: np.ndarray) -> np.ndarray:
    """1 or -1: the way along x in which a vehicle drives."""
    return np.where(y_m < LANES_M.mean(), 1, -1)


class Highway(OneCell):
    """Each CU and each leader is in a uniform lane at a uniform place. A leader's receivers trail it in its lane."""

    has_routes = True

    def _drawn_positions(self, rows: np.ndarray, streams: Streams) -> Positions:
        channels, groups, slots = self.scenario.size
        along, across = streams.uniform(rows, (2, channels + groups)).swapaxes(0, 1)
        senders_m = np.stack([(along - 0.5) * LENGTH_M, LANES_M[(across * len(LANES_M)).astype(int)]], axis=-1)
        leaders_m = senders_m[:, channels:]
        gaps_m = GAPS_M[0] + (GAPS_M[1] - GAPS_M[0]) * streams.uniform(rows, (groups, slots))
        followers_m = leaders_m[:, :, None].repeat(slots, axis=2)
        followers_m[..., 0] -= heading(followers_m[..., 1]) * gaps_m.cumsum(axis=-1)
        return Positions(senders_m[:, :channels], leaders_m, followers_m)

    def follow_routes(self, cells: np.ndarray, step_s: float, streams: Streams) -> None:
        for points_m in self.positions or ():
            points_m[cells, ..., 0] += heading(points_m[cells, ..., 1]) * self.travel_m(cells, step_s) * np.sign(step_s)
