"""Which reference policies play a cell among others, and what is tuned for them there."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from d2d_gym.errors import InputError
from d2d_gym.problem.network_form import check_has_form
from d2d_gym.radio.network_scenario import NetworkScenario
from d2d_gym.support.text import read_yaml
from d2d_gym.tasks.settings import TaskSettings

from ..catalogue import BLIND_TO_QOS, CENTRAL_NAMES, MULTI_CELL_NAMES
from ..tuning import Knob, has_defaults
from .hedges import CellHedges

TUNED_FILE = Path(__file__).with_name("tuned.yaml")
"""The options that are best for the default network. `python -m benchmarks.multi_cell tune` writes it."""
_MARGINS = {"cu_margin_db": Knob(4, 0, 40), "group_margin_db": Knob(0, 0, 40)}
_HOLDING_BACK = {"group_backoff_db": Knob(2, 0, 40, 0.5), "cu_boost_db": Knob(12, 0, 40, 0.5)}
_FORESIGHT = {"outside_smoothing": Knob(1, 0, 50, 50), "stickiness": Knob(2, 0, 19, 20)}
_PRICES = {"price_db": Knob(-3, -20, 20, 0.5), "flat_price_dbm": Knob(12, -20, 40, 0.5)}
_TUNED_AS = {"optimal": "search", "fp": "wmmse"}


def check_neighbours(name: str, options: Mapping[str, Any], settings: TaskSettings) -> None:
    if settings.has_neighbours:
        if name == "search-true-gains":
            raise InputError("among several cells, the policy that sees every gain is central-search")
        if name in CENTRAL_NAMES:
            check_has_form(settings.limits, settings.size)
        return
    for word in [name] if name in MULTI_CELL_NAMES else options.keys() & CellHedges.model_fields:
        raise InputError(f"{word} is for several cells, and runs on D2DMulticastMultiCell-v0 only")


@cache
def _stored(name: str) -> dict[str, float]:
    return read_yaml(TUNED_FILE).get(_TUNED_AS.get(name, name), {})


def knobs_among_others(name: str, options: Mapping[str, Any], settings: TaskSettings) -> dict[str, Knob]:
    """They start from the best for the default network. A policy without neighbours plays as it does in one cell."""
    alone = settings.cells_per_drop == 1 or str(options.get("neighbours")).lower() == "ignored"
    if alone or name in ("cellular-only", *CENTRAL_NAMES):
        return {}
    knobs = ({} if name in ("robust-search", *BLIND_TO_QOS) else _MARGINS) | _HOLDING_BACK
    knobs |= ({} if name == "random" else _FORESIGHT) | (_PRICES if name == "pricing" else {})
    return knobs | {key: knobs[key].starting_at(value) for key, value in _stored(name).items()}


def already_tuned(name: str, options: Mapping[str, Any], settings: TaskSettings) -> dict[str, float]:
    """The stored options, if this is the default network and none that they depend on is given."""
    default = has_defaults(settings, NetworkScenario)
    return dict(_stored(name)) if default and options.keys() <= {"effort", "seed", "gap", "time_limit_s"} else {}
