"""The CUs' rate against the groups' as `cu_weight` varies, with the paper's schemes as points.

`python benchmarks/tradeoff.py` prints the table of docs/per-link.md and draws its figure.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure

from d2d_baselines import evaluate
from d2d_gym.evaluation.scores import Scores
from d2d_gym.pictures.journal import COLOURS, journal_style, save_figure
from d2d_gym.support.tables import markdown_table
from d2d_gym.support.threads import usable_cores

CU_WEIGHTS = (0, 1, 1.25, 1.5, 2, 2.5, 3, 4, 16)
SCHEMES = {
    "ia-stim": "left",
    "oa-stim": "right",
    "corner-search": "right",
    "bipartite": "right",
    "greedy": "right",
    "cellular-only": "right",
}
"""Each with the end of its label that faces its point."""
_FRONTIER, _PAPER = COLOURS[:2]

Point = tuple[float, float]


def in_mbps(scores: Scores) -> Point:
    return (scores["cu_rate_bps"] or 0) / 1e6, (scores["group_rate_bps"] or 0) / 1e6


def draw(frontier: dict[float, Point], schemes: dict[str, Point], path: Path) -> None:
    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(*zip(*frontier.values(), strict=True), "o-", color=_FRONTIER, label="search, at each cu_weight")
    axes.plot(*zip(*schemes.values(), strict=True), "s", color=_PAPER, label="the paper's schemes")
    for weight, point in frontier.items():
        axes.annotate(f"{weight:g}", point, (4, 5), textcoords="offset points", color=_FRONTIER)
    for name, point in schemes.items():
        offset = 7 if SCHEMES[name] == "left" else -7, 0
        axes.annotate(name, point, offset, textcoords="offset points", color=_PAPER, ha=SCHEMES[name], va="center")
    axes.set(xlabel="Rate of the 5 CUs (Mbit/s)", ylabel="Rate of the groups (Mbit/s)", xlim=(0, 66), ylim=(-4, 165))
    axes.legend(loc="lower left")
    save_figure(figure, path, dpi=170)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--drops", type=int, default=200, help="held-out drops of the default cell")
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/figures/tradeoff.png"), help="a .png or .pdf")
    arguments = parser.parse_args()

    with ThreadPoolExecutor(usable_cores()) as pool:
        reports = pool.map(lambda weight: evaluate("search", drops=arguments.drops, cu_weight=weight), CU_WEIGHTS)
    frontier = {weight: in_mbps(report["search"]) for weight, report in zip(CU_WEIGHTS, reports, strict=True)}
    schemes = {name: in_mbps(scores) for name, scores in evaluate(list(SCHEMES), drops=arguments.drops).items()}
    points = {f"search, CU weight {weight:g}": point for weight, point in frontier.items()}
    rows = [
        {"Policy": name, "CUs": f"{cus:.1f}", "Groups": f"{groups:.1f}", "Together": f"{cus + groups:.1f}"}
        for name, (cus, groups) in (points | schemes).items()
    ]
    print(markdown_table(rows))
    with journal_style():
        draw(frontier, schemes, arguments.output)


if __name__ == "__main__":
    main()
