"""A sweep's scores as rows: one per trial, and one per method and point with the seeds averaged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from d2d_gym.demand.settings import LONG_TERM_FAIRNESS
from d2d_gym.demand.users import demands_measures
from d2d_gym.evaluation.iqm import MIN_RUNS, Estimate, interquartile_mean
from d2d_gym.evaluation.outage import LIMITED
from d2d_gym.evaluation.rate_unit import MBPS, RateUnit, rate_unit
from d2d_gym.evaluation.scores import (
    OUTAGE_COLUMN,
    Scores,
    half_interval,
    interval_key,
    note,
    number,
    outage_cell,
    percent,
    to_thousandths,
    with_interval,
    with_notes,
)
from d2d_gym.tasks.settings import PACKETS_ON_TIME, PAYLOADS_DELIVERED, QOS_RATE, RATE, WEIGHTED_RATE, TaskSettings

from .store import agent_path
from .trial import Curve, Failed, Finished, NamedTrial, as_text, briefly, describe

Results = Mapping[str, Finished | Failed]
"""By the key of the trial."""


def names(env_id: str, point: dict[str, Any], label: str) -> dict[str, Any]:
    """The columns that say which point and method a row is of."""
    values = {key: value if type(value) in (int, float) else as_text(value) for key, value in point.items()}
    return {"env": env_id, **values, "method": label}


def _names(entry: NamedTrial) -> dict[str, Any]:
    return names(entry.trial.env_id, entry.point, entry.label) | {"seed": entry.trial.seed}


def score_rows(entries: Sequence[NamedTrial], results: Results) -> list[dict[str, Any]]:
    """Nothing here depends on where, when or in what order the trials ran."""
    rows = []
    for entry in entries:
        if isinstance(result := results[entry.trial.key], Failed):
            rows.append(_names(entry) | {"status": "failed"})
        else:
            agent = {} if entry.trial.method.hyperparams is None else {"agent": agent_path(entry.trial)}
            rows.append(_names(entry) | {"status": "ok"} | result.scores | agent)
    return rows


def timing_rows(entries: Sequence[NamedTrial], results: Results) -> list[dict[str, Any]]:
    return [_names(entry) | getattr(results[entry.trial.key], "timings_s", {}) for entry in entries]


@dataclass(frozen=True)
class Summary:
    """One method at one point."""

    point: dict[str, Any]
    label: str
    per_seed: list[Scores]
    """Those of the seeds that finished."""
    seeds: int
    task: TaskSettings
    unit: RateUnit = MBPS
    env_id: str = ""
    curves: Sequence[Curve] = ()
    """An algorithm's learning curve in each seed that finished."""
    _estimates: dict[str, Estimate] = field(default_factory=dict, init=False, compare=False)

    def values(self, measure: str) -> np.ndarray | None:
        """The measure in each seed. A failed seed leaves none, since the others may be the lucky ones."""
        if len(self.per_seed) < self.seeds or any(scores.get(measure) is None for scores in self.per_seed):
            return None
        return np.array([scores[measure] for scores in self.per_seed], float)

    def iqm(self, measure: str) -> Estimate | None:
        """The interquartile mean over the seeds, if there are enough of them."""
        if self.seeds >= MIN_RUNS and measure not in self._estimates and (values := self.values(measure)) is not None:
            self._estimates[measure] = interquartile_mean(values[:, None])
        return self._estimates.get(measure)

    def mean(self, measure: str) -> tuple[float | None, float | None]:
        """The mean over the seeds, and half its 95% interval."""
        if (values := self.values(measure)) is None:
            return None, None
        if self.seeds == 1:
            return float(values[0]), self.per_seed[0].get(interval_key(measure))
        return float(values.mean()), half_interval(values)


def summarise(entries: Sequence[NamedTrial], results: Results, unit: str) -> list[Summary]:
    summaries = []
    for (_, label), group in groupby(entries, lambda entry: (describe(entry.point, as_text), entry.label)):
        seeds = list(group)
        finished = [result for entry in seeds if isinstance(result := results[entry.trial.key], Finished)]
        per_seed = [result.scores for result in finished]
        curves = [result.curve for result in finished if result.curve]
        first = seeds[0]
        rate = rate_unit(unit, first.task.bandwidth_hz)
        summaries.append(
            Summary(first.point, label, per_seed, len(seeds), first.task, rate, first.trial.env_id, curves)
        )
    return summaries


def score_name(summaries: Sequence[Summary]) -> str:
    return "Weighted" if any(summary.task.weighted for summary in summaries) else "QoS"


def needs_reward(summaries: Sequence[Summary]) -> bool:
    """Whether any task has an objective that only its reward shows."""
    scored = QOS_RATE, WEIGHTED_RATE, PACKETS_ON_TIME, PAYLOADS_DELIVERED, LONG_TERM_FAIRNESS
    return any(summary.task.objective_name not in scored for summary in summaries)


def main_measures(summaries: Sequence[Summary]) -> list[str]:
    """The scores of the sweep's tasks, and the reward where they do not show the objective."""
    keys = [summary.task.score.key for summary in summaries]
    return list(dict.fromkeys(keys + ["reward"] * needs_reward(summaries)))


def _iqm_cells(summary: Summary, measures: Sequence[str]) -> dict[str, str]:
    """Cells such as `118.2 (117.0 to 119.9)`."""
    forms: dict[str, tuple[str, Callable[[float], str]]] = {
        "qos_rate_bps": (summary.unit.label, summary.unit.text),
        "geometric_mean_rate_bps": (f"geometric mean {summary.unit.label}", summary.unit.of_a_link.text),
        "on_time_share": ("on time %", percent),
        "score": ("score", to_thousandths),
        "reward": ("reward", "{:.4g}".format),
    }
    cells = {}
    for measure in measures:
        (name, text), estimate = forms[measure], summary.iqm(measure)
        cells[f"IQM {name}"] = "{} ({} to {})".format(*map(text, estimate)) if estimate else ""
    return cells


def _rate_cells(summary: Summary, name: str) -> dict[str, str]:
    return {
        f"{name} {summary.unit.label}": summary.unit.text(*summary.mean("qos_rate_bps")) or "failed",
        "vs IA-STIM": summary.unit.text(summary.mean("difference_to_ia_stim_bps")[0], sign="+"),
    }


def _packet_cells(summary: Summary) -> dict[str, str]:
    failed = len(summary.per_seed) < summary.seeds
    missing = "no packet due" if summary.task.traffic else ""
    return {
        "On time %": "failed" if failed else percent(*summary.mean("on_time_share")) or missing,
        "Points vs IA-STIM": percent(summary.mean("on_time_difference_to_ia_stim")[0], sign="+"),
        "Worst group %": percent(summary.mean("worst_group_share")[0]),
    }


def _payload_cells(summary: Summary) -> dict[str, str]:
    failed = len(summary.per_seed) < summary.seeds
    return {
        "Score": "failed" if failed else to_thousandths(*summary.mean("score")),
        "Score vs IA-STIM": to_thousandths(summary.mean("score_difference_to_ia_stim")[0], sign="+"),
        f"V2I {summary.unit.label}": summary.unit.text(*summary.mean("v2i_rate_bps")),
        "Delivered %": percent(*summary.mean("delivered_share"), digits=2),
    }


def _long_term_cells(summary: Summary, owes: bool) -> dict[str, str]:
    geometric = summary.unit.of_a_link.text(*summary.mean("geometric_mean_rate_bps"))
    owed = {"Got their rate %": percent(*summary.mean("min_rate_share"))} if owes else {}
    return {f"Geometric mean {summary.unit.label}": geometric, **owed}


def _demand_cells(summary: Summary, own_measures: Sequence[str]) -> dict[str, str]:
    return {
        "Reward": with_interval(*summary.mean("reward")) or "failed",
        "Reward vs IA-STIM": number(summary.mean("reward_difference_to_ia_stim")[0], "+.4g"),
        **{key: number(summary.mean(key)[0], ".4g") for key in own_measures},
    }


def summary_rows(summaries: Sequence[Summary]) -> list[dict[str, str]]:
    name, has_queues = score_name(summaries), [summary.task.traffic for summary in summaries]
    with_demand = [summary for summary in summaries if summary.task.demand]
    shows_reward = needs_reward(summaries) and not with_demand  # a demand's cells have it already
    measures = dict.fromkeys(key for summary in with_demand for scores in summary.per_seed for key in scores)
    own_measures = demands_measures(measures)
    by_rate = any(summary.task.score is RATE or summary.task.long_term for summary in summaries)
    has_payloads = any(summary.task.payload_bytes for summary in summaries)
    is_long_term = any(summary.task.long_term for summary in summaries)
    owes = any(summary.task.owes_rates for summary in summaries)
    limits_cus = any(summary.task.max_cu_violations is not None for summary in summaries)
    shows_outage = any(summary.task.reports_outage for summary in summaries)
    costs = dict.fromkeys(key for summary in summaries for key in summary.task.reported_costs)
    with_iqm = main_measures(summaries) if summaries[0].seeds >= MIN_RUNS else []
    rows = [
        {
            "Method": summary.label,
            **{key: briefly(value) for key, value in summary.point.items()},
            **(_demand_cells(summary, own_measures) if with_demand else {}),
            **(_rate_cells(summary, name) if by_rate else {}),
            **(_long_term_cells(summary, owes) if is_long_term else {}),
            **(_packet_cells(summary) if any(has_queues) else {}),
            **(_payload_cells(summary) if has_payloads else {}),
            **({"Reward": with_interval(*summary.mean("reward"))} if shows_reward else {}),
            "Violations": number(summary.mean("violations")[0], ".3g"),
            **({"CU violations": number(summary.mean("cu_violations")[0], ".3g")} if limits_cus else {}),
            **{key: number(summary.mean(key)[0], ".3g") for key in costs},
            **({OUTAGE_COLUMN: outage_cell(summary.mean(key)[0] for key in LIMITED)} if shows_outage else {}),
            "Seeds": f"{len(summary.per_seed)}/{summary.seeds}",
            **_iqm_cells(summary, with_iqm),
        }
        for summary in summaries
    ]
    return with_notes(rows, [_note(summary) for summary in summaries])


def _note(summary: Summary) -> str:
    ignored = summary.task.objective_name if summary.mean("ignores_objective")[0] else ""
    return note(ignored, lambda key: summary.mean(key)[0])
