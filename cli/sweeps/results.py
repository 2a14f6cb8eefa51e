"""A sweep's scores as rows: one per trial, and one per method and point with the seeds averaged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from d2d_gym.evaluation.rate_unit import MBPS, RateUnit, rate_unit
from d2d_gym.evaluation.report import Scores, half_interval, number
from d2d_gym.limits import Utility
from d2d_gym.scenario import Scenario

from .store import agent_path
from .trial import Entry, Failed, Finished, as_text, describe

Results = Mapping[str, Finished | Failed]
"""By the key of the trial."""


def _names(entry: Entry) -> dict[str, Any]:
    point = {key: value if type(value) in (int, float) else as_text(value) for key, value in entry.point.items()}
    return {"env": entry.trial.env_id, **point, "method": entry.label, "seed": entry.trial.seed}


def score_rows(entries: Sequence[Entry], results: Results) -> list[dict[str, Any]]:
    """Nothing here depends on where, when or in what order the trials ran."""
    rows = []
    for entry in entries:
        if isinstance(result := results[entry.trial.key], Failed):
            rows.append(_names(entry) | {"status": "failed"})
        else:
            agent = {} if entry.trial.method.hyperparams is None else {"agent": agent_path(entry.trial)}
            rows.append(_names(entry) | {"status": "ok"} | result.scores | agent)
    return rows


def timing_rows(entries: Sequence[Entry], results: Results) -> list[dict[str, Any]]:
    return [_names(entry) | getattr(results[entry.trial.key], "timings_s", {}) for entry in entries]


@dataclass(frozen=True)
class Summary:
    """One method at one point."""

    point: dict[str, Any]
    label: str
    per_seed: list[Scores]
    """Those of the seeds that finished."""
    seeds: int
    unit: RateUnit = MBPS
    weighted: bool = False

    def mean(self, measure: str) -> tuple[float | None, float | None]:
        """The mean and half its 95% interval. A failed seed leaves no mean, since the others may be the lucky ones."""
        if len(self.per_seed) < self.seeds:
            return None, None
        values = np.array([scores[measure] for scores in self.per_seed], float)
        if self.seeds == 1 and measure == "qos_rate_bps":
            return float(values[0]), self.per_seed[0]["qos_rate_ci95_bps"]
        return float(values.mean()), half_interval(values)


def summarise(entries: Sequence[Entry], results: Results, unit: str) -> list[Summary]:
    summaries = []
    for (_, label), group in groupby(entries, lambda entry: (describe(entry.point), entry.label)):
        seeds = list(group)
        ended = [results[entry.trial.key] for entry in seeds]
        per_seed = [result.scores for result in ended if isinstance(result, Finished)]
        given = {key: field.default for key, field in Scenario.model_fields.items()} | seeds[0].trial.settings
        weighted = Utility(np.array(given["cu_weight"], float), np.array(given["group_weight"], float)).weighted
        shown = rate_unit(unit, float(given["bandwidth_hz"]))
        summaries.append(Summary(seeds[0].point, label, per_seed, len(seeds), shown, weighted))
    return summaries


def score_name(summaries: Sequence[Summary]) -> str:
    return "Weighted" if any(summary.weighted for summary in summaries) else "QoS"


def summary_rows(summaries: Sequence[Summary]) -> list[dict[str, str]]:
    heading = f"{score_name(summaries)} {summaries[0].unit.label}"
    return [
        {
            "Method": summary.label,
            **{key: as_text(value) for key, value in summary.point.items()},
            heading: summary.unit.text(*summary.mean("qos_rate_bps")) or "failed",
            "vs IA-STIM": summary.unit.text(summary.mean("difference_to_ia_stim_bps")[0], sign="+"),
            "Violations": number(summary.mean("violations")[0], ".3g"),
            "Seeds": f"{len(summary.per_seed)}/{summary.seeds}",
        }
        for summary in summaries
    ]
