"""Each link's power or SINR, in a row per channel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from .links import DrawnLinks, channel_rows, mark_links, name_links


def _floored(axes: Axes, values_db: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Set the x axis for values in dB, and give -inf a place of its own at the left."""
    finite = values_db[np.isfinite(values_db)]
    top = finite.max() if finite.size else 0.0
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(finite.min(initial=top - 20), top))
    step = ticks[1] - ticks[0]
    labels = [f"{tick:g}".replace("-", "−") for tick in ticks]
    if np.isinf(values_db[on]).any():
        ticks, labels = np.append(ticks[0] - step, ticks), ["−∞", *labels]
    axes.set_xticks(ticks, labels)
    axes.set_xlim(ticks[0] - step / 3, ticks[-1] + step / 3)
    return np.maximum(values_db, ticks[0])


def _lanes(links: DrawnLinks, values: np.ndarray) -> np.ndarray:
    """Each link's height: its channel's row, in which links with close values are set apart."""
    heights = links.channel.astype(float)
    for channel in np.unique(links.channel[links.on & ~links.is_cu]):
        members = np.flatnonzero(links.on & (links.channel == channel))
        heights[members[np.argsort(values[members])]] += np.resize([0, -0.26, 0.26], len(members))
    return heights


def _draw_strips(axes: Axes, links: DrawnLinks, values_db: np.ndarray, area: np.ndarray) -> np.ndarray:
    values = _floored(axes, values_db, links.on)
    rows = np.arange(links.is_cu.sum())
    left, right = axes.get_xlim()
    bands = [[(left, k - 0.42), (right, k - 0.42), (right, k + 0.42), (left, k + 0.42)] for k in rows]
    axes.add_collection(PolyCollection(bands, fc=links.colour[rows], alpha=0.09))
    points = np.column_stack([values, _lanes(links, values)])
    mark_links(axes, links, points, area, links.on)
    return points


def draw_powers(axes: Axes, links: DrawnLinks) -> None:
    channel_rows(axes, links, "Transmit power", "dBm")
    _draw_strips(axes, links, links.power_dbm, np.full(len(links.on), np.clip(400 / links.is_cu.sum(), 10, 70)))


def draw_sinr(axes: Axes, links: DrawnLinks) -> None:
    axes.set_position((0.062, 0.135, 0.475, 0.725))
    channel_rows(axes, links, "SINR of each link, at its worst receiver", "dB")
    name_links(axes, links, _draw_strips(axes, links, links.sinr_db, links.area), np.empty((0, 2)))
