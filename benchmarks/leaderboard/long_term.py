"""The leaderboard's entries for the default task in which each group is owed a mean rate."""

from .entries import DEFAULT, Agent, Baseline, Board, named, with_untrained

TABLE = "long-term"
OWED_BPS = 3e6
_ENTRIES: list[Baseline | Agent] = [
    *named("search", "dual", "proportional-fair", "pretrained", "ia-stim", "oa-stim"),
    Baseline("dual, pretrained", "dual:policy=pretrained"),
    Baseline("proportional-fair, pretrained", "proportional-fair:policy=pretrained"),
    *with_untrained("graph-ppo-lagrangian", TABLE, seeds=[0]),
    Agent("graph-ppo", "graph-ppo", TABLE, seeds=[0]),
]
BOARDS = {TABLE: Board(50, (TABLE, "search"), _ENTRIES, "", DEFAULT, {"min_mean_rate_bps": OWED_BPS})}
