"""One cell as a picture: who stands where, on which channel, at what power, and what each channel carries."""

import textwrap

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..demand.timeline import Timeline
from ..problem.allocation import Allocation
from ..problem.outcome import Outcome
from ..radio.placement import Positions
from .journal import journal_style
from .links import DrawnLinks, links_of
from .map import draw_map
from .powers import draw_powers, draw_sinr
from .queues import draw_packets, draw_queues, packets_on_time
from .rates import draw_rates, readable_unit
from .style import GREY, INK, MUTED, PALETTE, STYLE, VIOLATION

HEIGHT_PX, WIDTH_PX = 800, 1280


def cell_figure(
    positions: Positions | None,
    cell_radius_m: float,
    receivers: np.ndarray,
    allocation: Allocation,
    outcome: Outcome,
    row: int,
    title: str = "",
    has_cu: np.ndarray | bool = True,
    timeline: Timeline | None = None,
) -> Figure:
    """One `row` of the allocation and its outcome.

    `positions`, `receivers` and `has_cu` are those of that cell. Without positions, each link's SINR takes the place of
    the map. A radius of 0 draws no edge. A `timeline` of the queues takes the place of the rates and powers.
    """
    links = links_of(allocation, outcome, row, has_cu)
    with journal_style(STYLE):
        figure = blank_page()
        draw_heading(figure, title.strip() or "D2D multicast in one cell", _facts(links, outcome, row, timeline))
        main = figure.add_axes((0.062, 0.135, 0.475, 0.76))
        if positions is None:
            draw_sinr(main, links)
        else:
            draw_map(main, links, positions, cell_radius_m, receivers)
        if timeline is None:
            draw_rates(figure.add_axes((0.615, 0.555, 0.36, 0.305)), links)
            draw_powers(figure.add_axes((0.615, 0.135, 0.36, 0.295)), links)
        else:
            draw_queues(figure.add_axes((0.6, 0.46, 0.34, 0.4)), figure.add_axes((0.948, 0.46, 0.01, 0.4)), timeline)
            draw_packets(figure.add_axes((0.6, 0.135, 0.34, 0.235)), timeline)
        draw_legend(figure, _legend_entries(positions is not None, bool(np.any(has_cu)), timeline is None))
    return figure


def blank_page() -> Figure:
    return Figure((WIDTH_PX / 100, HEIGHT_PX / 100), dpi=100)


def pixels_of(figure: Figure) -> np.ndarray:
    """uint8 [HEIGHT_PX, WIDTH_PX, 3]"""
    with journal_style(STYLE):
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _facts(links: DrawnLinks, outcome: Outcome, row: int, timeline: Timeline | None) -> list[str]:
    bps, unit = readable_unit(outcome.sum_rate_bps[row])
    weighted = "" if np.isclose(outcome.sum_rate_bps[row], links.rate_bps.sum(), 1e-9, 0) else "weighted "
    facts = [
        f"{weighted}QoS rate {outcome.qos_rate_bps[row] / bps:.1f} {unit}",
        f"{weighted}sum rate {outcome.sum_rate_bps[row] / bps:.1f} {unit}",
        f"groups served: {links.served[~links.is_cu].sum()} of {(~links.is_cu).sum()}",
        f"violations: {outcome.violations[row]}",
    ]
    if timeline is not None:
        facts[:2] = [packets_on_time(timeline)]
    return facts


def draw_heading(figure: Figure, title: str, facts: list[str]) -> None:
    heading = " ".join(title.split())
    if len(heading) > 85:
        heading = textwrap.wrap(heading, 84)[0] + "…"
    figure.text(0.025, 0.955, heading, size=18, weight="bold")
    figure.text(0.025, 0.92, "   ·   ".join(facts), size=14)


def legend_entry(label: str, marker: str, face: str, edge: str = "none", size: float = 9) -> Line2D:
    return Line2D([], [], ls="", marker=marker, mfc=face, mec=edge, mew=1.6, ms=size, label=label)


def _legend_entries(with_map: bool, with_cus: bool, with_rates: bool) -> list[Line2D | Patch]:
    entries: list[Line2D | Patch] = [
        legend_entry("cellular user (CU)", "s", MUTED),
        legend_entry("group's transmitter", "^", MUTED),
    ]
    if with_map:
        entries += [legend_entry("base station", "*", INK, size=15), legend_entry("receiver", "o", MUTED, size=5)]
    entries += [
        legend_entry("QoS violation", "o", "none", VIOLATION, 12),
        legend_entry("unservable CU", "x", INK, INK, 8),
    ]
    entries += [
        Patch(fc=MUTED, label="CU's rate"),
        Patch(fc=tuple(0.55 * np.array(to_rgb(MUTED)) + 0.45), label="a group's rate"),
        Patch(fc="w", ec=GREY, hatch="////", label="not in the QoS rate"),
    ] * with_rates
    if with_map:
        entries.append(legend_entry("group that is off", "^", GREY, size=7))
    entries += [legend_entry("colour: channel", "o", PALETTE[0]), legend_entry("size: power", "o", "none", MUTED)]
    return [shown for shown in entries if with_cus or "CU" not in str(shown.get_label())]


def draw_legend(figure: Figure, entries: list[Line2D | Patch]) -> None:
    figure.legend(
        handles=entries,
        loc="lower center",
        ncols=(len(entries) + 1) // 2,
        frameon=False,
        borderaxespad=0.3,
        handletextpad=0.5,
        columnspacing=2.6,
        fontsize=12,
    )
