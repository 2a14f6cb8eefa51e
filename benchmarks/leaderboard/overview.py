"""The table that opens the leaderboard: for each task, the best entry of each kind."""

from collections.abc import Iterable

from d2d_gym.support.tables import markdown_table

from . import traffic
from .columns import columns_of
from .entries import LARGE, MULTI_AGENT, TRAFFIC, TRAFFIC_AGENTS, Agent, Board
from .protocol import TABLES
from .results import Result, read_task, scores_of

_PAPERS = ("ia-stim", "oa-stim", "corner-search", "bipartite", "greedy")
_WITHOUT_BOUND = (LARGE, *traffic.TABLES)


def _best(results: Iterable[Result]) -> str:
    best = max(results, key=lambda result: scores_of(result).mean(), default=None)
    if best is None:
        return "none known"
    return f"{best['label']}: {columns_of(best).brief(scores_of(best).mean())}"


def _by_kind(table: str) -> tuple[dict[str, Result], list[Result]]:
    """The results of the methods that do not learn, by label; and those of the agents."""
    stored, entries = read_task(table), TABLES[table].entries
    rules = {entry.label for entry in entries if not (isinstance(entry, Agent) or "pretrained" in entry.label)}
    return {label: stored[label] for label in sorted(rules)}, [stored[label] for label in stored if label not in rules]


def _row(table: str, board: Board) -> dict[str, str]:
    (rules, agents), (bound_table, bound) = _by_kind(table), board.reference
    if table == TRAFFIC_AGENTS:  # its own table repeats only two of the methods that meet the same packets
        rules = _by_kind(TRAFFIC)[0]
    bounds = [] if table in _WITHOUT_BOUND else [read_task(bound_table)[bound]]
    others = rules.keys() - {*_PAPERS, *(each["label"] for each in bounds)}
    classical = {"best-response"} if table == MULTI_AGENT else others
    return {
        "Task": table,
        "The paper's best": _best(rules[label] for label in _PAPERS if label in rules),
        "Best classical method": _best(rules[label] for label in sorted(classical)),
        "Best agent": _best(agents),
        "Bound": _best(bounds),
    }


def section() -> str:
    opening = (
        "Scores are the QoS rate in Mbit/s per cell, or with traffic the share of packets on time. On the two vehicle "
        "ids they are the share of the V2I rate that is kept, less twice the share of payloads missed. Munich is the "
        "default task on a [ray-traced site](sites.md#munich), and Jakes the dynamic task under a fading that can be "
        "predicted. The [glossary](glossary.md) has the other words."
    )
    notes = (
        "Only `optimal` is a proven bound. The other bounds are methods that know more than a policy of that task "
        "may. On the multi-agent and vehicle tasks the agents, `best-response` and `sensing` decide group by group, "
        "and all others centrally. With messages, the agents and `iterated-pricing` are distributed. "
        "A task's own table below has the intervals, violations and times."
    )
    return f"## All tasks\n\n{opening}\n\n{markdown_table([_row(*item) for item in TABLES.items()])}\n\n{notes}"
