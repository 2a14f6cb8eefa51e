"""The ground under the vehicles: the highway's lanes, or the grid's streets."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ..radio import highway, urban_grid
from .style import GREY, GROUND, LINE

_BELOW_ROAD_M = 5.0
"""How far under the highway's edge its base station is drawn, so that the lanes get the room."""


class Road(NamedTuple):
    """The settings `road` and `grid_base_station`."""

    name: str
    grid_base_station: str

    @property
    def is_highway(self) -> bool:
        return self.name == "highway"


def draw_highway(axes: Axes, points_m: np.ndarray) -> tuple[float, float]:
    """Draw the lanes, stretched across and long enough for `points_m`. Return where the base station goes."""
    lanes_m = highway.LANES_M
    half_lane_m = (lanes_m[1] - lanes_m[0]) / 2
    near_m, far_m = lanes_m[0] - half_lane_m, lanes_m[-1] + half_lane_m
    station_m = near_m - _BELOW_ROAD_M
    reach_m = 1.04 * max(highway.LENGTH_M / 2 + 3 * highway.GAPS_M[1], np.abs(points_m[:, 0]).max())
    axes.axhspan(near_m, far_m, fc=GROUND, ec=GREY, lw=1.2, zorder=0)
    axes.hlines(lanes_m[1:] - half_lane_m, -reach_m, reach_m, LINE, (0, (6, 6)), lw=1, zorder=1)
    axes.axhline(lanes_m.mean(), color=GREY, lw=1.2, zorder=1)
    ways = np.where(highway.heading(lanes_m) > 0, "→", "←")
    labels = [f"{way} {lane_m:g}" for way, lane_m in zip(ways, lanes_m, strict=True)]
    axes.set_yticks([station_m, *lanes_m], ["0", *labels])
    axes.tick_params(axis="y", length=0)
    axes.set(xlim=(-reach_m, reach_m), ylim=(station_m - half_lane_m, far_m + half_lane_m))
    axes.set(xlabel="x (m)", ylabel="y (m), not to scale")
    return 0.0, station_m


def draw_streets(axes: Axes, base_station: str) -> tuple[float, float]:
    """Draw the grid's lanes, with the base station as the origin. Return where that goes."""
    low_m = -urban_grid.BASE_STATION_M[base_station]
    high_m = low_m + urban_grid.AREA_M
    axes.add_patch(Rectangle(low_m, *urban_grid.AREA_M, fc=GROUND, zorder=0))
    runs_along_y = urban_grid.AXIS == 1
    look: dict[str, Any] = {"colors": LINE, "lw": 4, "zorder": 0.5}
    axes.vlines(low_m[0] + urban_grid.LANES_M[runs_along_y].ravel(), low_m[1], high_m[1], **look)
    axes.hlines(low_m[1] + urban_grid.LANES_M[~runs_along_y].ravel(), low_m[0], high_m[0], **look)
    xlim, ylim = np.column_stack([low_m, high_m]) + np.array([-45, 45])
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return 0.0, 0.0
