"""A whole sweep: plan it, run the trials that are not finished yet, and write the results."""

import logging
import re
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from d2d_gym.errors import InputError, spelt
from d2d_gym.evaluation.rate_unit import known_unit
from d2d_gym.support.atomic import check_replaceable, starts_with, write_text
from d2d_gym.support.progress import progress_of
from d2d_gym.support.tables import LATEX_OPENING, csv_text, latex_table, markdown_table

from .cluster import on_ray
from .loopback import require_ray
from .planning import plan_sweep
from .processes import on_processes
from .results import score_rows, summarise, summary_rows, timing_rows
from .store import Store
from .trial import Failed, Finished

_TABLES = ("results.csv", "timings.csv", "summary.tex", "failures.txt")

log = logging.getLogger(__name__)


class SweepResult(NamedTuple):
    rows: list[dict[str, Any]]
    """Those of results.csv."""
    table: str
    """The means over the seeds, in Markdown."""
    ran: int
    """How many trials were run, and not taken from an earlier run."""
    failed: int

    def _repr_markdown_(self) -> str:
        return self.table


def run_sweep(
    file: str | Path,
    output: str | Path,
    *,
    jobs: int | None = None,
    ray: str | None = None,
    progress: bool = False,
    unit: str = "Mbit/s",
) -> SweepResult:
    """What `d2d-gym sweep` does. `ray` is "local" or a cluster's address; None takes local processes."""
    from .plots import draw_plots  # workers import this package, and need no matplotlib

    unit = known_unit(unit)
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}")
    if ray is not None:
        ray = spelt(ray, ("local", "auto")) or ray
        require_ray()
    entries, folder = plan_sweep(file), Path(output)
    _clear(folder)
    store, by_key = Store(folder), {entry.trial.key: entry for entry in entries}
    results: dict[str, Finished | Failed] = {
        key: finished for key, entry in by_key.items() if (finished := store.load(entry.trial))
    }
    trials = [entry.trial for key, entry in by_key.items() if key not in results]
    log.info("%d trials: %d finished earlier, %d to run", len(by_key), len(results), len(trials))
    if trials:
        ending = on_processes(trials, jobs) if ray is None else on_ray(trials, jobs, ray)
        with closing(ending), progress_of("Sweeping", progress) as shown:
            job = shown.add("Trials", len(by_key), len(results))
            for trial, result in ending:
                if isinstance(result, Failed):
                    log.warning("Failed: %s: %s", by_key[trial.key], " ".join(result.reason.split()))
                else:
                    store.save(trial, result)
                    result = Finished(result.scores, result.timings_s)
                results[trial.key] = result
                shown.report(job, len(results))
    failures = [
        f"{entry}: {result.reason}\n{result.traceback}\n"
        for key, entry in by_key.items()
        if isinstance(result := results[key], Failed)
    ]
    rows, summaries = score_rows(entries, results), summarise(entries, results, unit)
    write_text(folder / "results.csv", csv_text(rows))
    write_text(folder / "timings.csv", csv_text(timing_rows(entries, results)))
    means = summary_rows(summaries)
    write_text(folder / "summary.tex", latex_table(means))
    if failures:
        write_text(folder / "failures.txt", "".join(failures))
    draw_plots(summaries, folder)
    return SweepResult(rows, markdown_table(means), len(trials), len(failures))


def _is_table(path: Path) -> bool:
    with path.open("rb") as file:
        return (
            re.match(rb"(\xef\xbb\xbf)?env,(.*,)?method,seed(,status|,decision_time_s|\s*$)", file.readline(10_000))
            is not None
        )


def _clear(folder: Path) -> None:
    """Remove an earlier run's tables and plots, which after a kill would pass for this one's."""
    from .plots import is_plot

    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
        earlier = [path for path in folder.iterdir() if path.name in _TABLES or is_plot(path)]
        swept = (folder / "cells").is_dir() or (folder / "timings.csv").exists()
        tests = {".csv": _is_table, ".tex": starts_with(LATEX_OPENING.encode())}
        for path in earlier:
            check_replaceable(path, "from a sweep", tests.get(path.suffix, lambda _: swept))
        for path in earlier:
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}; choose another with -o") from None
