"""Each receiver's payload, draining over the episode."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..demand.timeline import PayloadTimeline
from ..problem.allocation import OFF
from .links import MOST_LABELS, channel_colours
from .rates import readable_unit
from .style import GREY, INK, LINE, VIOLATION

_FULL_HEIGHT = 0.84
"""The share of a group's row that a whole payload fills."""
_STILL_LACKED = "#eeeeee"
"""The shade in which what a group's worst receiver lacks now goes on to the deadline."""


def draw_payloads(axes: Axes, timeline: PayloadTimeline, channels: int) -> None:
    """A falling line per receiver, in the colour of its group's channel. Each group has a row, if they are few."""
    blocks, left = timeline.blocks, timeline.share_left
    groups = left.shape[1]
    axes.set(title="Payload that each receiver lacks", xlabel=f"Block, of {1e3 * timeline.block_s:g} ms")
    axes.set_xlim(0, 1.03 * timeline.deadline)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if has_rows := groups <= MOST_LABELS:
        floor, height = np.arange(groups) + 0.45, -_FULL_HEIGHT
        axes.set_ylim(groups - 0.3, -0.6)
        axes.set_yticks(range(groups), [f"g{group}" for group in range(groups)], size=min(12, 170 / groups))
        axes.tick_params(axis="y", length=0)
        axes.hlines(floor, 0, timeline.deadline, LINE, lw=0.8, zorder=0)
    else:
        floor, height = np.zeros(groups), 1.0
        axes.set_ylim(-0.03, 1.03)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    level = floor[:, None] + height * left
    span, group, slot = np.nonzero(left[:-1])
    channel = timeline.channel[span, group]
    colours = np.where((channel != OFF)[:, None], channel_colours(channels)[channel], to_rgba_array(GREY))
    x = blocks[span], blocks[span + 1], blocks[span + 1], blocks[span]
    y = level[span, group, slot], level[span + 1, group, slot], floor[group], floor[group]
    corners = np.stack([np.column_stack(x), np.column_stack(y)], axis=-1)
    if has_rows:
        axes.add_collection(PolyCollection(list(corners), fc=colours, lw=0, alpha=0.6 / np.sqrt(left.shape[2])))
        lacked = height * left[-1].max(axis=1)
        axes.barh(floor, timeline.deadline - blocks[-1], lacked, blocks[-1], align="edge", color=_STILL_LACKED, lw=0)
    axes.add_collection(LineCollection(list(corners[:, :2]), colors=colours, lw=1.0 if has_rows else 0.6))
    axes.axvline(blocks[-1], color=INK, lw=0.8)
    if blocks[-1] == timeline.deadline:
        missed = ~timeline.delivered
        at = floor + height * (0.5 if has_rows else left[-1].max(axis=1))
        axes.plot(np.full(missed.sum(), 1.015 * timeline.deadline), at[missed], "x", color=VIOLATION, ms=6, mew=1.5)


def delivery_so_far(timeline: PayloadTimeline, after_rate: str = "") -> list[str]:
    """The facts for a picture's heading."""
    bps, unit = readable_unit(timeline.v2i_rate_bps)
    delivered, blocks_left = timeline.delivered, timeline.deadline - timeline.blocks[-1]
    return [
        *[f"mean V2I rate {timeline.v2i_rate_bps / bps:.1f} {unit}{after_rate}"] * bool(timeline.blocks[-1]),
        f"groups that have delivered: {delivered.sum()} of {len(delivered)}",
        f"time left: {1e3 * timeline.block_s * blocks_left:g} ms",
    ]
