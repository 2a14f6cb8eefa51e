"""The leaderboard's tables and picture of the rate against what is known of the gains."""

import numpy as np
from matplotlib.figure import Figure

from d2d_gym.evaluation.outage import LIMITED
from d2d_gym.evaluation.rate_unit import MBPS
from d2d_gym.evaluation.scores import OUTAGE_COLUMN, half_interval, outage_cell
from d2d_gym.pictures.journal import as_label, line_style
from d2d_gym.support.tables import markdown_table

from .columns import milliseconds
from .partial_csi import AS_PUBLISHED, DROPS, KINDS, table_of
from .results import Result, mean_of, rates_bps, read_task

PICTURE = "figures/rate_against_csi.png"
_KNOWN = {
    "full": "every gain",
    "direct": "to the base station,\nand each group's own",
    "base-station": "to the base station",
    "statistical": "only the means",
}
_WITH_FULL_CSI = {"robust-search": "search", AS_PUBLISHED.label: "oa-stim"}
"""The entries that are the same as others where every gain is known."""
_DRAWN = ("robust-search", "pretrained", "search", "graph-ppo", "oa-stim", "ia-stim", "bipartite")


def _stored() -> dict[str, dict[str, Result]]:
    """Each entry's result under each value of `csi`, the best entry first."""
    full, partial = read_task(table_of("full")), {csi: read_task(table_of(csi)) for csi in KINDS}
    stored = {
        label: {"full": full[_WITH_FULL_CSI.get(label, label)], **{csi: partial[csi][label] for csi in KINDS}}
        for label in partial[KINDS[0]]
    }
    return dict(sorted(stored.items(), key=lambda entry: -sum(each.mean() for each in _rates_bps(entry[1]))))


def _rates_bps(by_csi: dict[str, Result]) -> np.ndarray:
    """[values of `csi`, drops], as means over any training seeds."""
    return np.array([rates_bps(result).mean(axis=0) for result in by_csi.values()])


def _lead_of_oa_stim_bps(stored: dict[str, dict[str, Result]]) -> np.ndarray:
    return _rates_bps(stored["oa-stim"]) - _rates_bps(stored["ia-stim"])


def _rate_cells(rates: np.ndarray, sign: str = "") -> dict[str, str]:
    return {csi: MBPS.text(row.mean(), half_interval(row), sign) for csi, row in zip(_KNOWN, rates, strict=True)}


def _other_cells(result: Result) -> str:
    tuned = [str(value) for key, value in result["runs"][0]["tuned"].items() if key.endswith("_margin_db")]
    has_links = [key for key in LIMITED if result["runs"][0][key] is not None]
    outages = outage_cell(mean_of(result, key) if key in has_links else None for key in LIMITED)
    return outages + (f" at {'; '.join(tuned)} dB" if tuned else "")


def section() -> str:
    stored = _stored()
    rates = [{"QoS Mbit/s": label, **_rate_cells(_rates_bps(by_csi))} for label, by_csi in stored.items()]
    rates.append({"QoS Mbit/s": "oa-stim less ia-stim", **_rate_cells(_lead_of_oa_stim_bps(stored), "+")})
    others = [
        {
            OUTAGE_COLUMN: label,
            **{csi: _other_cells(by_csi[csi]) for csi in KINDS},
            "ms": "; ".join(milliseconds(by_csi[csi]) for csi in KINDS),
        }
        for label, by_csi in stored.items()
    ]
    opening = (
        f"This is `D2DMulticast-v0` under each value of [`csi`](csi.md), on the same {DROPS} drops. The column `full` "
        "is from that task's own table. Under each of the others, `graph-ppo` is one training run of its own."
    )
    outage = (
        "Here are the [outages](csi.md#outage), with the CUs' and the groups' tuned margins, and the time per decision "
        f"under each of the three. Times were taken on: {stored['ia-stim'][KINDS[0]]['timed_on']}."
    )
    picture = f"![QoS rate against what is known of the gains]({PICTURE})"
    return "\n\n".join(["## Partial CSI", opening, markdown_table(rates), picture, outage, markdown_table(others)])


def picture() -> Figure:
    stored, places = _stored(), np.arange(len(_KNOWN))
    figure = Figure(figsize=(7.2, 5.2), layout="constrained")
    rates, lead = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    for rank, label in enumerate(_DRAWN):
        rates.plot(places, _rates_bps(stored[label]).mean(axis=1) / 1e6, label=as_label(label), **line_style(rank))
    rates.set_ylabel("QoS rate (Mbit/s)")
    difference = _lead_of_oa_stim_bps(stored) / 1e6
    lead.axhline(0, color="black", linewidth=0.6)
    halves, style = [half_interval(row) for row in difference], line_style(_DRAWN.index("oa-stim"))
    lead.errorbar(places, difference.mean(axis=1), halves, capsize=3, **style)
    lead.set(xlabel="The gains that are known in a block", ylabel="OA-STIM less\nIA-STIM (Mbit/s)")
    lead.set_xticks(places, [f"{csi}:\n{known}" for csi, known in _KNOWN.items()])
    figure.legend(loc="outside right upper")
    return figure
