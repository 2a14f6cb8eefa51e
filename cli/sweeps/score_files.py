"""A sweep's scores over its seeds and its whole grid: as interquartile means, for rliable and for marl-eval."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from d2d_gym.evaluation.iqm import MIN_RUNS, Estimate, interquartile_mean

from .results import Summary, main_measures, names
from .trial import as_text, describe

FORMAT_VERSION = 1
RATIO = "ratio_to_ia_stim"
MARL_EVAL_ENVIRONMENT = "d2d-gym"
_CURVE_POINTS = 21


def _by_method(summaries: Sequence[Summary]) -> dict[str, list[Summary]]:
    methods: dict[str, list[Summary]] = {}
    for summary in summaries:
        methods.setdefault(summary.label, []).append(summary)
    return methods


def _task_name(summary: Summary) -> str:
    return describe({"env": summary.env_id} | summary.point, as_text)


def score_arrays(summaries: Sequence[Summary], measure: str) -> dict[str, np.ndarray]:
    """[seeds, points] for each method that has the measure in all of its trials."""
    arrays = {}
    for label, points in _by_method(summaries).items():
        columns = [values for point in points if (values := point.values(measure)) is not None]
        if len(columns) == len(points):
            arrays[label] = np.column_stack(columns)
    return arrays


def grid_estimates(summaries: Sequence[Summary]) -> dict[str, Estimate]:
    """Each method's IQM over the whole grid. It is of the ratio to IA-STIM, which puts all points on one scale."""
    arrays = score_arrays(summaries, RATIO)
    return {label: interquartile_mean(scores) for label, scores in arrays.items() if len(scores) >= MIN_RUNS}


def iqm_rows(summaries: Sequence[Summary], over_grid: dict[str, Estimate]) -> list[dict[str, Any]]:
    """A row per point, method and main measure; and then one per method for the whole grid, whose `env` is `all`."""
    measures = main_measures(summaries)
    rows = [
        names(summary.env_id, summary.point, summary.label) | {"measure": measure, **estimate._asdict()}
        for summary in summaries
        for measure in measures
        if (estimate := summary.iqm(measure))
    ]
    return rows + [
        names("all", {}, label) | {"measure": RATIO, **estimate._asdict()} for label, estimate in over_grid.items()
    ]


def rliable_text(summaries: Sequence[Summary], seeds: Sequence[int]) -> str:
    """JSON in which `scores[measure][method]` is a list per seed, with a number per task."""
    measures = dict.fromkeys(key for summary in summaries for scores in summary.per_seed for key in scores)
    scores = {
        measure: {label: array.tolist() for label, array in score_arrays(summaries, measure).items()}
        for measure in measures
    }
    tasks = list(dict.fromkeys(map(_task_name, summaries)))
    return json.dumps({"format_version": FORMAT_VERSION, "seeds": seeds, "tasks": tasks, "scores": scores})


def marl_eval_text(summaries: Sequence[Summary], seeds: Sequence[int]) -> str | None:
    """JSON of the algorithms that have a score in all of their trials, or None if there is none.

    marl-eval needs the same steps in every run, so the curves are interpolated, and a short one keeps its last value.
    """
    whole = [
        summary
        for points in _by_method(summaries).values()
        if all(point.curves and point.values(point.curves[0]["measure"]) is not None for point in points)
        for summary in points
    ]
    if not whole:
        return None
    longest = max(curve["steps"][-1] for summary in whole for curve in summary.curves)
    steps = np.linspace(0, longest, _CURVE_POINTS).round().astype(int).tolist()
    tasks: dict[str, dict[str, Any]] = {}
    for summary in whole:
        runs = {}
        for seed, curve, scores in zip(seeds, summary.curves, summary.per_seed, strict=True):
            points = enumerate(zip(steps, np.interp(steps, curve["steps"], curve["means"]), strict=True), 1)
            run = {f"step_{number}": {"step_count": step, "score": [mean]} for number, (step, mean) in points}
            runs[f"seed_{seed}"] = run | {"absolute_metrics": {"score": [scores[curve["measure"]]]}}
        tasks.setdefault(_task_name(summary), {})[summary.label.replace(",", ";")] = runs  # it refuses a comma
    return json.dumps({MARL_EVAL_ENVIRONMENT: tasks})
