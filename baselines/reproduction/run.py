"""Running the chosen studies and writing their files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from d2d_gym.errors import InputError
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.support.atomic import check_replaceable, check_writable, write_text
from d2d_gym.support.tables import csv_text

from .corner_gap import CornerGap, corner_gap
from .curves import measure
from .experiments import EXPERIMENTS
from .plot import plot
from .readings import OURS, readings_of
from .statements import Verdict, judge
from .tables import markdown, write_curves
from .thresholds import Threshold, compare_thresholds

STUDIES = (*dict.fromkeys(experiment.study for experiment in EXPERIMENTS), "corner-gap")
MAX_DROPS = 100_000
"""Every drop's result is kept for the paired tests, which takes about 50 kB per drop."""


class Findings(NamedTuple):
    verdicts: list[Verdict]
    thresholds: list[Threshold]
    corner_gap: list[CornerGap]

    def markdown(self) -> str:
        return "\n".join(markdown(rows) for rows in self if rows)

    def _repr_markdown_(self) -> str:
        return self.markdown()


def reproduce(
    folder: str | Path,
    figures: Iterable[int | str] | None = None,
    drops: int = 500,
    progress: Callable[[str, int, int], object] = lambda name, done, total: None,
) -> Findings:
    """Write each figure as PNG, PDF and CSV, and the findings as report.md and CSV.

    `figures` picks among STUDIES, and None takes all. `progress` is told the current file and the points done.
    """
    studies = STUDIES if figures is None else [str(figure).lower() for figure in figures]
    for study in studies:
        if study not in STUDIES:
            raise InputError(f"unknown figure {study!r}; choose from: {', '.join(STUDIES)}")
    if not isinstance(drops, int) or not 2 <= drops <= MAX_DROPS:
        raise InputError(f"drops cannot be {drops!r}: give a whole number from 2, for an interval, to {MAX_DROPS:,}")
    check_writable(folder, "choose another folder")
    check_replaceable(Path(folder, "report.md"), "a report of this command", _is_report)
    return _run(Path(folder), set(studies), held_out_seeds(0, drops), progress)


def _is_report(path: Path) -> bool:
    return all(line.startswith(b"|") for line in path.read_bytes().splitlines() if line)


def _run(folder: Path, studies: set[str], seeds: range, progress: Callable[[str, int, int], object]) -> Findings:
    experiments = [experiment for experiment in EXPERIMENTS if experiment.study in studies]
    steps = [experiment.name for experiment in experiments for _ in experiment.values]
    steps += ["corner_gap"] * ("corner-gap" in studies)
    done = 0

    def advance(count: int = 1) -> None:
        nonlocal done
        done += count
        progress(steps[done] if done < len(steps) else "done", done, len(steps))

    advance(0)
    report = Findings([], [], [])
    for experiment in experiments:
        curves = measure(experiment, readings_of(experiment), seeds, advance)
        write_curves(folder / f"{experiment.name}.csv", experiment, curves)
        plot(experiment, curves[OURS], folder)
        report.verdicts.extend(judge(experiment, curves))
        if experiment.study == "thresholds":
            report.thresholds.extend(compare_thresholds(experiment, curves[OURS]))
    if "corner-gap" in studies:
        report.corner_gap.extend(corner_gap(seeds))
        advance()
    for name, rows in report._asdict().items():
        if rows:
            write_text(folder / f"{name}.csv", csv_text([row._asdict() for row in rows]))
    write_text(folder / "report.md", report.markdown())
    return report
