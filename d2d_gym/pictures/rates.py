"""What each channel carries."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .links import MOST_LABELS, DrawnLinks, channel_rows
from .style import GREY


def readable_unit(rate_bps: float) -> tuple[float, str]:
    """The unit in which this rate has few digits: its size in bit/s, and its name."""
    units = (1e10, 1e9, "Gbit/s"), (1e6, 1e6, "Mbit/s"), (1e3, 1e3, "kbit/s")
    return next(((bps, name) for least, bps, name in units if rate_bps >= least), (1.0, "bit/s"))


def draw_rates(axes: Axes, links: DrawnLinks) -> None:
    """A bar per channel: the CU, the served groups in a lighter shade, then whatever does not count."""
    bps, unit = readable_unit(links.rate_bps.sum())
    channel_rows(axes, links, "Rate per channel", f"{unit} (numbers give the QoS rate)")
    ends, counted = np.zeros((2, links.is_cu.sum()))
    boxes = np.zeros((len(links.on), 4, 2))
    for link in np.argsort(~links.served, kind="stable"):
        if links.on[link]:
            k, rate = links.channel[link], links.rate_bps[link] / bps
            boxes[link] = np.column_stack([ends[k] + np.array([0, rate, rate, 0]), k + np.array([-1, -1, 1, 1]) * 0.34])
            ends[k] += rate
            counted[k] += rate * links.served[link]
    shades = np.where(links.is_cu[:, None], links.colour, 0.55 * links.colour + 0.45)
    lost = links.on & ~links.served
    edge = 1.0 if len(ends) <= MOST_LABELS else 0.0
    axes.add_collection(PolyCollection(list(boxes[links.served]), fc=shades[links.served], ec="w", lw=edge))
    axes.add_collection(PolyCollection(list(boxes[lost]), fc="w", ec=GREY, lw=0.8, hatch="////"))
    axes.set_xlim(0, 1.13 * ends.max() or 1)
    if len(ends) <= 16:
        for k, end in enumerate(ends):
            axes.annotate(f"{counted[k]:.1f}", (end, k), (4, 0), textcoords="offset points", va="center", size=12)
