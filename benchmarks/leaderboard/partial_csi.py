"""The leaderboard's entries for the default task under each kind of partial CSI."""

from .entries import DEFAULT, Agent, Baseline, Board, named, with_untrained

DROPS = 500
KINDS = ("direct", "base-station", "statistical")
AS_PUBLISHED = Baseline("oa-stim, no margins", "oa-stim:cu_margin_db=0,group_margin_db=0")


def table_of(csi: str) -> str:
    return DEFAULT if csi == "full" else f"csi/{csi}"


def _entries(csi: str) -> list[Baseline | Agent]:
    return [
        *named("robust-search", "pretrained", "search", "ia-stim", "oa-stim", "bipartite", "cellular-only"),
        AS_PUBLISHED,
        *with_untrained("graph-ppo", table_of(csi), seeds=range(1)),
    ]


BOARDS = {table_of(csi): Board(DROPS, (DEFAULT, "optimal"), _entries(csi), "", DEFAULT, {"csi": csi}) for csi in KINDS}
