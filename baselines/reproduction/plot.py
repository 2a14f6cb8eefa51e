"""One experiment as a figure that fits a journal's column."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from d2d_gym.evaluation.report import half_width
from d2d_gym.support.atomic import replacing

from .curves import Curves
from .experiments import Experiment


def plot(experiment: Experiment, curves: Curves, folder: Path) -> None:
    """Write the mean sum rates and their 95% bands as PNG and PDF."""
    with matplotlib.rc_context(
        {"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 9, "pdf.fonttype": 42}
    ):
        figure = Figure(figsize=(3.5, 2.9), layout="constrained")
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
                linewidth=1,
                marker=scheme.marker,
                markersize=4,
                markerfacecolor="none",
                markeredgewidth=0.8,
            )
        axes.set(xlabel=experiment.axis_label, ylabel="Sum rate (Mbit/s)")
        if experiment.log_axis:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", integer=True, steps=[1, 2, 4, 5, 10])
        axes.grid(color="0.9", linewidth=0.5)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", direction="in")
        columns = 3 if max(len(scheme.label) for scheme in experiment.schemes) < 15 else 2
        figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=8, columnspacing=1.2)
        with replacing(folder / f"{experiment.name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=300)
        with replacing(folder / f"{experiment.name}.pdf") as temporary:
            figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
