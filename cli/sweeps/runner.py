"""A whole sweep: plan it, run the trials that are not finished yet, and write the results."""

import logging
import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from d2d_gym.errors import InputError, spelt
from d2d_gym.evaluation.rate_unit import known_unit
from d2d_gym.support.atomic import check_replaceable, remove_partial_files, starts_with, write_text
from d2d_gym.support.progress import progress_of
from d2d_gym.support.tables import LATEX_OPENING, csv_text, latex_table, markdown_table

from .cluster import on_ray
from .loopback import require_ray
from .planning import plan_sweep
from .processes import on_processes
from .results import score_rows, summarise, summary_rows, timing_rows
from .score_files import MARL_EVAL_ENVIRONMENT, grid_estimates, iqm_rows, marl_eval_text, rliable_text
from .store import Store
from .trial import Failed, Finished

_TABLES = ("results.csv", "timings.csv", "summary.tex", "failures.txt", "iqm.csv", "rliable.json", "marl_eval.json")

log = logging.getLogger(__name__)


class SweepResult(NamedTuple):
    """What `run_sweep` returns. A trial is one method at one point of the grid with one seed."""

    rows: list[dict[str, Any]]
    """The rows of `results.csv`, one per trial, with rates in bit/s. A `status` of `"failed"` comes with no scores."""
    table: str
    """A Markdown table with a row per method and point: means over the seeds, and from five seeds also their IQM."""
    ran: int
    """How many trials were run, failed ones included, and not taken from an earlier run."""
    failed: int
    """How many trials failed. `failures.txt` has their reasons, and the next run tries them again."""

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
    """Run the trials of a sweep that are not finished yet, and write its tables and plots, as `d2d-gym sweep` does.

    Worker processes import the calling script, so it has to guard the call with `if __name__ == "__main__":`.

    Args:
        file: The sweep's YAML file. Paths and modules in it start from its own folder.
        output: The folder for the results. Its finished trials are reused, and its tables and plots are replaced.
        jobs: The number of trials at a time. The default is one per core.
        ray: `"local"` to start a Ray on this machine, or a cluster's address: `HOST:PORT`, `ray://HOST:PORT` or
            `"auto"`. `None` takes local processes, with no Ray.
        progress: Whether to show the progress.
        unit: The unit of rates in the summary and the plots: `"Mbit/s"`, or `"bit/s/Hz"` of one channel's bandwidth.

    Returns:
        The rows, the summary and the counts of trials. A trial that fails is counted there, and raises nothing.

    Raises:
        InputError: If the file or an argument is wrong, the folder cannot be written, or Ray cannot be reached.
    """
    from .plots import draw_iqm, draw_plots  # workers import this package, and need no matplotlib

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
                    result = replace(result, files={})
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
    seeds = list(dict.fromkeys(entry.trial.seed for entry in entries))
    write_text(folder / "rliable.json", rliable_text(summaries, seeds))
    if curves := marl_eval_text(summaries, seeds):
        write_text(folder / "marl_eval.json", curves)
    over_grid = grid_estimates(summaries)
    if estimates := iqm_rows(summaries, over_grid):
        write_text(folder / "iqm.csv", csv_text(estimates))
    if over_grid:
        draw_iqm(over_grid, summaries, folder)
    draw_plots(summaries, folder)
    return SweepResult(rows, markdown_table(means), len(trials), len(failures))


def _is_table(path: Path) -> bool:
    with path.open("rb") as file:
        return (
            re.match(
                rb"(\xef\xbb\xbf)?env,(.*,)?method,(measure,iqm|seed(,status|,decision_time_s|\s*$))",
                file.readline(10_000),
            )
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
        tests[".json"] = starts_with(b'{"format_version": ', f'{{"{MARL_EVAL_ENVIRONMENT}": '.encode())
        for path in earlier:
            check_replaceable(path, "from a sweep", tests.get(path.suffix, lambda _: swept))
        for path in earlier:
            path.unlink()
        for inner in (folder, folder / "cells", folder / "agents"):
            remove_partial_files(inner)
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}; choose another with -o") from None
