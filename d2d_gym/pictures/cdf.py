"""Cumulative distributions, with a line per policy."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from .journal import COLUMN_INCHES, as_label, journal_style, line_style

_MOST_POINTS = 1000
_TAIL = 0.002
"""The axis leaves out this share of each line's finite values at its low end, where a few may lie very far out."""


def cdf_figure(panels: Mapping[str, Mapping[str, np.ndarray]], axis_label: str) -> Figure:
    """A panel per title, with the samples of each policy. A sample of -∞ lifts the line's start."""
    names = [textwrap.fill(as_label(name), 34) for name in next(iter(panels.values()))]
    columns = max(1, 52 * len(panels) // (9 + max(len(line) for name in names for line in name.split("\n"))))
    legend_inches = 0.17 * -(-len(names) // columns) * max(1 + name.count("\n") for name in names)
    with journal_style():
        figure = Figure((COLUMN_INCHES * len(panels), 2.6 + legend_inches))
        for axes, (title, samples) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
        ):
            left, right = _span([values[np.isfinite(values)] for values in samples.values()])
            for index, values in enumerate(samples.values()):
                x, share = _steps(values, left, right)
                axes.plot(
                    x, share, drawstyle="steps-post", markevery=_marked(x, index / len(names)), **line_style(index)
                )
            axes.set(xlabel=axis_label, ylabel="CDF", xlim=(left, right), ylim=(0, 1.01))
            axes.set_title(title if len(panels) > 1 else "")
        figure.legend(figure.axes[0].lines, names, loc="outside upper center", ncols=columns)
    return figure


def _span(finite: list[np.ndarray]) -> tuple[float, float]:
    low = min((np.quantile(values, _TAIL) for values in finite if values.size), default=0.0)
    high = max((values.max() for values in finite if values.size), default=0.0)
    margin = 0.02 * (high - low) or 1.0
    return low - margin, high + margin


def _steps(values: np.ndarray, left: float, right: float) -> tuple[np.ndarray, np.ndarray]:
    """Places from `left` to `right`, and the share of `values` that are at most each."""
    ordered = np.sort(values)
    jumps = ordered[:: -(-len(ordered) // _MOST_POINTS)]
    x = np.unique(np.concatenate([jumps[jumps > left], ordered[-1:].clip(left), np.linspace(left, right, 200)]))
    return x, np.searchsorted(ordered, x, "right") / len(ordered)


def _marked(x: np.ndarray, offset: float) -> list[int]:
    return np.searchsorted(x, x[0] + (x[-1] - x[0]) * (np.arange(6) + offset + 0.3) / 6.5).tolist()
