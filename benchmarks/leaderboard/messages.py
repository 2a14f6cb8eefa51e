"""The leaderboard's entries for agents that exchange messages."""

from .entries import FIVE_SEEDS, MULTI_AGENT, MULTI_CELL, Agent, Baseline, Board, named, with_untrained
from .multi_cell import SELFISH

GROUPS, CELLS = "Groups with messages", "Cells with messages"


def _entries(table: str) -> list[Baseline | Agent]:
    return [
        *named("pretrained", "iterated-pricing", "ia-stim"),
        *with_untrained("message-gnn", table, seeds=FIVE_SEEDS),
    ]


TABLES = {
    GROUPS: Board(
        100,
        (MULTI_AGENT, "search"),
        _entries(GROUPS),
        "This is `D2DMulticastMultiAgent-v0` with `message_neighbours=8` and `message_rounds=3`. IA-STIM sees every "
        "gain, and the others [exchange messages](messages.md). `message-gnn` has five training seeds. "
        "`pretrained` is one longer run, for any budget.",
        MULTI_AGENT,
        {"message_neighbours": 8, "message_rounds": 3},
    ),
    CELLS: Board(
        50,
        (MULTI_CELL, "central-search"),
        _entries(CELLS),
        "This is `D2DMulticastMultiCellMultiAgent-v0` with `message_neighbours=6` and `message_rounds=3`. IA-STIM "
        "plays each cell alone, and the others [exchange messages](messages.md). `pretrained` is "
        "seed 0 of `message-gnn`, which has five training seeds.",
        SELFISH,
        {"message_neighbours": 6, "message_rounds": 3},
    ),
}
