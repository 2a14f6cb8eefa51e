"""Which choices of the parts have a meaning together. The manual's table is written from these lists."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..control.settings import FUNCTION, MODES, control_of
from ..demand.settings import BLOCK_OBJECTIVES
from ..errors import InputError
from ..radio.scenario import STREET_PRESETS
from ..radio.sites.site_file import load_site
from .presets import SETTINGS_OF_PARTS

if TYPE_CHECKING:
    from .settings import TaskSettings

CHOICES: dict[str, Callable[["TaskSettings"], Any]] = {
    "cells": lambda task: task.cells,
    "site": lambda task: task.site is not None,
    "site, without times": lambda task: task.site is not None and load_site(task.site).tracks is None,
    "road": lambda task: task.road,
    "placement": lambda task: task.placement,
    "mobility": lambda task: task.mobility,
    "mobility, as a function": lambda task: callable(task.mobility),
    "instances": lambda task: task.instances is not None,
    "traffic": lambda task: task.traffic,
    "payload_bytes": lambda task: task.payload_bytes,
    "demand": lambda task: task.demand,
    "objective": lambda task: task.objective != "qos-rate",
    "objective, of one block": lambda task: task.objective in BLOCK_OBJECTIVES,
    "min_mean_rate_bps": lambda task: task.owes_rates,
    "rate_per_receiver": lambda task: task.rate_per_receiver,
    "reward": lambda task: task.reward,
    "sequential": lambda task: task.sequential,
    "agents: groups": lambda task: task.agents == "groups",
    "agents: cells": lambda task: task.agents == "cells",
    "reward_mode: own, for groups": lambda task: task.reward_mode == "own" and task.agents == "groups",
    "action_mode: demand": lambda task: task.action_mode == "demand",
    "observation_mode: demand": lambda task: task.observation_mode == "demand",
    "observation_mode: sensing": lambda task: task.observation_mode == "sensing",
    "observation_mode: dict, or graph": lambda task: task.observation_mode in ("dict", "graph"),
    "rate_model: cqi": lambda task: task.rate_model == "cqi",
    "rate_adaptation: committed": lambda task: task.rate_adaptation == "committed",
    "cu_weight, or group_weight": lambda task: task.cu_weight != 1 or task.group_weight != 1,
    "path_loss: v2v-urban, or v2v-manhattan": lambda task: task.path_loss in STREET_PRESETS,
}
"""Each choice under its name, with the test of whether a task has it."""

_ONE_CELL = "they are single cells; for a network of your own, give a site and its base_stations"
_ONE_SHARE = "the objective has no part that is one group's own; use 'shared' or 'difference'"
EXCLUSIONS = {
    ("instances", "cells"): _ONE_CELL,
    ("instances", "mobility"): "they have no positions to move, and no amplitudes to correlate",
    ("instances", "site"): "both give the gains",
    ("instances", "placement"): "they have no positions",
    ("site", "mobility, as a function"): "a site's nodes stand, or with mobility=True follow their own tracks",
    ("site, without times", "mobility"): "its nodes stand still, and its gains hold only where they stand",
    ("site", "placement"): "a site has its own nodes",
    ("placement", "cells"): "each user joins the cell that hears it best; give a site and its base_stations",
    ("road", "mobility, as a function"): "vehicles stand, or with mobility=True drive along the road",
    ("road", "cells"): "a road has one base station; for several, import positions as a site",
    ("path_loss: v2v-urban, or v2v-manhattan", "cells"): "it needs streets, which only one cell's x and y stand for",
    ("payload_bytes", "traffic"): "each says what a rate is worth",
    ("payload_bytes", "demand"): "each says what a rate is worth",
    ("payload_bytes", "objective"): "each says what a rate is worth",
    ("payload_bytes", "rate_per_receiver"): "each receiver adds up its own bits",
    ("payload_bytes", "rate_model: cqi"): "a sender has one CQI step, while each receiver adds up its own rate",
    ("payload_bytes", "rate_adaptation: committed"): "a sender commits one rate, while each receiver adds up its own",
    ("payload_bytes", "cu_weight, or group_weight"): "the score counts all links alike; set miss_cost instead",
    ("payload_bytes", "sequential"): "its choices are described by a group's worst receiver and its threshold",
    ("payload_bytes", "observation_mode: dict, or graph"): "those have no place for payloads; use sensing or full",
    ("traffic", "demand"): "each says what a rate is worth",
    ("traffic", "objective"): "with traffic a block is worth its packets",
    ("traffic", "rate_per_receiver"): "a packet counts once; give larger groups a group_weight instead",
    ("min_mean_rate_bps", "traffic"): "a group cannot send more than arrives; give it deadlines instead",
    ("min_mean_rate_bps", "payload_bytes"): "a payload is what a group is owed",
    ("min_mean_rate_bps", "demand"): "each says what is left for later",
    ("demand", "objective"): "each says what a rate is worth",
    ("reward", "objective"): "each says what a block is worth",
    ("reward", "demand"): "each says what a block is worth",
    ("sequential", "agents: groups"): "agents choose at the same time",
    ("sequential", "agents: cells"): "agents choose at the same time",
    ("reward_mode: own, for groups", "objective, of one block"): _ONE_SHARE,
    ("reward_mode: own, for groups", "demand"): _ONE_SHARE,
}
"""The pairs that have no meaning, each with its reason."""
REQUIREMENTS = {
    ("agents: cells", "cells"): "one round cell has no neighbours",
    ("action_mode: demand", "traffic"): "it asks for a share of the oldest packet",
    ("observation_mode: demand", "traffic"): "it describes the queues",
    ("observation_mode: sensing", "payload_bytes"): "it describes the payloads",
}
"""The choices that have a meaning only with another, each with its reason."""


def check_pairs(settings: "TaskSettings") -> None:
    """Refuse two choices that exclude each other."""
    for (first, second), reason in EXCLUSIONS.items():
        if CHOICES[first](settings) and CHOICES[second](settings):
            raise InputError(f"{first} cannot go with {second}: {reason}")


def check_combination(settings: "TaskSettings") -> None:
    """Refuse a choice that lacks another, a mode that the control does not have, and a setting with no effect."""
    for (first, second), reason in REQUIREMENTS.items():
        if CHOICES[first](settings) and not CHOICES[second](settings):
            raise InputError(f"{first} needs the setting {second}: {reason}")
    control = control_of(dict(settings))
    for key, taken in MODES[control]._asdict().items():
        if (mode := FUNCTION if callable(given := getattr(settings, key)) else given) not in taken:
            raise InputError(f"setting {key} cannot be {mode!r} for {control}, which takes: {', '.join(taken)}")
    for key, field in type(settings).model_fields.items():
        if (parts := _parts_that_use(key, settings)) and getattr(settings, key) != field.default:
            raise InputError(f"{key} has no effect without {' or '.join(parts)}; set that too, or remove {key}")


def _parts_that_use(key: str, settings: "TaskSettings") -> list[str]:
    """What a setting would need to have an effect; empty if it has one."""
    if key == "carrier_ghz":
        has_carrier = settings.mobility or str(settings.path_loss).startswith(("uma", "umi", "v2v"))
        return [] if has_carrier else ["mobility", "path_loss uma or umi"]
    if key == "power_levels_dbm":
        return [] if settings.action_mode == "levels" else ["action_mode 'levels'"]
    if key.startswith("solver_"):
        return [] if settings.action_mode == "demand" else ["action_mode 'demand'"]
    if key == "cqi_backoff_db":
        may_commit = settings.commits_rates or settings.instances is not None
        return [] if may_commit else ["rate_adaptation 'committed'", "rate_model 'cqi' with mobility or csi"]
    if key == "circuit_power_dbm":
        return [] if settings.objective == "energy-efficiency" else ["the objective 'energy-efficiency'"]
    parts = [part for part, keys in SETTINGS_OF_PARTS.items() if key in keys]
    return [] if any(getattr(settings, part) for part in parts) else parts
