"""Scores of several policies on the same drops, as tables and plots."""

import json
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..demand.users import demands_measures
from ..errors import InputError, known_name
from ..support.tables import csv_text, latex_table, markdown_table
from ..tasks.settings import RATE, TaskSettings
from .outage import LIMITED
from .per_link import MAX_LINK_ROWS, MAX_RECEIVER_VALUES, LinkResults, link_table
from .rate_unit import RateUnit, rate_unit
from .running import Record
from .scores import (
    OUTAGE_COLUMN,
    Scores,
    note,
    number,
    outage_cell,
    percent,
    summarise,
    to_thousandths,
    with_interval,
    with_notes,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Report(Mapping[str, Scores]):
    """`report[policy][measure]` is a mean over the drops. docs/evaluation.md lists the measures."""

    def __init__(
        self,
        records: Mapping[str, Record],
        ia_stim: Record,
        best: tuple[str, Record] | None,
        settings: TaskSettings,
        ignoring_objective: Collection[str] = (),
    ) -> None:
        self._settings, self._ia_stim = settings, ia_stim
        self._records, self._bandwidth_hz = records, float(settings.blocks_from.limits.bandwidth_hz)
        self._scores = {
            name: summarise(record, ia_stim, best and best[1], settings)
            | {"ignores_objective": int(name in ignoring_objective)}
            for name, record in records.items()
        }
        self._best, self._show_reward = best and best[0], not settings.rewards_score
        self._axes = ("drop", "cell", "block") if settings.cells else ("drop", "block")
        self._score = "Weighted" if settings.weighted else "QoS"
        self.per_drop_bps = {name: record.qos_rate_bps for name, record in records.items()}
        """Each policy's QoS rate in bit/s on each drop, `[drops]`, for tests and plots of your own."""

    def __getitem__(self, policy: str) -> Scores:
        return self._scores[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)

    def _rows(self, unit: str) -> list[dict[str, str]]:
        rate = rate_unit(unit, self._bandwidth_hz)
        rows = [
            {
                "Policy": str(name),
                **self._row(row, rate),
                **{key: number(row[key], ".3g") for key in self._settings.reported_costs},
                **self._failures(row),
                "ms": number(row["decision_time_s"], ".3f", 1e3),
            }
            for name, row in self.items()
        ]
        objective = self._settings.objective_name
        notes = [note(objective if row["ignores_objective"] else "", row.get) for row in self.values()]
        return with_notes(rows, notes)

    def _failures(self, row: Scores) -> dict[str, str]:
        columns = {}
        if self._settings.max_cu_violations is not None:
            columns["CU violations"] = number(row["cu_violations"], ".3g")
        if self._settings.reports_outage:
            columns[OUTAGE_COLUMN] = outage_cell(row[key] for key in LIMITED)
        if "rate_outage" in row:
            columns["Rate outage %"] = percent(row["rate_outage"])
        return columns

    @property
    def has_score(self) -> bool:
        """Whether any drop has the task's score. With packets, one has it only if a packet fell due."""
        return self._ia_stim.mean(self._settings.score.key) is not None

    def why_empty(self) -> Iterator[str]:
        """A sentence for each reason that a measure is missing, or is from only some of the drops."""
        drops, scored = len(self._ia_stim.qos_rate_bps), len(self._ia_stim.known(self._settings.score.key))
        remedy = "raise episode_blocks, or the load"
        if not scored:
            reason = self._settings.why_no_score(self._ia_stim.blocks) or f"no packet fell due; {remedy}"
            yield f"there is no score: {reason}"
            return
        if scored < drops:
            yield f"the score is from {scored} of {drops} drops, since no packet fell due in the others; {remedy}"
        if self._settings.payload_bytes and (blocks := self._ia_stim.blocks) < self._settings.episode_blocks:
            yield f"only {blocks} blocks were played, so payloads that were not yet due count as missed"
        first = next(iter(self.values()))
        ratios = {} if self._settings.payload_bytes else {"ratio_to_ia_stim": "ia-stim"}  # that score is often below 0
        for key, reference in (ratios | {"share": self._best}).items():
            if key in first and first[key] is None:
                yield f"{reference} scored 0 or less, so no ratio to it is given"
        for name, row in self.items():
            if row.get("median_delay_s", 0) is None:
                yield f"{name} delivered no packet on time, so it has no delays"

    def _row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        if self._settings.demand:
            return self._demand_row(row, rate)
        if self._settings.payload_bytes:
            return self._payload_row(row, rate)
        if self._settings.traffic:
            return self._packet_row(row, rate)
        if self._settings.long_term:
            return self._long_term_row(row, rate)
        return self._network_row(row, rate) if self._settings.cells else self._rate_row(row, rate)

    def _demand_row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        return {
            "Reward": with_interval(row["reward"], row["reward_ci95"]),
            "vs IA-STIM": with_interval(row["reward_difference_to_ia_stim"], row["reward_difference_ci95"], "+"),
            **self._standing(row),
            **{key: number(row[key], ".4g") for key in demands_measures(self._ia_stim.measures)},
            f"{self._score} {rate.label}": rate.text(row["qos_rate_bps"], row["qos_rate_ci95_bps"]),
            "Violations": number(row["violations"], ".3g"),
        }

    def _standing(self, row: Scores) -> dict[str, str]:
        return {
            **({f"Of {self._best}": number(row["share"], ".1%")} if self._best else {}),
            **({"Reward": number(row["reward"], ".4g")} if self._show_reward else {}),
        }

    def _rate_row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        return {
            f"{self._score} {rate.label}": rate.text(row["qos_rate_bps"], row["qos_rate_ci95_bps"]),
            "vs IA-STIM": rate.text(row["difference_to_ia_stim_bps"], row["difference_ci95_bps"], "+"),
            "Ratio": number(row["ratio_to_ia_stim"], ".3f"),
            **self._standing(row),
            "Violations": number(row["violations"], ".3g"),
            "Served": number(row["groups_served"], ".1f"),
            "CUs + groups": f"{rate.text(row['cu_rate_bps'])} + {rate.text(row['group_rate_bps'])}",
            "Jain": number(row["fairness"], ".2f"),
        }

    def _network_row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        (score, shown), *others = self._rate_row(row, rate).items()
        return {
            f"{score} per cell": shown,
            **{key: cell for key, cell in others if key != "Jain"},
            "CU violations": number(row["cu_violations"], ".3g"),
            "5%: CU; group": _percentiles(row, rate),
        }

    def _long_term_row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        """The ratio is that of the column before it, which is the score."""
        per_cell = " per cell" if self._settings.cells else ""
        total = {f"{self._score} {rate.label}{per_cell}": rate.text(row["qos_rate_bps"], row["qos_rate_ci95_bps"])}
        geometric = rate.of_a_link.text(row["geometric_mean_rate_bps"], row["geometric_mean_rate_ci95_bps"])
        fair = {f"Geometric mean {rate.label}": geometric}
        score, other = (total, fair) if self._settings.score is RATE else (fair, total)
        owed = {}
        if "min_rate_share" in row:
            owed["Got their rate %"] = percent(row["min_rate_share"], row["min_rate_share_ci95"])
        return {
            **score,
            "Ratio": number(row["ratio_to_ia_stim"], ".3f"),
            **self._standing(row),
            **other,
            **owed,
            "5%: CU; group": _percentiles(row, rate),
            "Jain of means": number(row["long_term_jain_index"], ".2f"),
            "Violations": number(row["violations"], ".3g"),
        }

    def _payload_row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        return {
            "Score": to_thousandths(row["score"], row["score_ci95"]),
            "vs IA-STIM": to_thousandths(row["score_difference_to_ia_stim"], row["score_difference_ci95"], "+"),
            **self._standing(row),
            f"V2I {rate.label}": rate.text(row["v2i_rate_bps"], row["v2i_rate_ci95_bps"]),
            "Delivered %": percent(row["delivered_share"], row["delivered_share_ci95"], digits=2),
        }

    def _packet_row(self, row: Scores, rate: RateUnit) -> dict[str, str]:
        delays = (number(row[key], ".4g", 1e3) for key in ("median_delay_s", "p99_delay_s"))
        return {
            "On time %": percent(row["on_time_share"], row["on_time_share_ci95"]),
            "vs IA-STIM": percent(row["on_time_difference_to_ia_stim"], row["on_time_difference_ci95"], "+"),
            **self._standing(row),
            "Worst group %": percent(row["worst_group_share"]),
            "Delay ms: median; 99%": "; ".join(filter(None, delays)),
            "Age ms": number(row["age_of_information_s"], ".1f", 1e3),
            "mJ/packet": number(row["energy_per_packet_j"], ".3g", 1e3),
            f"CUs {rate.label}": rate.text(row["cu_rate_bps"]),
            "CU violations": number(row["cu_violations"], ".3g"),
        }

    def to_markdown(self, unit: str = "Mbit/s") -> str:
        """The table that printing shows, with rates in "Mbit/s" or "bit/s/Hz"."""
        return markdown_table(self._rows(unit))

    def to_latex(self, unit: str = "Mbit/s") -> str:
        """The same table as a `tabular`, which needs no package."""
        return latex_table(self._rows(unit))

    def __str__(self) -> str:
        return self.to_markdown()

    def __repr__(self) -> str:
        return str(self)

    def _repr_markdown_(self) -> str:
        return str(self)

    def to_json(self) -> str:
        """Every measure of every policy, by label. Rates are in bit/s."""
        return json.dumps(self._scores, indent=2, allow_nan=False)

    def to_csv(self) -> str:
        """The same, with a row per policy."""
        return csv_text([{"policy": name, **row} for name, row in self.items()])

    def per_drop(self) -> "DataFrame":
        """A row per policy and drop, with each measure's mean over the drop's blocks."""
        import pandas as pd  # slow to import, and few callers need it

        tables = [
            pd.DataFrame({"policy": name, "drop": range(len(record.qos_rate_bps)), **record.measures})
            for name, record in self._records.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        return table.assign(qos_rate_bps_per_hz=table["qos_rate_bps"] / self._bandwidth_hz)

    def per_cell(self) -> "DataFrame":
        """With several cells, a row per policy, drop and cell, with each measure's mean over the drop's blocks."""
        import pandas as pd

        if "cell" not in self._axes:
            raise InputError("per_cell is for a task with cells; with one cell, use per_drop")
        tables = []
        for name, record in self._records.items():
            drop, cell = np.divmod(np.arange(record.cells["reward"].size), record.cells["reward"].shape[1])
            measures = {key: values.ravel() for key, values in record.cells.items()}
            tables.append(pd.DataFrame({"policy": name, "drop": drop, "cell": cell, **measures}))
        return pd.concat(tables, ignore_index=True)

    def per_link(self) -> "DataFrame":
        """A row per policy, drop, any cell, block and link, with its channel, power, SINR and rate.

        With the setting `receiver_sinr`, or with payloads, each receiver's SINR has a column too.
        """
        import pandas as pd

        tables = [link_table(links, self._bandwidth_hz, self._axes, policy=name) for name, links in self._links()]
        return pd.concat(tables, ignore_index=True)

    def plot_cdf(
        self, measure: Literal["sinr", "rate"], path: str | Path | None = None, unit: str = "Mbit/s"
    ) -> "Figure":
        """Each policy's distribution of "sinr" or "rate" over links and blocks; also saved, if `path` is given.

        Every link counts: one that is off has an SINR of -∞, and one that is not served a rate of 0. A group with a
        payload counts until it has delivered.
        """
        from ..pictures.cdf import cdf_figure
        from ..pictures.journal import save_figure

        of_sinr, rate = known_name("measure", measure, ("sinr", "rate")) == "sinr", rate_unit(unit, self._bandwidth_hz)
        panels: dict[str, dict[str, np.ndarray]] = {"Groups": {}, "CUs": {}}
        for name, links in self._links():
            with np.errstate(divide="ignore"):
                values = 10 * np.log10(links.sinr) if of_sinr else links.rate_bps * links.served / rate.bps
            panels["Groups"][name] = values[~links.is_cu & ~links.delivered]
            panels["CUs"][name] = values[links.is_cu & links.exists]
        shown = {kind: samples for kind, samples in panels.items() if any(map(len, samples.values()))}
        figure = cdf_figure(shown, "SINR (dB)" if of_sinr else f"Rate per link ({rate.label})")
        if path is not None:
            save_figure(figure, path)
        return figure

    def _links(self) -> Iterator[tuple[str, LinkResults]]:
        for name, record in self._records.items():
            if record.links is None:
                raise too_many_links()
            yield str(name), record.links


def _percentiles(row: Scores, rate: RateUnit) -> str:
    return "; ".join(rate.text(row[key]) or "-" for key in ("cu_rate_p5_bps", "group_rate_p5_bps"))


def too_many_links() -> InputError:
    return InputError(
        f"results per link are kept for up to {MAX_LINK_ROWS:,} links in all blocks, and "
        f"{MAX_RECEIVER_VALUES:,} values in any columns per receiver; use fewer drops"
    )
