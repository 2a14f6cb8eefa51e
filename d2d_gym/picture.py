"""One cell as a picture: who stands where, on which channel, at what power, and what each channel carries."""

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator

from .allocation import Allocation
from .outcome import Outcome
from .placement import Positions

HEIGHT_PX, WIDTH_PX = 800, 1280
PALETTE = ("#1f6fc4", "#f08c00", "#1a9e6e", "#8a4fd0", "#16b5d0", "#d865b5", "#8c5a2b", "#9db412", "#27357e", "#e3c000")
"""The colours of up to ten channels. Red is kept for violations and grey for groups that are off."""
VIOLATION = "#e01b24"
_INK, _MUTED, _OFF, _LINE, _GROUND = "#1d2733", "#5c6878", "#b4bcc7", "#dde2e9", "#f5f7fa"
_STYLE = {
    "font.size": 10.5,
    "text.color": _INK,
    "text.parse_math": False,
    "axes.edgecolor": _OFF,
    "axes.labelcolor": _MUTED,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11.5,
    "axes.titleweight": "bold",
    "grid.color": _LINE,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
}
_SPAN_DB = 50.0
"""Markers shrink over this range below the loudest transmitter."""
_MOST_LABELS = 24


class _Links(NamedTuple):
    """The C CUs, then the G groups, of one cell. Each array has C+G rows."""

    is_cu: np.ndarray
    channel: np.ndarray
    on: np.ndarray
    """CUs, and the groups that transmit."""
    colour: np.ndarray
    area: np.ndarray
    power_dbm: np.ndarray
    sinr_db: np.ndarray
    rate_bps: np.ndarray
    served: np.ndarray
    violation: np.ndarray
    unservable: np.ndarray


def draw_cell(
    positions: Positions | None,
    cell_radius_m: float,
    receivers: np.ndarray,
    allocation: Allocation,
    outcome: Outcome,
    row: int,
    title: str = "",
) -> np.ndarray:
    """A uint8 [HEIGHT_PX, WIDTH_PX, 3] frame of one `row` of the allocation and its outcome.

    `positions` and `receivers` are those of that cell. Without positions, each link's SINR takes the place of the map.
    """
    links = _links(allocation, outcome, row)
    with style.context(["default", _STYLE]):
        figure = Figure((WIDTH_PX / 100, HEIGHT_PX / 100), dpi=100)
        canvas = FigureCanvasAgg(figure)
        _draw_heading(figure, links, outcome, row, title)
        main = figure.add_axes((0.062, 0.135, 0.475, 0.76))
        if positions is None:
            _draw_sinr(main, links)
        else:
            _draw_map(main, links, positions, cell_radius_m, receivers)
        _draw_rates(figure.add_axes((0.615, 0.555, 0.36, 0.305)), links)
        _draw_powers(figure.add_axes((0.615, 0.135, 0.36, 0.295)), links)
        _draw_legend(figure, with_map=positions is not None)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _links(allocation: Allocation, outcome: Outcome, row: int) -> _Links:
    channels = outcome.channels
    channel = np.concatenate([np.arange(channels), allocation.channel[row]])
    is_cu = np.arange(len(channel)) < channels
    on = np.concatenate([np.ones(channels, bool), allocation.on[row]])
    few = channels <= len(PALETTE)
    palette = to_rgba_array(PALETTE) if few else colormaps["turbo"](np.linspace(0.03, 0.72, channels))
    colour = np.where(on[:, None], palette[channel], to_rgba_array(_OFF))
    power_dbm = _decibels(1e3 * np.concatenate([allocation.cu_power_w[row], allocation.group_power_w[row]]), on)
    loudness = np.clip(1 + (power_dbm - power_dbm.max(initial=-1e3)) / _SPAN_DB, 0, 1) * on
    area = (6 + 8 * loudness) ** 2 * np.clip(35 / len(channel), 0.15, 1)
    unservable = np.zeros(len(channel), bool)
    unservable[:channels] = outcome.unservable[row]
    verdicts = outcome.served[row], outcome.violation[row], unservable
    sinr_db = _decibels(outcome.sinr[row], on)
    return _Links(is_cu, channel, on, colour, area, power_dbm, sinr_db, outcome.rate_bps[row], *verdicts)


def _decibels(ratio: np.ndarray, on: np.ndarray) -> np.ndarray:
    """-inf for a ratio of 0 and for links that are off."""
    return 10 * np.log10(ratio, out=np.full(len(ratio), -np.inf), where=on & (ratio > 0))


def _rate_unit(rate_bps: float) -> tuple[float, str]:
    units = (1e10, 1e9, "Gbit/s"), (1e6, 1e6, "Mbit/s"), (1e3, 1e3, "kbit/s")
    return next(((bps, name) for least, bps, name in units if rate_bps >= least), (1.0, "bit/s"))


def _draw_heading(figure: Figure, links: _Links, outcome: Outcome, row: int, title: str) -> None:
    bps, unit = _rate_unit(outcome.sum_rate_bps[row])
    facts = [
        f"QoS rate {outcome.qos_rate_bps[row] / bps:.1f} {unit}",
        f"sum rate {outcome.sum_rate_bps[row] / bps:.1f} {unit}",
        f"groups served: {links.served[~links.is_cu].sum()} of {(~links.is_cu).sum()}",
        f"violations: {outcome.violations[row]}",
    ]
    heading = " ".join(title.split()) or "D2D multicast in one cell"
    if len(heading) > 85:
        heading = textwrap.wrap(heading, 84)[0] + "…"
    figure.text(0.025, 0.955, heading, size=16, weight="bold")
    figure.text(0.025, 0.92, "   ·   ".join(facts), size=12, color=_MUTED)


def _mark(axes: Axes, links: _Links, points: np.ndarray, area: np.ndarray, shown: np.ndarray) -> None:
    """A square per CU and a triangle per transmitter, with a ring on violations and a cross on unservable CUs."""
    x, y = points.T
    for marker, kind, scale in ("s", links.is_cu, 0.75), ("^", ~links.is_cu, 1.1):
        some = kind & shown
        axes.scatter(x[some], y[some], area[some] * scale, links.colour[some], marker=marker, ec="w", lw=0.7, zorder=4)
    some = links.violation & shown
    axes.scatter(x[some], y[some], area[some] * 2.4, fc="none", ec=VIOLATION, lw=1.6, zorder=5)
    some = links.unservable & shown
    axes.scatter(x[some], y[some], area[some] * 1.3, _INK, marker="x", lw=1.6, zorder=5)


def _label(axes: Axes, links: _Links, points: np.ndarray, obstacles: np.ndarray) -> None:
    """Name the CUs and the groups that are on, if they are few. A name goes where it is farthest from the rest."""
    channels = links.is_cu.sum()
    named = links.on if links.on.sum() <= _MOST_LABELS else links.is_cu & (channels <= _MOST_LABELS)
    axes.apply_aspect()
    pixels = axes.transData.transform(points)
    taken = [*pixels[links.on], *axes.transData.transform(obstacles)]
    for link in np.flatnonzero(named):
        offsets = np.array([(0, 19), (0, -20), (27, 0), (-27, 0), (20, 17), (-20, 17), (20, -17), (-20, -17)])
        gaps = (pixels[link] + offsets)[:, None] - np.delete(taken, links.on[:link].sum(), axis=0)
        offset = offsets[np.minimum(np.hypot(gaps[..., 0] / 2, gaps[..., 1]).min(axis=1), 20).argmax()]
        taken.append(pixels[link] + offset)
        name = f"CU {link}" if link < channels else f"g{link - channels}"
        axes.annotate(
            name, points[link], offset, textcoords="offset pixels", ha="center", va="center", size=9, zorder=6
        )


def _draw_map(axes: Axes, links: _Links, positions: Positions, radius_m: float, receivers: np.ndarray) -> None:
    senders_m = np.concatenate([positions.cus_m, positions.transmitters_m])
    group, slot = np.nonzero(np.arange(positions.receivers_m.shape[1]) < receivers[:, None])
    receivers_m, owner = positions.receivers_m[group, slot], group + len(positions.cus_m)
    reach_m = max(1.12 * radius_m, 1.02 * np.abs(receivers_m).max(), 1.04 * np.abs(senders_m).max())
    axes.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), aspect="equal", xlabel="x (m)")
    axes.set_ylabel("y (m)", labelpad=-2)
    axes.add_patch(Circle((0, 0), radius_m, fc=_GROUND, ec=_OFF, lw=1.2))
    axes.add_patch(Circle((0, 0), radius_m / 2, fc="none", ec=_LINE))
    uplinks = [[(0, 0), point] for point in positions.cus_m]
    axes.add_collection(LineCollection(uplinks, colors=links.colour[links.is_cu], lw=1.1, ls=(0, (4, 3)), alpha=0.7))
    multicasts = list(np.stack([senders_m[owner], receivers_m], axis=1))
    axes.add_collection(LineCollection(multicasts, colors=links.colour[owner], lw=1.1, zorder=2))
    dot_area = 20 if len(owner) <= 100 else 10
    axes.scatter(receivers_m[:, 0], receivers_m[:, 1], dot_area, links.colour[owner], lw=0, zorder=3)
    axes.scatter(0, 0, 420, _INK, marker="*", ec="w", zorder=3)
    _mark(axes, links, senders_m, links.area, np.ones_like(links.on))
    _label(axes, links, senders_m, np.vstack([receivers_m, senders_m[~links.on], (0, 0)]))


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


def _channel_rows(axes: Axes, links: _Links, title: str, label: str) -> None:
    channels = links.is_cu.sum()
    axes.set(title=title, xlabel=label, ylabel="channel", ylim=(channels - 0.4, -0.6))
    axes.set_yticks(range(0, channels, -(-channels // 12)))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def _lanes(links: _Links, values: np.ndarray) -> np.ndarray:
    """Each link's height: its channel's row, in which links with close values are set apart."""
    heights = links.channel.astype(float)
    for channel in np.unique(links.channel[links.on & ~links.is_cu]):
        members = np.flatnonzero(links.on & (links.channel == channel))
        heights[members[np.argsort(values[members])]] += np.resize([0, -0.26, 0.26], len(members))
    return heights


def _draw_strips(axes: Axes, links: _Links, values_db: np.ndarray, area: np.ndarray) -> np.ndarray:
    values = _floored(axes, values_db, links.on)
    rows = np.arange(links.is_cu.sum())
    left, right = axes.get_xlim()
    bands = [[(left, k - 0.42), (right, k - 0.42), (right, k + 0.42), (left, k + 0.42)] for k in rows]
    axes.add_collection(PolyCollection(bands, fc=links.colour[rows], alpha=0.09))
    points = np.column_stack([values, _lanes(links, values)])
    _mark(axes, links, points, area, links.on)
    return points


def _draw_powers(axes: Axes, links: _Links) -> None:
    _channel_rows(axes, links, "Transmit power", "dBm")
    _draw_strips(axes, links, links.power_dbm, np.full(len(links.on), np.clip(400 / links.is_cu.sum(), 10, 70)))


def _draw_sinr(axes: Axes, links: _Links) -> None:
    axes.set_position((0.062, 0.135, 0.475, 0.725))
    _channel_rows(axes, links, "SINR of each CU, and of each group's worst receiver", "dB")
    _label(axes, links, _draw_strips(axes, links, links.sinr_db, links.area), np.empty((0, 2)))


def _draw_rates(axes: Axes, links: _Links) -> None:
    """A bar per channel: the CU, the served groups in a lighter shade, then whatever does not count."""
    bps, unit = _rate_unit(links.rate_bps.sum())
    _channel_rows(axes, links, "Rate per channel", f"{unit} (numbers give the QoS rate)")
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
    edge = 1.0 if len(ends) <= _MOST_LABELS else 0.0
    axes.add_collection(PolyCollection(list(boxes[links.served]), fc=shades[links.served], ec="w", lw=edge))
    axes.add_collection(PolyCollection(list(boxes[lost]), fc="w", ec=_OFF, lw=0.8, hatch="////"))
    axes.set_xlim(0, 1.13 * ends.max() or 1)
    if len(ends) <= 16:
        for k, end in enumerate(ends):
            axes.annotate(f"{counted[k]:.1f}", (end, k), (4, 0), textcoords="offset points", va="center", size=10)


def _draw_legend(figure: Figure, with_map: bool) -> None:
    def entry(label: str, marker: str, face: str, edge: str = "none", size: float = 9) -> Line2D:
        return Line2D([], [], ls="", marker=marker, mfc=face, mec=edge, mew=1.6, ms=size, label=label)

    entries: list[Line2D | Patch] = [
        entry("cellular user (CU)", "s", _MUTED),
        entry("group's transmitter", "^", _MUTED),
    ]
    if with_map:
        entries += [entry("base station", "*", _INK, size=15), entry("receiver", "o", _MUTED, size=5)]
    entries += [entry("QoS violation", "o", "none", VIOLATION, 12), entry("unservable CU", "x", _INK, _INK, 8)]
    entries += [
        Patch(fc=_MUTED, label="CU's rate"),
        Patch(fc=tuple(0.55 * np.array(to_rgb(_MUTED)) + 0.45), label="a group's rate"),
        Patch(fc="w", ec=_OFF, hatch="////", label="not in the QoS rate"),
    ]
    if with_map:
        entries.append(entry("group that is off", "^", _OFF, size=7))
    entries += [entry("colour: channel", "o", PALETTE[0]), entry("size: power", "o", "none", _MUTED)]
    figure.legend(
        handles=entries,
        loc="lower center",
        ncols=len(entries) // 2,
        frameon=False,
        borderaxespad=0.3,
        handletextpad=0.5,
        columnspacing=2.6,
        fontsize=10,
    )
