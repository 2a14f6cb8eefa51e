"""One cell as a picture: who stands where, on which channel, at what power, and what each channel carries."""

import textwrap

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..demand.timeline import PayloadTimeline, Timeline
from ..problem.allocation import Allocation
from ..problem.outcome import Outcome
from ..radio.placement import Positions
from .journal import journal_style
from .links import MOST_LABELS, DrawnLinks, links_of
from .map import draw_map
from .payloads import delivery_so_far, draw_payloads
from .powers import draw_powers, draw_sinr
from .queues import draw_packets, draw_queues, packets_on_time
from .rates import draw_rates, readable_unit
from .roads import Road
from .style import GREY, INK, MUTED, PALETTE, STYLE, VIOLATION

HEIGHT_PX, WIDTH_PX = 800, 1280
_BESIDE = {
    "map": (0.062, 0.135, 0.475, 0.76),
    "rates": (0.615, 0.555, 0.36, 0.305),
    "powers": (0.615, 0.135, 0.36, 0.295),
    "payloads": (0.615, 0.43, 0.36, 0.43),
    "powers with payloads": (0.615, 0.135, 0.36, 0.175),
    "queues": (0.6, 0.46, 0.34, 0.4),
    "scale": (0.948, 0.46, 0.01, 0.4),
    "packets": (0.6, 0.135, 0.34, 0.235),
}
"""Where the panels go, as left, bottom, width and height."""
_UNDER_HIGHWAY = {
    "map": (0.075, 0.605, 0.9, 0.295),
    "rates": (0.075, 0.135, 0.42, 0.365),
    "powers": (0.565, 0.135, 0.41, 0.365),
    "payloads": (0.075, 0.135, 0.6, 0.375),
    "powers with payloads": (0.735, 0.135, 0.24, 0.375),
    "queues": (0.075, 0.135, 0.42, 0.365),
    "scale": (0.503, 0.135, 0.01, 0.365),
    "packets": (0.595, 0.135, 0.38, 0.365),
}
_BESIDE_GRID = _BESIDE | {
    "map": (0.062, 0.135, 0.3, 0.76),
    "rates": (0.44, 0.555, 0.535, 0.305),
    "powers": (0.44, 0.135, 0.535, 0.295),
    "payloads": (0.42, 0.135, 0.33, 0.725),
    "powers with payloads": (0.81, 0.135, 0.165, 0.725),
}


def cell_figure(
    positions: Positions | None,
    ground: float | Road,
    receivers: np.ndarray,
    allocation: Allocation,
    outcome: Outcome,
    row: int,
    title: str = "",
    has_cu: np.ndarray | bool = True,
    timeline: Timeline | PayloadTimeline | None = None,
) -> Figure:
    """One `row` of the allocation and its outcome.

    `positions`, `receivers` and `has_cu` are those of that cell. Without positions, each link's SINR takes the place of
    the map. `ground` is a road, or a cell's radius in metres, where 0 draws no edge. A `timeline` of the queues takes
    the place of the rates and powers, and one of the payloads that of the rates.
    """
    links = links_of(allocation, outcome, row, has_cu)
    road = ground if isinstance(ground, Road) else None
    places = _BESIDE if road is None else _UNDER_HIGHWAY if road.is_highway else _BESIDE_GRID
    has_payloads = isinstance(timeline, PayloadTimeline)
    with journal_style(STYLE):
        figure = blank_page()
        untitled = "D2D multicast in one cell" if road is None else "V2I and V2V links on a road"
        draw_heading(figure, title.strip() or untitled, _facts(links, outcome, row, timeline))
        main = figure.add_axes(places["map"])
        if positions is None:
            draw_sinr(main, links)
        else:
            draw_map(
                main, links, positions, ground, receivers, _named_with_payloads(links) if has_payloads else links.on
            )
        if timeline is None:
            draw_rates(figure.add_axes(places["rates"]), links)
            draw_powers(figure.add_axes(places["powers"]), links)
        elif isinstance(timeline, PayloadTimeline):
            draw_payloads(figure.add_axes(places["payloads"]), timeline, outcome.channels)
            draw_powers(figure.add_axes(places["powers with payloads"]), links)
        else:
            draw_queues(figure.add_axes(places["queues"]), figure.add_axes(places["scale"]), timeline)
            draw_packets(figure.add_axes(places["packets"]), timeline)
        entries = _legend_entries(links, positions is not None, road is not None, timeline)
        draw_legend(figure, [entry for entry in entries if np.any(has_cu) or "CU" not in str(entry.get_label())])
    return figure


def _named_with_payloads(links: DrawnLinks) -> np.ndarray:
    """Every group, so that its payload's row can be found; and the CUs, if there is room."""
    return ~links.is_cu | (links.on & (len(links.on) <= MOST_LABELS))


def blank_page() -> Figure:
    return Figure((WIDTH_PX / 100, HEIGHT_PX / 100), dpi=100)


def pixels_of(figure: Figure) -> np.ndarray:
    """uint8 [HEIGHT_PX, WIDTH_PX, 3]"""
    with journal_style(STYLE):
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _facts(links: DrawnLinks, outcome: Outcome, row: int, timeline: Timeline | PayloadTimeline | None) -> list[str]:
    bps, unit = readable_unit(outcome.sum_rate_bps[row])
    weighted = "" if np.isclose(outcome.sum_rate_bps[row], links.rate_bps.sum(), 1e-9, 0) else "weighted "
    facts = [
        f"{weighted}QoS rate {outcome.qos_rate_bps[row] / bps:.1f} {unit}",
        f"{weighted}sum rate {outcome.sum_rate_bps[row] / bps:.1f} {unit}",
        f"groups served: {links.served[~links.is_cu].sum()} of {(~links.is_cu).sum()}",
        f"violations: {outcome.violations[row]}",
    ]
    if isinstance(timeline, PayloadTimeline):
        return delivery_so_far(timeline) + facts[-1:] * bool(outcome.violations[row])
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


def missed_entry() -> Line2D:
    return legend_entry("missed payload", "x", VIOLATION, VIOLATION, 7)


def _legend_entries(
    links: DrawnLinks, with_map: bool, on_road: bool, timeline: Timeline | PayloadTimeline | None
) -> list[Line2D | Patch]:
    """Payloads seldom go with thresholds, so there the marks of those are listed only when they are drawn."""
    has_payloads = isinstance(timeline, PayloadTimeline)
    entries: list[Line2D | Patch] = [
        legend_entry("V2I vehicle (CU)" if on_road else "cellular user (CU)", "s", MUTED),
        legend_entry("group's transmitter", "^", MUTED),
    ]
    if with_map:
        entries += [legend_entry("base station", "*", INK, size=15), legend_entry("receiver", "o", MUTED, size=5)]
    entries += [
        legend_entry("QoS violation", "o", "none", VIOLATION, 12),
        legend_entry("unservable CU", "x", INK, INK, 8),
    ] * (not has_payloads or bool(np.any(links.violation | links.unservable)))
    entries += [missed_entry()] * has_payloads
    entries += [
        Patch(fc=MUTED, label="CU's rate"),
        Patch(fc=tuple(0.55 * np.array(to_rgb(MUTED)) + 0.45), label="a group's rate"),
        Patch(fc="w", ec=GREY, hatch="////", label="not in the QoS rate"),
    ] * (timeline is None)
    if with_map:
        entries.append(legend_entry("group that is off", "^", GREY, size=7))
    entries += [legend_entry("colour: channel", "o", PALETTE[0]), legend_entry("size: power", "o", "none", MUTED)]
    return entries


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
