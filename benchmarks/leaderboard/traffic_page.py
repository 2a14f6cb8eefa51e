"""The leaderboard's table and picture of the share on time against the load."""

import numpy as np
from matplotlib.figure import Figure

from d2d_gym.evaluation.scores import percent
from d2d_gym.pictures.journal import as_label, line_style
from d2d_gym.support.tables import markdown_table

from .columns import fewer_lost
from .results import Result, read_task, scores_of
from .traffic import AT_EVERY_LOAD, DROPS, LOADS

PICTURE = "figures/on_time_against_load.png"


def _stored() -> list[dict[str, Result]]:
    return [read_task(table) for table in LOADS.values()]


def _curves(stored: list[dict[str, Result]]) -> dict[str, np.ndarray]:
    curves = {entry.label: np.array([scores_of(at[entry.label]).mean() for at in stored]) for entry in AT_EVERY_LOAD}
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
