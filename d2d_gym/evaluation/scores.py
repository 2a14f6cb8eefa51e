"""From a policy's measures on each drop to its scores: means, intervals, and its standing beside other policies."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.special import stdtrit

from ..demand.tally import DELAY_PERCENTILES, delay_blocks
from ..tasks.settings import LIMITS, RATE, TaskSettings
from .running import Record

Scores = dict[str, float | None]
OUTAGE_COLUMN = "Outage %: CU; group"
_WITH_INTERVALS = ("v2i_rate_bps", "delivered_share", "geometric_mean_rate_bps", "min_rate_share")


def half_width(samples: np.ndarray) -> np.ndarray:
    """Of Student's 95% interval for the mean over the last axis."""
    count = samples.shape[-1]
    return stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / np.sqrt(count)


def half_interval(samples: np.ndarray) -> float | None:
    """`half_width` of one series, or None for a single sample."""
    return float(half_width(np.asarray(samples))) if len(samples) > 1 else None


def _ratio(record: Record, reference: Record, key: str) -> float | None:
    total = reference.known(key).sum()
    return float(record.known(key).sum() / total) if total > 0 else None


def _estimate(record: Record, key: str, at_upper_end: bool) -> float:
    outage = record.outages.get(key)
    mean, samples = (outage.share, outage.residuals) if outage else (record.mean(key), record.known(key))
    return (mean or 0) + at_upper_end * (half_interval(samples) or 0)


def excess_over_limits(record: Record, settings: TaskSettings, at_upper_end: bool = False) -> dict[str, float]:
    """For each limit that is set, how far its measures pass it, or how far the upper ends of their intervals do."""
    return {
        name: sum(max(_estimate(record, key, at_upper_end) - limit, 0) for key in LIMITS[name])
        for name, limit in settings.score_limits.items()
    }


def means(record: Record, settings: TaskSettings) -> Scores:
    """Over the drops. Percentiles and outages are over the packets, or the links, of all drops together."""
    scores = {key: record.mean(key) for key in record.measures}
    for key, outage in record.outages.items():
        scores[key] = outage.share
        scores[f"{key}_ci95"] = half_interval(outage.residuals) if outage.on.any() else None
    scores |= {f"breaks_{name}": int(excess > 0) for name, excess in excess_over_limits(record, settings).items()}
    for key, percent in DELAY_PERCENTILES.items() if record.delay_counts.any() else ():
        scores[key] = delay_blocks(record.delay_counts, percent) * settings.block_s
    if record.link_rates_bps is not None:
        cus, groups = np.hsplit(record.link_rates_bps, [settings.blocks_from.size.channels])
        for key, rates_bps in ("cu_rate_p5_bps", cus[~np.isnan(cus)]), ("group_rate_p5_bps", groups):
            scores[key] = float(np.percentile(rates_bps, 5)) if rates_bps.size else None
    return scores


def interval_key(key: str) -> str:
    """The name of the half interval of a measure. A unit stays at the end."""
    return f"{key.removesuffix('_bps')}_ci95_bps" if key.endswith("_bps") else f"{key}_ci95"


def summarise(record: Record, ia_stim: Record, best: Record | None, settings: TaskSettings) -> Scores:
    """Ratios are of the task's score, and shares of its aim."""
    difference, key = record.qos_rate_bps - ia_stim.qos_rate_bps, settings.score.key
    scores = means(record, settings) | {
        "qos_rate_ci95_bps": half_interval(record.qos_rate_bps),
        "difference_to_ia_stim_bps": float(difference.mean()),
        "difference_ci95_bps": half_interval(difference),
        "ratio_to_ia_stim": _ratio(record, ia_stim, key),
        "decision_time_s": record.decision_time_s,
        "drops": len(difference),
    }
    if best is not None:
        scores["share"] = _ratio(record, best, settings.aim.key)
    scores["qos_rate_bps_per_hz"] = float(record.qos_rate_bps.mean() / settings.blocks_from.limits.bandwidth_hz)
    if settings.score is not RATE:  # the same packets fall due under every policy, so the same drops have a share
        lead, stem = record.known(key) - ia_stim.known(key), key.removesuffix("_share").removesuffix("_rate_bps")
        unit = "_bps" if key.endswith("_bps") else ""
        scores |= {
            interval_key(key): half_interval(record.known(key)),
            f"{stem}_difference_to_ia_stim{unit}": float(lead.mean()) if lead.size else None,
            f"{stem}_difference_ci95{unit}": half_interval(lead),
        }
    for other in _WITH_INTERVALS if settings.falls_due else ():
        if other in record.measures:
            scores[interval_key(other)] = half_interval(record.measures[other])
    return scores


def number(value: float | None, form: str, scale: float = 1.0) -> str:
    return "" if value is None else format(scale * value, form)


def with_interval(value: float | None, half: float | None, sign: str = "") -> str:
    """A number of any size, with half its interval."""
    return number(value, f"{sign}.4g") + ("" if value is None or half is None else f" ± {half:.2g}")


def to_thousandths(value: float | None, half: float | None = None, sign: str = "") -> str:
    """A score of about 1, with half of any interval."""
    return number(value, f"{sign}.3f") + ("" if half is None else f" ± {half:.3f}")


def percent(share: float | None, half: float | None = None, sign: str = "", digits: int = 1) -> str:
    """In points, with any interval."""
    return number(share, f"{sign}.{digits}f", 100) + ("" if half is None else f" ± {100 * half:.{digits}f}")


def outage_cell(shares: Iterable[float | None]) -> str:
    """The outages of the CUs and of the groups, with a dash where no link was on."""
    return "; ".join(percent(share) or "-" for share in shares)


def note(ignored_objective: str, score_of: Callable[[str], float | None]) -> str:
    """What a table says of a policy that is made for another objective, or breaks a limit."""
    notes = [f"does not optimise {ignored_objective}"] if ignored_objective else []
    return "; ".join(notes + [f"breaks {name}" for name in LIMITS if score_of(f"breaks_{name}")])


def with_notes(rows: list[dict[str, str]], notes: Sequence[str]) -> list[dict[str, str]]:
    """A table's rows, with a column for their notes if any row has one."""
    return [row | {"Note": text} for row, text in zip(rows, notes, strict=True)] if any(notes) else rows
