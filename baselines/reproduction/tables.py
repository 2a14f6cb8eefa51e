"""The numbers behind the figures as CSV, and the findings as Markdown."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from d2d_gym.evaluation.scores import half_width
from d2d_gym.support.atomic import write_text
from d2d_gym.support.tables import csv_text, markdown_table

from .curves import MEASURES, Curves
from .experiments import Experiment
from .readings import Reading


def write_curves(path: Path, experiment: Experiment, curves: Mapping[Reading, Curves]) -> None:
    """A row per reading, scheme and point: the mean of each measure, and half the sum rate's 95% interval."""
    rows = (
        [reading.label, scheme.label, value, samples.shape[1], *samples.mean(axis=1), half_width(rates)]
        for reading, measured in curves.items()
        for scheme in experiment.schemes
        for value, samples, rates in zip(experiment.values, measured.samples[scheme], measured.of(scheme), strict=True)
    )
    header = "reading", "scheme", experiment.swept, "drops", *MEASURES, "sum_rate_ci95_bps"
    write_text(path, csv_text([dict(zip(header, row, strict=True)) for row in rows]))


def markdown(rows: Sequence[Any]) -> str:
    """A table of named tuples."""
    header = [name.replace("_", " ").replace("mbps", "Mbit/s") for name in rows[0]._fields]
    titles = [name[0].upper() + name[1:] for name in header]
    return markdown_table([dict(zip(titles, map(str, row), strict=True)) for row in rows]) + "\n"
