"""The leaderboard's cells for packets, and its table and picture of the share on time against the load."""

import numpy as np
from matplotlib.figure import Figure

from d2d_gym.evaluation.scores import half_interval, percent
from d2d_gym.pictures.journal import as_label, line_style
from d2d_gym.support.tables import markdown_table

from .results import Result, mean_of, on_time_shares, read_task
from .traffic import AT_EVERY_LOAD, DROPS, LOADS

PICTURE = "figures/on_time_against_load.png"


def fewer_lost(result: Result, reference: Result) -> str:
    """In percent of the reference's losses, with the interval of the paired difference."""
    own, other = (on_time_shares(each).mean(axis=0) for each in (result, reference))
    lead = (own - other) / (1 - other.mean())
    return percent(lead.mean(), half_interval(lead), "+")


def packet_cells(result: Result, reference: Result) -> dict[str, str]:
    shares = on_time_shares(result)
    over_seeds = half_interval(shares.mean(axis=1))
    return {
        "On time %": percent(shares.mean(), half_interval(shares.mean(axis=0))),
        "Over seeds": "" if over_seeds is None else f"± {100 * over_seeds:.1f}",
        "Fewer lost %": fewer_lost(result, reference),
        "Worst group %": percent(mean_of(result, "worst_group_share")),
        "Age ms": f"{1e3 * mean_of(result, 'age_of_information_s'):.0f}",
        "mJ/packet": f"{1e3 * mean_of(result, 'energy_per_packet_j'):.1f}",
        "CUs Mbit/s": f"{mean_of(result, 'cu_rate_bps') / 1e6:.1f}",
    }


def _stored() -> list[dict[str, Result]]:
    return [read_task(table) for table in LOADS.values()]


def _curves(stored: list[dict[str, Result]]) -> dict[str, np.ndarray]:
    curves = {
        entry.label: np.array([on_time_shares(at[entry.label]).mean() for at in stored]) for entry in AT_EVERY_LOAD
    }
    return dict(sorted(curves.items(), key=lambda curve: -curve[1].mean()))


def section() -> str:
    heads, stored = list(map(str, LOADS)), _stored()
    rows = [
        {"Policy": label, **dict(zip(heads, map(percent, curve), strict=True))}
        for label, curve in _curves(stored).items()
    ]
    leads = [fewer_lost(at["pretrained"], at["demand-aware"]) for at in stored]
    rows.append({"Policy": "pretrained loses fewer than demand-aware, in %", **dict(zip(heads, leads, strict=True))})
    opening = (
        f"The percentage of packets on time at each `arrival_probability`, on {DROPS} drops. `demand-aware` is tuned "
        "for each load, and each agent has the same weights at all. Stock PPO was trained at 0.35."
    )
    picture = f"![Share on time against load]({PICTURE})"
    return "\n\n".join(["## Traffic at other loads", opening, markdown_table(rows), picture])


def picture() -> Figure:
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    axes = figure.subplots()
    for rank, (label, curve) in enumerate(_curves(_stored()).items()):
        axes.plot(list(LOADS), 100 * curve, label=as_label(label), **line_style(rank))
    axes.set(xlabel="Probability that a group gets a packet in a block", ylabel="Packets on time (%)", ylim=(0, 100))
    axes.set_xticks(list(LOADS))
    figure.legend(loc="outside right upper")
    return figure
