"""The queues over time, and the packets that were completed or lost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from ..demand.arrivals import BITS_PER_BYTE
from ..demand.timeline import Timeline
from .style import GREY, MUTED, VIOLATION

_FEWEST_BLOCKS = 10
_SHADES = LinearSegmentedColormap.from_list("backlog", ["white", MUTED])


def _time_axis(axes: Axes, timeline: Timeline) -> tuple[float, float]:
    first = timeline.blocks[0] if timeline.blocks.size else 1
    axes.set_xlim(first - 0.5, first + max(timeline.blocks.size, _FEWEST_BLOCKS) - 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return first - 0.5, first + timeline.blocks.size - 0.5


def draw_queues(axes: Axes, scale_axes: Axes, timeline: Timeline) -> None:
    """A row per group, which is darker the more it has waiting."""
    (left, right), groups = _time_axis(axes, timeline), timeline.queued_bits.shape[1]
    axes.set(title="Queues, and × where a packet is lost", ylabel="Group", ylim=(groups - 0.5, -0.5))
    if not timeline.blocks.size:
        scale_axes.set_visible(False)
        return
    kilobytes = timeline.queued_bits.T / BITS_PER_BYTE / 1000
    edges = np.arange(left, right + 1), np.arange(groups + 1) - 0.5
    mesh = axes.pcolormesh(*edges, kilobytes, cmap=_SHADES, vmin=0, vmax=kilobytes.max() or 1)
    axes.figure.colorbar(mesh, cax=scale_axes).ax.set_title("kB", size=12)
    block, group = np.nonzero(timeline.lost)
    axes.plot(timeline.blocks[block], group, "x", color=VIOLATION, ms=np.clip(120 / groups, 2, 6), mew=1.5)


def draw_packets(axes: Axes, timeline: Timeline) -> None:
    _time_axis(axes, timeline)
    completed, lost = timeline.completed.sum(axis=1), timeline.lost.sum(axis=1)
    axes.bar(timeline.blocks, completed, color=GREY)
    axes.bar(timeline.blocks, lost, bottom=completed, color=VIOLATION)
    axes.set(title="Packets completed (grey) and lost (red)", xlabel=f"Block, of {1e3 * timeline.block_s:g} ms")
    axes.set_ylim(0, 1.05 * max((completed + lost).max(initial=0), 1))


def packets_on_time(timeline: Timeline) -> str:
    share = f" ({timeline.on_time / timeline.due:.1%})" if timeline.due else ""
    return f"on time so far: {timeline.on_time} of {timeline.due} packets{share}"
