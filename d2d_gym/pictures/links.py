"""The links of one cell as every panel draws them: colour, size, marker and name."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from ..problem.allocation import Allocation
from ..problem.outcome import Outcome
from .style import GREY, INK, PALETTE, VIOLATION

_SPAN_DB = 50.0
"""Markers shrink over this range below the loudest transmitter."""
MOST_LABELS = 24


class DrawnLinks(NamedTuple):
    """The C CUs, then the G groups, of one cell. Each array has C+G rows."""

    is_cu: np.ndarray
    channel: np.ndarray
    on: np.ndarray
    """The CUs that there are, and the groups that transmit."""
    colour: np.ndarray
    area: np.ndarray
    power_dbm: np.ndarray
    sinr_db: np.ndarray
    rate_bps: np.ndarray
    served: np.ndarray
    violation: np.ndarray
    unservable: np.ndarray


def channel_colours(channels: int) -> np.ndarray:
    return to_rgba_array(PALETTE) if channels <= len(PALETTE) else colormaps["turbo"](np.linspace(0.03, 0.72, channels))


def links_of(allocation: Allocation, outcome: Outcome, row: int, has_cu: np.ndarray | bool) -> DrawnLinks:
    channels = outcome.channels
    channel = np.concatenate([np.arange(channels), allocation.channel[row]])
    is_cu = np.arange(len(channel)) < channels
    on = np.concatenate([np.broadcast_to(has_cu, channels), allocation.on[row]])
    colour = np.where((on | is_cu)[:, None], channel_colours(channels)[channel], to_rgba_array(GREY))
    power_dbm = _decibels(1e3 * np.concatenate([allocation.cu_power_w[row], allocation.group_power_w[row]]), on)
    area = marker_areas(power_dbm, on)
    unservable = np.zeros(len(channel), bool)
    unservable[:channels] = outcome.unservable[row]
    verdicts = outcome.served[row], outcome.violation[row], unservable
    sinr_db = _decibels(outcome.sinr[row], on)
    return DrawnLinks(is_cu, channel, on, colour, area, power_dbm, sinr_db, outcome.rate_bps[row], *verdicts)


def marker_areas(power_dbm: np.ndarray, on: np.ndarray) -> np.ndarray:
    loudness = np.clip(1 + (power_dbm - power_dbm.max(initial=-1e3)) / _SPAN_DB, 0, 1) * on
    return (6 + 8 * loudness) ** 2 * np.clip(35 / len(on), 0.15, 1)


def _decibels(ratio: np.ndarray, on: np.ndarray) -> np.ndarray:
    """-inf for a ratio of 0 and for links that are off."""
    return 10 * np.log10(ratio, out=np.full(len(ratio), -np.inf), where=on & (ratio > 0))


def mark_links(axes: Axes, links: DrawnLinks, points: np.ndarray, area: np.ndarray, shown: np.ndarray) -> None:
    """A square per CU and a triangle per transmitter, with a ring on violations and a cross on unservable CUs."""
    x, y = points.T
    for marker, kind, scale in ("s", links.is_cu, 0.75), ("^", ~links.is_cu, 1.1):
        some = kind & shown
        axes.scatter(x[some], y[some], area[some] * scale, links.colour[some], marker=marker, ec="w", lw=0.7, zorder=4)
    some = links.violation & shown
    axes.scatter(x[some], y[some], area[some] * 2.4, fc="none", ec=VIOLATION, lw=1.6, zorder=5)
    some = links.unservable & shown
    axes.scatter(x[some], y[some], area[some] * 1.3, INK, marker="x", lw=1.6, zorder=5)


def name_links(axes: Axes, links: DrawnLinks, points: np.ndarray, obstacles: np.ndarray) -> None:
    """Name the CUs and the groups that are on, if they are few. A name goes where it is farthest from the rest."""
    channels = links.is_cu.sum()
    named = links.on if links.on.sum() <= MOST_LABELS else links.on & links.is_cu & (channels <= MOST_LABELS)
    axes.apply_aspect()
    pixels = axes.transData.transform(points)
    taken = [*pixels[links.on], *axes.transData.transform(obstacles)]
    for link in np.flatnonzero(named):
        offsets = np.array([(0, 19), (0, -20), (27, 0), (-27, 0), (20, 17), (-20, 17), (20, -17), (-20, -17)])
        gaps = (pixels[link] + offsets)[:, None] - np.delete(taken, links.on[:link].sum(), axis=0)
        offset = offsets[np.hypot(gaps[..., 0] / 2, gaps[..., 1]).min(axis=1, initial=20).argmax()]
        taken.append(pixels[link] + offset)
        name = f"CU {link}" if link < channels else f"g{link - channels}"
        offset_pt = offset * 72 / axes.figure.dpi
        axes.annotate(
            name, points[link], offset_pt, textcoords="offset points", ha="center", va="center", size=11, zorder=6
        )


def channel_rows(axes: Axes, links: DrawnLinks, title: str, label: str) -> None:
    channels = links.is_cu.sum()
    axes.set(title=title, xlabel=label, ylabel="channel", ylim=(channels - 0.4, -0.6))
    axes.set_yticks(range(0, channels, -(-channels // 12)))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
