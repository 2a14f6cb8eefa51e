"""Who stands where."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from ..radio.placement import Positions
from .links import DrawnLinks, mark_links, name_links
from .roads import Road, draw_highway, draw_streets
from .style import GREY, GROUND, INK, LINE


def _draw_round_cell(axes: Axes, radius_m: float, points_m: np.ndarray) -> tuple[float, float]:
    """Draw the cell's edge, with room for `points_m`. Return where the base station goes."""
    reach_m = max(1.12 * radius_m, 1.12 * np.abs(points_m).max(), 1)
    axes.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), aspect="equal", xlabel="x (m)")
    axes.set_ylabel("y (m)", labelpad=-2)
    axes.add_patch(Circle((0, 0), radius_m, fc=GROUND, ec=GREY, lw=1.2))
    axes.add_patch(Circle((0, 0), radius_m / 2, fc="none", ec=LINE))
    return 0.0, 0.0


def draw_map(
    axes: Axes, links: DrawnLinks, positions: Positions, ground: float | Road, receivers: np.ndarray, named: np.ndarray
) -> None:
    """`ground` is a road, or the radius of a round cell in metres. `named` says which links get their names."""
    senders_m = np.concatenate([positions.cus_m, positions.transmitters_m])
    group, slot = np.nonzero(np.arange(positions.receivers_m.shape[1]) < receivers[:, None])
    receivers_m, owner = positions.receivers_m[group, slot], group + len(positions.cus_m)
    points_m, area = np.vstack([receivers_m, senders_m]), links.area
    if not isinstance(ground, Road):
        station_m = _draw_round_cell(axes, ground, points_m)
    elif ground.is_highway:
        station_m = draw_highway(axes, points_m)
    else:  # a vehicle is both a CU and a transmitter, so its triangle stands in its square, under one name
        station_m = draw_streets(axes, ground.grid_base_station)
        area, named = np.where(links.is_cu, 2 * area.max(), 0.7 * area), ~links.is_cu
    uplinks = [[station_m, point] for point in positions.cus_m]
    axes.add_collection(LineCollection(uplinks, colors=links.colour[links.is_cu], lw=1.1, ls=(0, (4, 3)), alpha=0.7))
    off_first = np.argsort(links.on[owner], kind="stable")
    multicasts = list(np.stack([senders_m[owner], receivers_m], axis=1)[off_first])
    axes.add_collection(LineCollection(multicasts, colors=links.colour[owner[off_first]], lw=1.1, zorder=2))
    dot_area = 20 if len(owner) <= 100 else 10
    axes.scatter(receivers_m[:, 0], receivers_m[:, 1], dot_area, links.colour[owner], lw=0, zorder=3)
    axes.scatter(*station_m, 420, INK, marker="*", ec="w", zorder=3)
    mark_links(axes, links, senders_m, area, np.ones_like(links.on))
    name_links(axes, links._replace(on=named), senders_m, np.vstack([receivers_m, senders_m[~named], station_m]))
