"""Where the base stations stand, the area that they serve, and distances that wrap around."""

import math
from dataclasses import dataclass

import numpy as np

from ..support.compiled import kernel
from .placement import headings, in_ring

CLUSTERS = {1: (0, 1, 0), 7: (1, 2, 5), 19: (2, 3, 8)}
"""Per number N of hexagons: the rings around the centre; i, where (i, rings) lattice steps lead to the next cluster;
and c, by which the cell at (i, j) has the number (i + c j) mod N. So adding to a number is one step from any cell."""
_STEPS = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])


@dataclass(frozen=True, eq=False)
class BaseStations:
    points_m: np.ndarray
    """[N, 2]"""
    radius_m: float
    hexagonal: bool
    """The area is the hexagons of that radius around the base stations; else the discs."""
    images_m: np.ndarray
    """[1 or 7, 2]: the shifts of the network under which a point stands for itself."""

    @staticmethod
    def hexagons(cells: int, radius_m: float, wrap_around: bool) -> "BaseStations":
        (rings, shift, turn), apart_m = CLUSTERS[cells], math.sqrt(3) * radius_m
        span = range(-rings, rings + 1)
        lattice = sorted(((i + turn * j) % cells, i, j) for i in span for j in span if abs(i + j) <= rings)
        centres_m = apart_m * np.array(lattice)[:, 1:] @ _STEPS
        image = apart_m * complex(*(np.array([shift, rings]) @ _STEPS)) * np.exp(1j * np.pi / 3 * np.arange(6))
        images = np.append(0, image if wrap_around and cells > 1 else [])
        images_m = np.column_stack([images.real, images.imag])
        return BaseStations(centres_m.astype(np.float32), radius_m, True, images_m.astype(np.float32))

    @staticmethod
    def discs(points_m: np.ndarray, radius_m: float) -> "BaseStations":
        return BaseStations(np.array(points_m, np.float32), radius_m, False, np.zeros((1, 2), np.float32))

    def uniform_points_m(self, uniform: np.ndarray) -> np.ndarray:
        """Up to M points [., 2] that are uniform over the area, from `uniform` [4, M]."""
        cell = (uniform[0].astype(np.float64) * len(self.points_m)).astype(np.int64)
        if self.hexagonal:  # three rhombi, each between two corners
            corner = (np.floor(3 * uniform[1]) + np.float32(0.25)) / 3
            sides = uniform[2, :, None] * headings(corner) + uniform[3, :, None] * headings(corner + np.float32(1 / 3))
            return self.points_m[cell] + np.float32(self.radius_m) * sides
        users_m = self.points_m[cell] + in_ring(uniform[None, 1:3], 0.0, self.radius_m)[0]
        return users_m[self.distances_m(users_m, self.points_m).argmin(axis=1) == cell]  # discs may overlap

    def distances_m(self, senders_m: np.ndarray, listeners_m: np.ndarray) -> np.ndarray:
        """[senders, listeners], each to the nearest image."""
        xs, ys = np.array(listeners_m.reshape(-1, 2).T, np.float32, order="C")
        return _nearest(np.ascontiguousarray(senders_m.reshape(-1, 2), np.float32), xs, ys, self.images_m)


@kernel
def _nearest(senders_m: np.ndarray, xs: np.ndarray, ys: np.ndarray, images_m: np.ndarray) -> np.ndarray:
    out = np.full((len(senders_m), xs.size), np.inf, np.float32)
    for j in range(len(senders_m)):
        squares = out[j]
        for image in images_m:
            x, y = senders_m[j, 0] + image[0], senders_m[j, 1] + image[1]
            for r in range(xs.size):
                square = (x - xs[r]) * (x - xs[r]) + (y - ys[r]) * (y - ys[r])
                squares[r] = square if square < squares[r] else squares[r]
    return np.sqrt(out)
