"""The leaderboard's entries for the multi-cell task."""

from .entries import MULTI_CELL, Agent, Baseline, Board, named

SELFISH, NINETEEN = "D2DMulticastMultiCellMultiAgent-v0", "19 cells"

TABLES = {
    MULTI_CELL: Board(
        50,
        (MULTI_CELL, "central-search"),
        [
            *named("central-search", "pretrained", "pricing", "marginal-greedy", "ia-stim", "oa-stim"),
            *named("search:effort=0.02", "corner-search", "bipartite", "greedy", "random", "cellular-only"),
            Baseline("search, ignoring the neighbours", "search:effort=0.02,neighbours=ignored", ablation=True),
            Baseline("ia-stim, ignoring the neighbours", "ia-stim:neighbours=ignored", ablation=True),
            Agent("cell-graph", "cell-graph", MULTI_CELL),
            Agent("cell-graph, own rewards", "cell-graph", SELFISH, ablation=True),
            Agent("cell-graph, untrained", "cell-graph", MULTI_CELL, untrained=True, ablation=True),
        ],
        "Rates and violations are per cell, and times per network. Only `central-search` sees the other cells' gains. "
        "Baselines have their margins tuned on validation drops. The entries violate different numbers of CUs, so see "
        "them [at equal violations](equal-violations.md) too. `cell-graph` is the default run, and `pretrained` a "
        "longer one. **5%** is the 5th percentile of a CU's rate and of a group's, in Mbit/s.",
    ),
    NINETEEN: Board(
        10,
        (NINETEEN, "central-search:effort=0.3"),
        named("central-search:effort=0.3", "pretrained", "pricing", "ia-stim", "cellular-only"),
        "This is `D2DMulticastMultiCell-v0` with `cells=19`. The baselines are tuned for it, while `pretrained` has "
        "seen seven cells at most.",
        MULTI_CELL,
        {"cells": 19},
    ),
}
BOARDS = {SELFISH: Board(50, (MULTI_CELL, "central-search"), [], "", SELFISH, {"reward_mode": "own"})}
"""Only for training."""
