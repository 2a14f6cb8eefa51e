"""A sweep's plots: a line per method along the grid's first key, and a panel per combination of the other keys."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_gym.support.atomic import replacing

from .results import Summary
from .trial import as_text, describe

PANELS_PER_PAGE = 6
_MEASURES = {
    "qos_rate": ("qos_rate_bps", "QoS rate (Mbit/s)", 1e6),
    "violations": ("violations", "Violations per block", 1.0),
}
_MARKERS = "osD^vPX"
_PLAIN_TEXT = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}


def is_plot(path: Path) -> bool:
    return bool(re.fullmatch(rf"({'|'.join(_MEASURES)})(_\d+)?\.png", path.name))


def draw_plots(summaries: Sequence[Summary], folder: Path) -> None:
    panels: dict[str, list[Summary]] = {}
    for summary in summaries:
        panels.setdefault(describe(dict(list(summary.point.items())[1:])), []).append(summary)
    titles = list(panels)
    for number, start in enumerate(range(0, len(titles), PANELS_PER_PAGE), 1):
        page = {title: panels[title] for title in titles[start : start + PANELS_PER_PAGE]}
        for name in _MEASURES:
            path = folder / (f"{name}.png" if number == 1 else f"{name}_{number}.png")
            with matplotlib.rc_context(_PLAIN_TEXT), replacing(path) as temporary:  # type: ignore[arg-type]
                page_figure(page, name).savefig(temporary, format="png", dpi=120)


def page_figure(panels: dict[str, list[Summary]], name: str) -> Figure:
    measure, axis_label, unit = _MEASURES[name]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure((2.6 + 4.2 * columns, 0.6 + 3.4 * rows), layout="constrained")
    for index, (title, summaries) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1, sharey=figure.axes[0] if index else None)
        _draw_panel(axes, summaries, measure, unit)
        axes.set_title(textwrap.fill(title, 50), fontsize="medium")
        axes.set_ylabel(axis_label if index % columns == 0 else "")
    if name == "violations":
        top = figure.axes[0].get_ylim()[1]
        figure.axes[0].set_ylim(-0.03 * top, top)
    labels = [textwrap.fill(label, 32) for label in dict.fromkeys(summary.label for summary in summaries)]
    handles = [container[0] for container in figure.axes[0].containers]
    figure.legend(handles, labels, loc="outside right center", frameon=False)
    if (seeds := summaries[0].seeds) > 1:
        caption = f"Means of {seeds} seeds, with 95% intervals over the seeds"
    else:
        caption = "One seed" + (", with 95% intervals over its drops" if measure == "qos_rate_bps" else "")
    figure.supxlabel(caption, fontsize="small", color="0.35")
    return figure


def _draw_panel(axes: Axes, summaries: list[Summary], measure: str, unit: float) -> None:
    key = next(iter(summaries[0].point), "")
    labels = list(dict.fromkeys(summary.label for summary in summaries))
    values = [summary.point.get(key, "") for summary in summaries if summary.label == labels[0]]
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = x.argsort()
    for index, label in enumerate(labels):
        mean, half = np.array([summary.mean(measure) for summary in summaries if summary.label == label], float).T
        shift = 0 if numeric else 0.6 * ((index + 0.5) / len(labels) - 0.5)
        axes.errorbar(
            x[order] + shift,
            mean[order] / unit,
            half[order] / unit,
            marker=_MARKERS[index % len(_MARKERS)],
            linestyle="-" if numeric else "none",
            capsize=3,
        )
    if not numeric:
        axes.set_xticks(x, list(map(as_text, values)), rotation=25, horizontalalignment="right", fontsize="small")
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif np.diff(x[order]).min(initial=np.inf) >= np.ptp(x) / 12:
        axes.set_xticks(x, [f"{value:g}" for value in x])
    axes.set_xlabel(key)
    axes.grid(alpha=0.3)
