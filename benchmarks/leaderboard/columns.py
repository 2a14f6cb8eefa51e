"""How the leaderboard shows a result, for each score that a task can have."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from d2d_gym.evaluation.rate_unit import MBPS
from d2d_gym.evaluation.scores import half_interval, percent, to_thousandths
from d2d_gym.tasks.settings import ON_TIME, RATE, SCORE

from .results import Result, mean_of, measure_of, per_drop, rates_bps, scores_of


def _over_drops(values: np.ndarray) -> tuple[float, float | None]:
    """The mean of [training seeds, drops], and half its interval over the drops."""
    return values.mean(), half_interval(values.mean(axis=0))


def _over_seeds(result: Result, scale: float, digits: int) -> str:
    half = half_interval(scores_of(result).mean(axis=1))
    return "" if half is None else f"± {scale * half:.{digits}f}"


def milliseconds(result: Result) -> str:
    """The time per decision, to two digits."""
    return np.format_float_positional(1e3 * result["decision_time_s"], 2, fractional=False, trim="-")


def _violation_cells(result: Result) -> dict[str, str]:
    return {"Violations": f"{mean_of(result, 'violations'):.3g}", "Of CUs": f"{mean_of(result, 'cu_violations'):.3g}"}


def _rate_cells(result: Result, stored: dict[str, Result], reference: Result) -> dict[str, str]:
    rates = rates_bps(result)
    lowest = [mean_of(result, key) for key in ("cu_rate_p5_bps", "group_rate_p5_bps") if key in result["runs"][0]]
    return {
        "QoS Mbit/s": MBPS.text(*_over_drops(rates)),
        "Over seeds": _over_seeds(result, 1e-6, 1),
        "vs IA-STIM": MBPS.text(*_over_drops(rates - rates_bps(stored["ia-stim"])), "+"),
        "Share": f"{rates.mean() / rates_bps(reference).mean():.1%}",
        **({"5%": "; ".join(f"{bps / 1e6:.2f}" for bps in lowest)} if lowest else {}),
        **({"Rate outage %": percent(mean_of(result, "rate_outage"))} if "rate_outage" in result["runs"][0] else {}),
        **_violation_cells(result),
    }


def fewer_lost(result: Result, reference: Result) -> str:
    """In percent of the reference's losses, with the interval of the paired difference."""
    own, other = (scores_of(each).mean(axis=0) for each in (result, reference))
    lead = (own - other) / (1 - other.mean())
    return percent(lead.mean(), half_interval(lead), "+")


def _packet_cells(result: Result, stored: dict[str, Result], reference: Result) -> dict[str, str]:
    return {
        "On time %": percent(*_over_drops(scores_of(result))),
        "Over seeds": _over_seeds(result, 100, 1),
        "Fewer lost %": fewer_lost(result, reference),
        "Worst group %": percent(mean_of(result, "worst_group_share")),
        "Age ms": f"{1e3 * mean_of(result, 'age_of_information_s'):.0f}",
        "mJ/packet": f"{1e3 * mean_of(result, 'energy_per_packet_j'):.1f}",
        "CUs Mbit/s": f"{mean_of(result, 'cu_rate_bps') / 1e6:.1f}",
        **_violation_cells(result),
    }


def _payload_cells(result: Result, stored: dict[str, Result], reference: Result) -> dict[str, str]:
    scores = scores_of(result)
    return {
        "Score": to_thousandths(*_over_drops(scores)),
        "Over seeds": _over_seeds(result, 1, 3),
        "vs sensing": to_thousandths(*_over_drops(scores - scores_of(stored["sensing"])), "+"),
        "V2I Mbit/s": MBPS.text(*_over_drops(per_drop(result, "v2i_rate_bps"))),
        "Delivered %": percent(*_over_drops(per_drop(result, "delivered_share")), digits=2),
    }


class Columns(NamedTuple):
    cells: Callable[[Result, dict[str, Result], Result], dict[str, str]]
    """A result's cells, given all results of its table and the table's reference."""
    brief: Callable[[float], str]
    """A mean score, as the overview shows it."""
    of_reference: str
    """The words before the name of the table's reference."""


_BY_SCORE = {
    RATE: Columns(_rate_cells, MBPS.text, "shares are of"),
    ON_TIME: Columns(_packet_cells, "{:.1%}".format, "losses are compared with those of"),
    SCORE: Columns(_payload_cells, to_thousandths, "the central reference, which sees every gain, is"),
}


def columns_of(result: Result) -> Columns:
    return _BY_SCORE[measure_of(result)]
