"""A sweep's plots: each method's means along the grid, and its interquartile mean over the whole grid."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_gym.evaluation.iqm import Estimate
from d2d_gym.evaluation.outage import LIMITED
from d2d_gym.evaluation.scores import interval_key
from d2d_gym.pictures.journal import COLUMN_INCHES, as_label, journal_style, line_style, save_as_png_and_pdf

from .results import Summary, needs_reward, score_name
from .trial import briefly, describe

PANELS_PER_PAGE = 6
_MEASURES = {
    "qos_rate": "qos_rate_bps",
    "violations": "violations",
    "cu_violations": "cu_violations",
    "on_time_share": "on_time_share",
    "reward": "reward",
    "score": "score",
    "v2i_rate": "v2i_rate_bps",
    "delivered_share": "delivered_share",
    "cu_outage": "cu_outage",
    "group_outage": "group_outage",
    "geometric_mean_rate": "geometric_mean_rate_bps",
    "min_rate_share": "min_rate_share",
}
_LABELS = {
    "violations": "Violations per block",
    "cu_violations": "CU violations per block",
    "on_time_share": "Share on time",
    "reward": "Reward per block",
    "score": "Score",
    "delivered_share": "Share of payloads delivered",
    "cu_outage": "Share of CUs in outage",
    "group_outage": "Share of groups in outage",
    "geometric_mean_rate_bps": "Geometric mean rate",
    "min_rate_share": "Share of groups that got their rate",
}


def is_plot(path: Path) -> bool:
    return bool(re.fullmatch(rf"(iqm|{'|'.join(_MEASURES)})(_\d+)?\.(png|pdf)", path.name))


def draw_iqm(estimates: dict[str, Estimate], summaries: Sequence[Summary], folder: Path) -> None:
    """A row per method, in the order and the style of the other plots. One without an estimate stays empty."""
    labels = list(dict.fromkeys(summary.label for summary in summaries))
    scores = dict.fromkeys(
        _LABELS.get(summary.task.score.key, f"{score_name(summaries)} rate") for summary in summaries
    )
    with journal_style():
        figure = Figure((1.4 * COLUMN_INCHES, 0.9 + 0.3 * len(labels)))
        axes = figure.subplots()
        axes.axvline(1, color="0.35", linewidth=0.6)
        for row, label in enumerate(labels):
            if estimate := estimates.get(label):
                look = line_style(row, linestyle="none")
                axes.plot(estimate.iqm, row, **look)
                axes.plot([estimate.low, estimate.high], [row, row], "|-", color=look["color"])
        axes.set_yticks(range(len(labels)), [textwrap.fill(as_label(label), 32) for label in labels])
        axes.set(xlabel=f"{' or '.join(scores)}, as a ratio to IA-STIM's", ylim=(len(labels) - 0.5, -0.5))
        points = len(summaries) // len(labels)
        caption = (
            f"IQM of {summaries[0].seeds} seeds{f' at {points} points' * (points > 1)}, with 95% bootstrap intervals"
        )
        figure.supxlabel(caption, fontsize="small", color="0.35")
    save_as_png_and_pdf(figure, folder / "iqm")


def _plots_of(summary: Summary) -> list[str]:
    task = summary.task
    rates = ["on_time_share"] if task.traffic else ["qos_rate"]
    own = ["score", "v2i_rate", "delivered_share"] if task.payload_bytes else rates
    own += ["geometric_mean_rate"] * task.long_term + ["min_rate_share"] * task.owes_rates
    own += ["cu_violations"] * (task.max_cu_violations is not None)
    return ["violations", *own, *LIMITED * task.reports_outage, *["reward"] * needs_reward([summary])]


def draw_plots(summaries: Sequence[Summary], folder: Path) -> None:
    """A line per method along the grid's first key, and a panel per combination of the other keys."""
    panels: dict[str, list[Summary]] = {}
    for summary in summaries:
        panels.setdefault(describe(dict(list(summary.point.items())[1:])), []).append(summary)
    titles = list(panels)
    names = dict.fromkeys(name for summary in summaries for name in _plots_of(summary))
    for number, start in enumerate(range(0, len(titles), PANELS_PER_PAGE), 1):
        page = {title: panels[title] for title in titles[start : start + PANELS_PER_PAGE]}
        for name in names:
            with journal_style():
                figure = page_figure(page, name)
            save_as_png_and_pdf(figure, folder / (name if number == 1 else f"{name}_{number}"))


def page_figure(panels: dict[str, list[Summary]], name: str) -> Figure:
    everything, measure = [summary for summaries in panels.values() for summary in summaries], _MEASURES[name]
    kind = {"v2i_rate": "V2I", "geometric_mean_rate": "Geometric mean"}.get(name, score_name(everything))
    rate_label = f"{kind} rate ({everything[0].unit.label})"
    axis_label = _LABELS.get(name, rate_label)
    labels = [textwrap.fill(as_label(label), 32) for label in dict.fromkeys(summary.label for summary in everything)]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, width = -(-len(panels) // columns), COLUMN_INCHES * min(columns, 2.05)
    legend_columns = max(1, int(15 * width) // (9 + max(min(len(label), 32) for label in labels)))
    figure = Figure((width, 0.4 + 2.3 * rows + 0.2 * -(-len(labels) // legend_columns)), layout="constrained")
    for index, (title, summaries) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1, sharey=figure.axes[0] if index else None)
        _draw_panel(axes, summaries, measure)
        axes.set_title(textwrap.fill(as_label(title), 36))
        axes.set_ylabel(axis_label if index % columns == 0 else "")
    if name in ("violations", *LIMITED):
        top = figure.axes[0].get_ylim()[1]
        figure.axes[0].set_ylim(-0.03 * top, top)
    handles = [container[0] for container in figure.axes[0].containers]
    figure.legend(handles, labels, loc="outside upper center", ncols=legend_columns)
    if (seeds := summaries[0].seeds) > 1:
        caption = f"Means of {seeds} seeds, with 95% intervals over the seeds"
    else:
        caption = "One seed" + (
            ", with 95% intervals over its drops"
            if interval_key(measure) in {key for each in everything for scores in each.per_seed for key in scores}
            else ""
        )
    figure.supxlabel(caption, fontsize="small", color="0.35")
    return figure


def _draw_panel(axes: Axes, summaries: list[Summary], measure: str) -> None:
    key = next(iter(summaries[0].point), "")
    labels = list(dict.fromkeys(summary.label for summary in summaries))
    values = [summary.point.get(key, "") for summary in summaries if summary.label == labels[0]]
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = x.argsort()
    for index, label in enumerate(labels):
        own = [summary for summary in summaries if summary.label == label]
        unit = [summary.unit.bps if measure.endswith("_bps") else 1 for summary in own]
        mean, half = np.array([summary.mean(measure) for summary in own], float).T / unit
        shift = 0 if numeric else 0.6 * ((index + 0.5) / len(labels) - 0.5)
        look = line_style(index) if numeric else line_style(index, linestyle="none")
        axes.errorbar(x[order] + shift, mean[order], half[order], capsize=2, elinewidth=0.6, **look)
    if not numeric:
        axes.set_xticks(
            x,
            [as_label(briefly(value)) for value in values],
            rotation=25,
            horizontalalignment="right",
            fontsize="small",
        )
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif np.diff(x[order]).min(initial=np.inf) >= np.ptp(x) / 12:
        axes.set_xticks(x, [f"{value:g}" for value in x])
    axes.set_xlabel(key)
