"""The table that opens the leaderboard: for each task, the best entry of each kind."""

from collections.abc import Iterable

from d2d_gym.support.tables import markdown_table

from . import traffic
from .entries import LARGE, MULTI_AGENT, Agent, Board
from .protocol import TABLES
from .results import Result, read_task, scores_of

_PAPERS = ("ia-stim", "oa-stim", "corner-search", "bipartite", "greedy")
_WITHOUT_BOUND = (LARGE, *traffic.TABLES)


def _best(table: str, results: Iterable[Result]) -> str:
    best = max(results, key=lambda result: scores_of(result).mean(), default=None)
    if best is None:
        return "none known"
    mean = scores_of(best).mean()
    return f"{best['label']}: " + (f"{mean:.1%}" if table in traffic.TABLES else f"{mean / 1e6:.1f}")


def _row(table: str, board: Board) -> dict[str, str]:
    stored, (bound_table, bound) = read_task(table), board.reference
    bounds = [] if table in _WITHOUT_BOUND else [read_task(bound_table)[bound]]
    rules = {entry.label for entry in board.entries if not (isinstance(entry, Agent) or "pretrained" in entry.label)}
    classical = {"best-response"} if table == MULTI_AGENT else rules - {*_PAPERS, *(each["label"] for each in bounds)}
    return {
        "Task": table,
        "The paper's best": _best(table, (stored[label] for label in _PAPERS if label in stored)),
        "Best classical method": _best(table, (stored[label] for label in sorted(classical))),
        "Best agent": _best(table, (result for label, result in stored.items() if label not in rules)),
        "Bound": _best(table, bounds),
    }


def section() -> str:
    notes = (
        "Scores are the QoS rate in Mbit/s per cell, or with traffic the share of packets on time. Only `optimal` is a "
        "proven bound. The other bounds are searches that know more than a policy of that task may. On the "
        "multi-agent tasks the paper's schemes decide centrally, and the agents each on their own. A task's own table "
        "below has the intervals, violations and times."
    )
    return f"## All tasks\n\n{markdown_table([_row(*item) for item in TABLES.items()])}\n\n{notes}"
