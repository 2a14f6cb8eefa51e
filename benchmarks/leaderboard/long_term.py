"""The leaderboard's entries for the default task in which each group is owed a mean rate."""

from .entries import DEFAULT, Baseline, Board, named

TABLE = "long-term"
OWED_BPS = 3e6
_ENTRIES = [
    *named("search", "dual", "proportional-fair", "pretrained", "ia-stim", "oa-stim"),
    Baseline("dual, pretrained", "dual:policy=pretrained"),
    Baseline("proportional-fair, pretrained", "proportional-fair:policy=pretrained"),
]
BOARDS = {TABLE: Board(50, (TABLE, "search"), _ENTRIES, "", DEFAULT, {"min_mean_rate_bps": OWED_BPS})}
