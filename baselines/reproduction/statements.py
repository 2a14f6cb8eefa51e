"""What Section VI says of its figures, in our words, and the rule that tests each statement."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from . import rules
from .curves import Curves
from .experiments import FIGURE_3, FIGURE_4, FIGURE_5, FIGURE_6, FIGURE_7, FIGURE_8, FIGURE_8_WIDE, FIGURE_9, Experiment
from .readings import OURS, Reading
from .schemes import BIPARTITE, CORNER, GREEDY, IA, OA, RANDOM, RANDOM_TWO

_STIM = (IA, OA)
_RIVALS = (BIPARTITE, GREEDY, RANDOM)
_SMALL, _LARGE = slice(2), slice(-2, None)
"""The two smallest spreads, and the two largest."""

STATEMENTS: dict[Experiment, dict[str, Callable[[Curves], rules.Finding]]] = {
    FIGURE_3: {
        "The rate grows sublinearly with receivers": lambda c: rules.rises_sublinearly(c, (*_STIM, BIPARTITE)),
        "Bipartite beats both STIM schemes": lambda c: rules.above(c, [BIPARTITE], _STIM),
    },
    FIGURE_4: {
        "The rate grows sublinearly with receivers": lambda c: rules.rises_sublinearly(c, (*_STIM, CORNER)),
        "It then saturates": lambda c: rules.saturates(c, (*_STIM, CORNER)),
        "IA-STIM beats OA-STIM": lambda c: rules.above(c, [IA], [OA]),
        "IA-STIM beats random": lambda c: rules.above(c, [IA], [RANDOM_TWO]),
        "Both STIM schemes beat corner search": lambda c: rules.above(c, _STIM, [CORNER]),
    },
    FIGURE_5: {
        "Corner search is close to IA-STIM": lambda c: rules.close(c, CORNER, IA),
        "Their gap narrows as the spread grows": lambda c: rules.gap_narrows(c, CORNER, IA),
        "OA-STIM beats corner search at small spreads": lambda c: rules.above(c, [OA], [CORNER], _SMALL),
        "Corner search beats OA-STIM at large spreads": lambda c: rules.above(c, [CORNER], [OA], _LARGE),
        "All three beat random": lambda c: rules.above(c, (*_STIM, CORNER), [RANDOM_TWO]),
        "All three beat bipartite": lambda c: rules.above(c, (*_STIM, CORNER), [BIPARTITE]),
    },
    FIGURE_6: {
        "Every scheme gains from more groups": lambda c: rules.rises(c, (*_STIM, *_RIVALS)),
        "Those that choose groups then saturate": lambda c: rules.saturates(c, (*_STIM, BIPARTITE, GREEDY)),
        "IA-STIM beats OA-STIM": lambda c: rules.above(c, [IA], [OA]),
    },
    FIGURE_7: {
        "The rate falls as the spread grows": lambda c: rules.falls(c, (*_STIM, *_RIVALS)),
        "Greedy is close to IA-STIM at small spreads": lambda c: rules.close(c, GREEDY, IA, _SMALL),
        "Both STIM schemes beat the others at small spreads": lambda c: rules.above(c, _STIM, _RIVALS, _SMALL),
    },
    FIGURE_8: {
        "The rate falls as the CU threshold rises": lambda c: rules.falls(c, _STIM),
        "It levels off from 12 to 16 dB": lambda c: rules.plateau(c, _STIM, 12, 16),
        "Both STIM schemes beat the others": lambda c: rules.above(c, _STIM, _RIVALS),
    },
    FIGURE_8_WIDE: {"A very high CU threshold ends all sharing": lambda c: rules.unshared(c, _STIM)},
    FIGURE_9: {
        "Both STIM schemes rise with power, then fall": lambda c: rules.peaks(c, _STIM),
        "The peak is at 15 dBm": lambda c: rules.peaks(c, _STIM, 15),
    },
}


class Verdict(NamedTuple):
    figure: str
    statement: str
    measured: str
    checks_passed: str
    verdict: str
    holds_with: str
    """For a statement that does not fully hold under our reading, the other readings under which it does."""


def judge(experiment: Experiment, curves: Mapping[Reading, Curves]) -> list[Verdict]:
    verdicts = []
    for statement, rule in STATEMENTS.get(experiment, {}).items():
        ours = rule(curves[OURS])
        saving = [reading.label for reading in curves if all(rule(curves[reading]).checks)]
        holds_with = "" if all(ours.checks) else ", ".join(saving) or "none"
        passed = f"{sum(ours.checks)}/{len(ours.checks)}"
        verdicts.append(Verdict(experiment.study, statement, ours.measured, passed, ours.verdict, holds_with))
    return verdicts
