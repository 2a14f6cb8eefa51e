"""The CUs' rate against the groups' as `cu_weight` varies, with the paper's schemes as points.

`python benchmarks/tradeoff.py` prints the table of docs/per-link.md and draws its figure.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from d2d_baselines import evaluate
from d2d_gym.evaluation.report import Scores
from d2d_gym.support.tables import markdown_table

CU_WEIGHTS = (0, 0.5, 0.9, 1, 1.1, 1.25, 1.5, 2, 4, 16)
SCHEMES = {
    "ia-stim": (-8, -4),
    "oa-stim": (-8, 2),
    "corner-search": (-8, -6),
    "bipartite": (-8, -4),
    "greedy": (-8, -4),
    "cellular-only": (-8, 2),
}
"""Each with the offset of its label, in points."""
_FRONTIER, _PAPER = "#0072b2", "#d55e00"

Point = tuple[float, float]


def in_mbps(scores: Scores) -> Point:
    return (scores["cu_rate_bps"] or 0) / 1e6, (scores["group_rate_bps"] or 0) / 1e6


def draw(frontier: dict[float, Point], schemes: dict[str, Point], path: Path) -> None:
    figure = Figure(figsize=(7, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(*zip(*frontier.values(), strict=True), "o-", color=_FRONTIER, label="search, at each cu_weight")
    axes.plot(*zip(*schemes.values(), strict=True), "s", color=_PAPER, label="the paper's schemes")
    for weight, point in frontier.items():
        axes.annotate(f"{weight:g}", point, (4, 5), textcoords="offset points", color=_FRONTIER)
    for name, point in schemes.items():
        axes.annotate(name, point, SCHEMES[name], textcoords="offset points", color=_PAPER, ha="right")
    axes.set(xlabel="Rate of the 5 CUs (Mbit/s)", ylabel="Rate of the groups (Mbit/s)", xlim=(0, 66), ylim=(-4, 165))
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--drops", type=int, default=200, help="held-out drops of the default cell")
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/figures/tradeoff.png"), help="the figure")
    arguments = parser.parse_args()

    frontier = {w: in_mbps(evaluate("search", drops=arguments.drops, cu_weight=w)["search"]) for w in CU_WEIGHTS}
    schemes = {name: in_mbps(scores) for name, scores in evaluate(list(SCHEMES), drops=arguments.drops).items()}
    points = {f"`search`, `cu_weight` {weight:g}": point for weight, point in frontier.items()}
    points |= {f"`{name}`": point for name, point in schemes.items()}
    rows = [
        {"Policy": name, "CUs": f"{cus:.1f}", "Groups": f"{groups:.1f}", "Together": f"{cus + groups:.1f}"}
        for name, (cus, groups) in points.items()
    ]
    print(markdown_table(rows))
    draw(frontier, schemes, arguments.output)


if __name__ == "__main__":
    main()
