"""docs/leaderboard.md and its picture, from the stored results."""

import re
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_gym.pictures.journal import COLOURS, as_label, journal_style, save_figure
from d2d_gym.support.tables import markdown_table

from . import long_term_page, overview, partial_csi_page, settings_table, traffic_page
from .columns import columns_of, milliseconds
from .entries import DEFAULT, OPTIMAL, Board
from .protocol import TABLES
from .results import Result, mean_of, rates_bps, read_task, scores_of

DOCS = Path(__file__).parents[2] / "docs"
PICTURE = "figures/rate_against_time.png"


def _mark(result: Result, ia_stim: Result) -> str:
    return "" if result.get("timed_on") == ia_stim["timed_on"] else "†"


def _processors(stored: dict[str, Result]) -> str:
    usual = stored["ia-stim"]["timed_on"]
    others = " or ".join(sorted({result.get("timed_on", "another processor") for result in stored.values()} - {usual}))
    return f"Times were taken on: {usual}." + (f" Those with a †: {others}." if others else "")


def _row(result: Result, stored: dict[str, Result], reference: Result) -> dict[str, str]:
    seconds, steps = mean_of(result, "seconds"), mean_of(result, "steps")
    cost = [f"{steps:,.0f} steps"] * (steps > 0) + [f"{seconds / 60:.1f} min"] * (seconds > 0)
    return {
        "Policy": result["label"],
        **columns_of(result).cells(result, stored, reference),
        "ms": milliseconds(result) + _mark(result, stored["ia-stim"]),
        "Training": ", ".join(cost),
    }


def _table(shown: list[Result], stored: dict[str, Result], reference: Result) -> tuple[str, list[str]]:
    """And the paragraphs on its entries' tuned options."""
    ranked = sorted(shown, key=lambda result: -scores_of(result).mean())
    rows = [_row(result, stored, reference) for result in ranked]
    return markdown_table(rows), _tuned_options(ranked)


def _tuned_options(ranked: list[Result]) -> list[str]:
    tuned = [
        f"- {result['label']}: `{','.join(f'{key}={value}' for key, value in options.items()).replace(' ', '')}`"
        for result in ranked
        if (options := result["runs"][0]["tuned"])
    ]
    return ["The tuned options:", "\n".join(tuned)] if tuned else []


def _sections(env_id: str, board: Board) -> tuple[str, list[str]]:
    """The task's own section, and its paragraphs among the ablations."""
    stored, (reference_id, reference_label) = read_task(env_id), board.reference
    ablations = {entry.label for entry in board.entries if entry.ablation}
    reference = read_task(reference_id)[reference_label]
    table, tuned = _table([stored[label] for label in stored if label not in ablations], stored, reference)
    against = columns_of(reference).of_reference
    parts = [f"## {env_id}", f"{board.drops} drops; {against} `{reference_label}`. {board.note}", table]
    parts.append(_processors(stored))
    if "optimal" in stored:
        closed = board.drops - len(stored["optimal"].get("open_gaps", ()))
        parts[1] += f" `{OPTIMAL.policy}` proved itself within 0.1% on {closed} of the drops."
    if env_id == DEFAULT:
        parts.append(f"![QoS rate against decision time]({PICTURE})")
    below = []
    if variants := [stored[label] for label in stored if label in ablations]:
        their_table, their_options = _table(variants, stored, reference)
        below = [f"### On {env_id}", their_table, *their_options]
    return "\n\n".join(parts + tuned), below


def text() -> str:
    protocol = Path(__file__).with_name("protocol.md").read_text(encoding="utf-8").strip()
    (first, *others), ablations = zip(*(_sections(*item) for item in TABLES.items()), strict=True)
    parts = ["# Leaderboard", overview.section(), protocol, first, settings_table.section(), *others]
    parts += [partial_csi_page.section(), long_term_page.section(), traffic_page.section(), "## Ablations"]
    parts += [
        "Each row is an entry from above with one part changed or removed, on the same drops. The rows with no search "
        "keep the power control. On a static task, the network alone has only the repair that QoS needs."
    ]
    return "\n\n".join(chain(parts, *ablations)) + "\n"


def picture() -> Figure:
    """Points are numbered by rank, since several lie too close for names."""
    stored = read_task(DEFAULT)
    ranked = sorted(stored.values(), key=lambda result: -rates_bps(result).mean())
    shown = [result for result in ranked if not re.search("untrained|^graph($|,)", result["label"])]
    figure = Figure(figsize=(7.2, 4.5), layout="constrained")
    axes = figure.subplots()
    points = {result["label"]: (1e3 * result["decision_time_s"], rates_bps(result).mean() / 1e6) for result in shown}
    searches = sorted(point for label, point in points.items() if label.startswith("search"))
    axes.plot(*zip(*searches, strict=True), color=COLOURS[2])
    for rank, result in enumerate(shown, 1):
        label = result["label"]
        learned = len(result["runs"]) > 1 or label.startswith("pretrained")
        marker, colour = ("o", 1) if learned else ("D", 2) if label.startswith(("search", "opt")) else ("s", 0)
        legend = f"{rank}  {label}{_mark(result, stored['ia-stim'])}"
        axes.plot(*points[label], marker, color=COLOURS[colour], label=as_label(legend))
    figure.legend(loc="outside right upper")
    axes.axhline(points["optimal"][1], color="grey", linestyle=":", linewidth=1)
    axes.set(xscale="log", xlabel="Time per decision, batched, on one core (ms)", ylabel="QoS rate (Mbit/s)")
    axes.set_title(f"{DEFAULT}: agents (circles), solvers (diamonds) and heuristics (squares)")
    figure.draw_without_rendering()
    _number(axes, list(points.values()))
    return figure


def _number(axes: Axes, points: list[tuple[float, float]]) -> None:
    """Put each point's number on the side that is farthest from all points and earlier numbers."""
    taken, sides = list(axes.transData.transform(points)), np.array([(12, 0), (-12, 0), (0, 10), (0, -11), (10, -9)])
    for rank, point in enumerate(points, 1):
        spots = taken[rank - 1] + sides
        others = np.delete(taken, rank - 1, axis=0)
        spot = spots[np.linalg.norm(spots[:, None] - others, axis=-1).min(axis=1).clip(max=30).argmax()]
        taken.append(spot)
        x, y = axes.transData.inverted().transform(spot)
        axes.annotate(str(rank), point, (x, y), ha="center", va="center", size=8)


def write() -> None:
    (DOCS / "leaderboard.md").write_text(text(), encoding="utf-8")
    with journal_style():
        save_figure(picture(), DOCS / PICTURE, dpi=180)
        for part in partial_csi_page, traffic_page:
            save_figure(part.picture(), DOCS / part.PICTURE, dpi=180)
