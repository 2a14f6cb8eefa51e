"""The numbers behind the figures as CSV, and the findings as Markdown."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .curves import MEASURES, Curves, half_width
from .experiments import Experiment
from .readings import Reading


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def write_curves(path: Path, experiment: Experiment, curves: Mapping[Reading, Curves]) -> None:
    """A row per reading, scheme and point: the mean of each measure, and half the sum rate's 95% interval."""
    rows = (
        [reading.label, scheme.label, value, samples.shape[1], *samples.mean(axis=1), half_width(rates)]
        for reading, measured in curves.items()
        for scheme in experiment.schemes
        for value, samples, rates in zip(experiment.values, measured.samples[scheme], measured.of(scheme), strict=True)
    )
    write_csv(path, ["reading", "scheme", experiment.swept, "drops", *MEASURES, "sum_rate_ci95_bps"], rows)


def markdown(rows: Sequence[Any]) -> str:
    """A table of named tuples."""
    header = [name.replace("_", " ").replace("mbps", "Mbit/s") for name in rows[0]._fields]
    lines = [[name[0].upper() + name[1:] for name in header], ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
