"""One experiment as a figure that fits a journal's column."""

from pathlib import Path

from matplotlib.figure import Figure

from d2d_gym.evaluation.scores import half_width
from d2d_gym.pictures.journal import COLUMN_INCHES, journal_style, save_as_png_and_pdf

from .curves import Curves
from .experiments import Experiment


def plot(experiment: Experiment, curves: Curves, folder: Path) -> None:
    """Write the mean sum rates and their 95% bands as PNG and PDF."""
    with journal_style():
        figure = Figure((COLUMN_INCHES, 2.9))
        axes = figure.subplots()
        for scheme in experiment.schemes:
            mbps = curves.of(scheme) / 1e6
            mean, width = mbps.mean(axis=1), half_width(mbps)
            axes.fill_between(curves.values, mean - width, mean + width, color=scheme.colour, alpha=0.18, linewidth=0)
            axes.plot(
                curves.values,
                mean,
                label=scheme.label,
                color=scheme.colour,
                linestyle=scheme.line,
                marker=scheme.marker,
                markerfacecolor="none",
            )
        axes.set(xlabel=experiment.axis_label, ylabel="Sum rate (Mbit/s)")
        if experiment.log_axis:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", integer=True, steps=[1, 2, 4, 5, 10])
        columns = 3 if max(len(scheme.label) for scheme in experiment.schemes) < 15 else 2
        figure.legend(loc="outside upper center", ncols=columns)
    save_as_png_and_pdf(figure, folder / experiment.name)
