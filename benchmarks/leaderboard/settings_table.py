"""The leaderboard's table of the shipped agent under many settings."""

import numpy as np

from d2d_gym.evaluation.rate_unit import MBPS
from d2d_gym.support.tables import markdown_table

from .entries import NETWORK_ALONE, NO_SEARCH
from .other_settings import BOARDS as OWN_BOARDS
from .other_settings import DROPS, ROWS, Row
from .protocol import BOARDS
from .results import mean_of, rates_bps, read_task

_COLUMNS = {
    "search": "search",
    "pretrained": "pretrained",
    "No search": NO_SEARCH.label,
    "Network alone": NETWORK_ALONE.label,
    "pretrained-v1": "pretrained-v1",
    "bipartite": "bipartite",
}
_OPENING = f"""## The shipped agent in other settings

A row is the static task with some settings changed, on {DROPS} drops, or on those of its own table if it has one.
Shares are of `optimal` where its proof is within reach, and else of `search`. The rows with a * are of a kind that
[training left out](pretrained.md#what-it-was-trained-on). **No search** is `pretrained:polish=powers`, and
**Network alone** is `pretrained:polish=repair`. **Below** counts the drops on which `pretrained` earns less than
`bipartite` or `cellular-only`. **Level** counts those on which it earns the same as the better of them, as it does
when its guard takes over."""


def _cells(row: Row) -> dict[str, str]:
    stored, reference = read_task(row.table), BOARDS[row.table].reference[1]
    rates = {label: rates_bps(result)[0] for label, result in stored.items()}
    margin = rates["pretrained"] - np.maximum(rates["bipartite"], rates["cellular-only"])
    return {
        "Setting": row.title + " *" * row.held_out,
        "Share of": reference,
        "Its Mbit/s": MBPS.text(rates[reference].mean()),
        **{title: f"{rates[label].mean() / rates[reference].mean():.1%}" for title, label in _COLUMNS.items()},
        "Violations": f"{mean_of(stored['pretrained'], 'violations'):.3g}",
        "Below": str((margin < 0).sum()),
        "Level": str((margin == 0).sum()),
    }


def _described(row: Row) -> str:
    open_gaps = len(read_task(row.table).get("optimal", {}).get("open_gaps", ()))
    unproved = f"; `optimal` left {open_gaps} of its proofs open" if open_gaps else ""
    return f"- {row.title}: {BOARDS[row.table].note}{unproved}"


def section() -> str:
    described = "\n".join(_described(row) for row in ROWS if row.table in OWN_BOARDS)
    return "\n\n".join([_OPENING, markdown_table([_cells(row) for row in ROWS]), "The settings:", described])
