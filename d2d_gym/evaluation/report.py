"""Scores of several policies on the same drops, as a table, JSON or CSV."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import stdtrit

from ..support.tables import csv_text, markdown_table
from ..tasks.settings import TaskSettings
from .running import Record

Scores = dict[str, float | None]


def half_width(samples: np.ndarray) -> np.ndarray:
    """Of Student's 95% interval for the mean over the last axis."""
    count = samples.shape[-1]
    return stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / np.sqrt(count)


def half_interval(samples: np.ndarray) -> float | None:
    """`half_width` of one series, or None for a single sample."""
    return float(half_width(np.asarray(samples))) if len(samples) > 1 else None


def _ratio(record: Record, reference: Record) -> float | None:
    total = reference.qos_rate_bps.sum()
    return float(record.qos_rate_bps.sum() / total) if total > 0 else None


def summarise(record: Record, ia_stim: Record, best: Record | None = None) -> Scores:
    difference = record.qos_rate_bps - ia_stim.qos_rate_bps
    scores: Scores = {key: float(values.mean()) for key, values in record.measures.items()}
    scores |= {
        "qos_rate_ci95_bps": half_interval(record.qos_rate_bps),
        "difference_to_ia_stim_bps": float(difference.mean()),
        "difference_ci95_bps": half_interval(difference),
        "ratio_to_ia_stim": _ratio(record, ia_stim),
        "decision_time_s": record.decision_time_s,
        "drops": len(difference),
    }
    return scores if best is None else scores | {"share": _ratio(record, best)}


def mbps(mean_bps: float | None, half_bps: float | None = None, sign: str = "") -> str:
    if mean_bps is None:
        return ""
    digits = ".1f" if mean_bps == 0 or abs(mean_bps) >= 1e6 else ".2g"
    return f"{mean_bps / 1e6:{sign}{digits}}" + ("" if half_bps is None else f" ± {half_bps / 1e6:{digits}}")


def number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


class Report(Mapping[str, Scores]):
    """`report[policy][measure]` is a mean per block. docs/evaluation.md lists the measures."""

    def __init__(
        self, records: Mapping[str, Record], ia_stim: Record, best: tuple[str, Record] | None, settings: TaskSettings
    ) -> None:
        self._scores = {name: summarise(record, ia_stim, best and best[1]) for name, record in records.items()}
        self._best, self._show_reward = best and best[0], not settings.rewards_qos_rate
        self._score = "Weighted Mbit/s" if settings.weighted else "QoS Mbit/s"
        self.per_drop_bps = {name: record.qos_rate_bps for name, record in records.items()}
        """Each policy's QoS rate on each drop, for tests and plots of your own."""

    def __getitem__(self, policy: str) -> Scores:
        return self._scores[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)

    def __str__(self) -> str:
        """A Markdown table. Rates are in Mbit/s."""
        rows = [
            {
                "Policy": name,
                self._score: mbps(row["qos_rate_bps"], row["qos_rate_ci95_bps"]),
                "vs IA-STIM": mbps(row["difference_to_ia_stim_bps"], row["difference_ci95_bps"], "+"),
                "Ratio": number(row["ratio_to_ia_stim"], ".3f"),
                **({f"Of {self._best}": number(row["share"], ".1%")} if self._best else {}),
                **({"Reward": number(row["reward"], ".4g")} if self._show_reward else {}),
                "Violations": number(row["violations"], ".3g"),
                "Served": number(row["groups_served"], ".1f"),
                "CUs + groups": f"{mbps(row['cu_rate_bps'])} + {mbps(row['group_rate_bps'])}",
                "Jain": number(row["fairness"], ".2f"),
                "ms": f"{1e3 * (row['decision_time_s'] or 0):.3f}",
            }
            for name, row in self.items()
        ]
        return markdown_table(rows)

    def __repr__(self) -> str:
        return str(self)

    def _repr_markdown_(self) -> str:
        return str(self)

    def to_json(self) -> str:
        return json.dumps(self._scores, indent=2, allow_nan=False)

    def to_csv(self) -> str:
        return csv_text([{"policy": name, **row} for name, row in self.items()])
