"""The tables of docs/parts.md that come from the source. Run `python docs/tools/combinations.py` to write them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from d2d_gym.control.settings import FUNCTION, MODES, Modes
from d2d_gym.tasks.combinations import CHOICES, EXCLUSIONS, REQUIREMENTS

PAGE = Path(__file__).parents[1] / "parts.md"
COLUMNS = ("cells", "mobility", "traffic", "agents: groups", "agents: cells", "sequential")
ROWS = (*COLUMNS, *(choice for choice in CHOICES if choice not in COLUMNS and not re.search(":|, o[rf]", choice)))
"""The modes, and the single values of other settings, are left to the other tables."""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])


def _as_code(choice: str) -> str:
    setting, comma, remark = choice.partition(",")
    return choice if choice == FUNCTION else f"`{setting}`{comma}{remark}"


def verdict(first: str, second: str) -> str:
    """Whether two choices go together, with all that either requires. It is empty for two values of one setting."""
    if first.partition(":")[0] == second.partition(":")[0]:
        return ""
    chosen = {first, second} | {needed for choice, needed in REQUIREMENTS if choice in (first, second)}
    return "no" if any(set(pair) <= chosen for pair in EXCLUSIONS) else "yes"


def tables() -> dict[str, str]:
    """Each table, under the name that its markers have in the page."""
    pairs = [[_as_code(row), *(verdict(row, column) for column in COLUMNS)] for row in ROWS]
    reasons = [
        [_as_code(first), f"{relation} {_as_code(second)}", reason]
        for relation, rules in (("cannot go with", EXCLUSIONS), ("needs", REQUIREMENTS))
        for (first, second), reason in rules.items()
    ]
    modes = [[control, *(", ".join(map(_as_code, taken)) for taken in both)] for control, both in MODES.items()]
    return {
        "pairs": _table(["", *map(_as_code, COLUMNS)], pairs),
        "reasons": _table(["Choice", "Rule", "Reason"], reasons),
        "modes": _table(["Control", *map(_as_code, Modes._fields)], modes),
    }


def with_tables(page: str) -> str:
    """The page's text, with the present tables between their markers."""
    for name, table in tables().items():
        start, end = f"<!-- {name}: written by docs/tools/combinations.py -->", f"<!-- end of {name} -->"
        before, _, after = re.split(f"{re.escape(start)}|{re.escape(end)}", page)
        page = f"{before}{start}\n\n{table}\n\n{end}{after}"
    return page


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
