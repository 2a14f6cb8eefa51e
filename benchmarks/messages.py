"""The QoS rate against the numbers that an agent sends in a block, from none to central knowledge.

`python -m benchmarks.messages` prints the table of docs/messages.md and draws its figure.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_baselines.comparison import ready
from d2d_baselines.policy_names import resolve
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.pictures.journal import journal_style, line_style, save_figure
from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.catalogue import settings_for

from .leaderboard.entries import MULTI_AGENT, MULTI_CELL
from .leaderboard.multi_cell import SELFISH
from .leaderboard.protocol import TABLES
from .leaderboard.results import mean_of, read_task

PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "messages.png"


class Panel(NamedTuple):
    title: str
    env_id: str
    table: str
    """The leaderboard's table for no messages, which has the two ends of the curves."""
    curves: list[tuple[str, int]]
    """Each policy with its number of neighbours."""
    rounds: tuple[int, ...]


PANELS = [
    Panel(
        "An agent per group",
        MULTI_AGENT,
        MULTI_AGENT,
        [("pretrained", 19), ("pretrained", 8), ("pretrained", 4), ("iterated-pricing", 8)],
        (1, 2, 3, 6),
    ),
    Panel("An agent per cell", SELFISH, MULTI_CELL, [("pretrained", 6), ("iterated-pricing", 6)], (1, 2, 3)),
]


class Point(NamedTuple):
    numbers: int
    rate_mbps: float
    violations: float


def numbers_per_round(policy: str, panel: Panel) -> int:
    """The GNN sends three for each link and channel. Pricing sends three for each group, and two for each CU."""
    settings = settings_for(panel.env_id, {})
    cus, groups = (settings.channels, settings.groups) if settings.agents == "cells" else (0, 1)
    return 3 * settings.channels * (groups + bool(cus)) if policy == "pretrained" else 3 * groups + 2 * cus


def curve(policy: str, neighbours: int, panel: Panel) -> Iterator[Point]:
    for rounds in panel.rounds:
        settings = settings_for(panel.env_id, {"message_neighbours": neighbours, "message_rounds": rounds})
        record = run(ready(resolve(policy), settings), settings, held_out_seeds(0, TABLES[panel.table].drops))
        rate_bps, violations = record.qos_rate_bps.mean(), record.measures["violations"].mean()
        yield Point(rounds * numbers_per_round(policy, panel), rate_bps / 1e6, violations)


def draw(axes: Axes, panel: Panel, curves: dict[str, list[Point]]) -> None:
    stored, (_, central) = read_task(panel.table), TABLES[panel.table].reference
    silent, ia_stim, best = (
        mean_of(stored[label], "qos_rate_bps") / 1e6 for label in ("pretrained", "ia-stim", central)
    )
    settings = settings_for(panel.env_id, {})
    channels, senders, listeners = settings.size.shape
    gains_heard = channels * senders * (settings.cells_per_drop * listeners if settings.cells else settings.size.slots)
    for index, (label, points) in enumerate(curves.items()):
        numbers, rates, _ = zip(*points, strict=True)
        axes.plot(numbers, rates, label=label, **line_style(index))
    axes.plot(0, silent, "kx", label="pretrained, no messages")
    axes.plot(gains_heard, best, "k*", markersize=7, label=f"{central}, every gain reported")
    axes.axhline(ia_stim, color="grey", linestyle=":", label="IA-STIM")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set(title=panel.title, xlabel="Numbers sent per agent per block", ylabel="QoS rate per cell (Mbit/s)")
    axes.set_xlim(-0.3, 2 * gains_heard)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2))


def main() -> None:
    measured, rows = [], []
    for panel in PANELS:
        curves = {f"{name}, {count} neighbours": list(curve(name, count, panel)) for name, count in panel.curves}
        measured.append(curves)
        for label, points in curves.items():
            cells = {
                rounds: f"{point.rate_mbps:.1f} ({point.violations:.2f})"
                for rounds, point in zip(panel.rounds, points, strict=True)
            }
            rows.append(
                {"Task": panel.title, "Policy": label} | {f"R = {r}": cells.get(r, "") for r in PANELS[0].rounds}
            )
    print(markdown_table(rows))
    with journal_style():
        figure = Figure(figsize=(7.2, 4.2))
        for axes, panel, curves in zip(figure.subplots(1, len(PANELS)), PANELS, measured, strict=True):
            draw(axes, panel, curves)
        save_figure(figure, PICTURE, dpi=170)


if __name__ == "__main__":
    main()
