"""A network as a picture: its cells and users, what each cell earns, and how near each CU is to its threshold."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, RegularPolygon

from ..demand.timeline import PayloadTimeline, Timeline
from ..problem.allocation import Allocation
from ..problem.outcome import Outcome
from ..radio.base_stations import BaseStations
from ..radio.placement import Positions
from .cell import blank_page, draw_heading, draw_legend, legend_entry, missed_entry
from .journal import journal_style
from .links import DrawnLinks, links_of, mark_links, marker_areas
from .payloads import delivery_so_far, draw_payloads
from .queues import draw_packets, packets_on_time
from .rates import readable_unit
from .style import GREY, GROUND, INK, MUTED, PALETTE, STYLE, VIOLATION

_LIGHT = "#b0b0b0"


class Ground(NamedTuple):
    stations: BaseStations
    positions: Positions
    """With a leading axis of N, as has `used`."""
    used: np.ndarray


def network_figure(
    ground: Ground | None,
    allocation: Allocation,
    outcome: Outcome,
    cu_margin_db: np.ndarray,
    title: str = "",
    timeline: Timeline | PayloadTimeline | None = None,
) -> Figure:
    """One network, from a row per cell. `cu_margin_db` is each CU's SINR over its threshold, NaN if it has none.

    The packets or the payloads of a `timeline` take the place of the rates.
    """
    cells, earned = len(allocation), outcome.served_rate_bps
    links = _side_by_side(allocation, outcome)
    bps, unit = readable_unit(outcome.qos_rate_bps.mean())
    weighted = "" if np.isclose(outcome.qos_rate_bps.sum(), earned.sum(), 1e-9, 0) else "weighted "
    facts = [
        f"{weighted}QoS rate {outcome.qos_rate_bps.mean() / bps:.1f} {unit} per cell",
        f"groups served: {links.served[~links.is_cu].sum()} of {(~links.is_cu).sum()}",
        f"violations: {outcome.violations.sum()}, of which CUs: {links.violation[links.is_cu].sum()}",
    ]
    if isinstance(timeline, PayloadTimeline):
        facts[:2] = delivery_so_far(timeline, " per cell")
    elif timeline is not None:
        facts[0] = packets_on_time(timeline)
    with journal_style(STYLE):
        figure = blank_page()
        draw_heading(figure, title or f"D2D multicast in {cells} cell{'s' * (cells > 1)}", facts)
        left, width = (0.07, 0.905) if ground is None else (0.625, 0.35)
        if ground is not None:
            _draw_map(figure.add_axes((0.07, 0.135, 0.475, 0.76)), ground, links)
        upper = figure.add_axes((left, 0.57, width, 0.29))
        if timeline is None:
            _draw_rates(upper, earned, outcome.channels)
        elif isinstance(timeline, PayloadTimeline):
            draw_payloads(upper, timeline, outcome.channels)
        else:
            draw_packets(upper, timeline)
        _draw_margins(figure.add_axes((left, 0.135, width, 0.29)), links, cu_margin_db)
        _draw_legend(figure, ground is not None, timeline)
    return figure


def _side_by_side(allocation: Allocation, outcome: Outcome) -> DrawnLinks:
    """The links of all cells, one cell after another, with sizes on one scale."""
    cells = [links_of(allocation, outcome, n, True) for n in range(len(allocation))]
    links = DrawnLinks(*map(np.concatenate, zip(*cells, strict=True)))
    return links._replace(area=1.6 * marker_areas(links.power_dbm, links.on))


def _draw_map(axes: Axes, ground: Ground, links: DrawnLinks) -> None:
    stations, (cus_m, transmitters_m, receivers_m), used = ground
    stations_m, senders_m = stations.points_m, np.concatenate([cus_m, transmitters_m], axis=1)
    for x, y in stations_m.tolist():
        style: dict[str, Any] = {"radius": stations.radius_m, "fc": GROUND, "ec": GREY, "lw": 1.2}
        axes.add_patch(RegularPolygon((x, y), 6, **style) if stations.hexagonal else Circle((x, y), **style))
    cell, group, slot = np.nonzero(used)
    owner = cell * senders_m.shape[1] + cus_m.shape[1] + group
    multicasts = np.stack([transmitters_m[cell, group], receivers_m[cell, group, slot]], axis=1)
    axes.add_collection(LineCollection(list(multicasts), colors=links.colour[owner], lw=0.9, zorder=2))
    mark_links(axes, links, senders_m.reshape(-1, 2), links.area, np.ones_like(links.on))
    axes.scatter(stations_m[:, 0], stations_m[:, 1], 170, INK, ec="w", zorder=6)
    for n, point in enumerate(stations_m):
        axes.annotate(str(n), point, ha="center", va="center_baseline", color="w", size=9, weight="bold", zorder=7)
    points_m = np.vstack([*senders_m, multicasts[:, 1], stations_m - stations.radius_m, stations_m + stations.radius_m])
    centre_m, reach_m = (points_m.min(axis=0) + points_m.max(axis=0)) / 2, max(0.53 * np.ptp(points_m, axis=0).max(), 1)
    axes.set(xlim=centre_m[0] + np.array([-1, 1]) * reach_m, ylim=centre_m[1] + np.array([-1, 1]) * reach_m)
    axes.set(aspect="equal", xlabel="x (m)")
    axes.set_ylabel("y (m)", labelpad=-2)


def _cell_columns(axes: Axes, cells: int, title: str, label: str) -> None:
    axes.set(title=title, xlabel="cell", ylabel=label, xlim=(-0.6, cells - 0.4))
    axes.set_xticks(range(0, cells, -(-cells // 10)))
    axes.tick_params(axis="x", length=0, top=False)
    axes.set_axisbelow(True)
    axes.grid(axis="y")


def _draw_rates(axes: Axes, earned_bps: np.ndarray, channels: int) -> None:
    bps, unit = readable_unit(earned_bps.sum(axis=1).max())
    cus, groups = (part.sum(axis=1) / bps for part in np.hsplit(earned_bps, [channels]))
    axes.bar(range(len(cus)), cus, color=MUTED)
    axes.bar(range(len(cus)), groups, bottom=cus, color=_LIGHT)
    axes.set_ylim(0, 1.08 * (cus + groups).max() or 1)
    _cell_columns(axes, len(cus), "Rate of the served links", unit)


def _draw_margins(axes: Axes, links: DrawnLinks, margin_db: np.ndarray) -> None:
    (cells, channels), cus = margin_db.shape, DrawnLinks(*(values[links.is_cu] for values in links))
    places = np.arange(cells)[:, None] + 0.6 * ((np.arange(channels) + 0.5) / channels - 0.5)
    points = np.column_stack([places.ravel(), margin_db.ravel()])
    mark_links(axes, cus, points, np.full(len(points), min(50, 2000 / len(points) + 8)), np.isfinite(points[:, 1]))
    axes.axhline(0, color=INK, lw=0.8)
    _cell_columns(axes, cells, "Each CU's SINR over its threshold", "dB")


def _draw_legend(figure: Figure, with_map: bool, timeline: Timeline | PayloadTimeline | None) -> None:
    entries: list[Line2D | Patch] = [
        legend_entry("cellular user (CU)", "s", MUTED),
        legend_entry("QoS violation", "o", "none", VIOLATION, 12),
        *[Patch(fc=MUTED, label="CUs' rate"), Patch(fc=_LIGHT, label="groups' rate")] * (timeline is None),
        *[missed_entry()] * isinstance(timeline, PayloadTimeline),
        legend_entry("colour: channel", "o", PALETTE[0]),
    ]
    if with_map:
        entries += [
            legend_entry("size: power", "o", "none", MUTED),
            legend_entry("group, with lines to its receivers", "^", MUTED),
            legend_entry("group that is off", "^", GREY, size=7),
            legend_entry("base station", "o", INK, size=12),
        ]
    draw_legend(figure, entries)
