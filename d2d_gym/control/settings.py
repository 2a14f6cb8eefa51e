"""The settings of who acts, and of what each agent sees, chooses and is paid."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from ..demand.settings import COST_OF_OWED_RATES
from ..errors import InputError
from ..radio.scenario import Decibels, Scenario


class Modes(NamedTuple):
    """The modes that one way of control takes, each with its default first."""

    action_mode: tuple[str, ...]
    observation_mode: tuple[str, ...]


COSTS_OF_VIOLATIONS = ("cost", "cost_cu", "cost_group")
"""Our own costs, by their keys in `info`."""
MAX_ROUNDS = 100
FUNCTION = "a function"
MODES = {
    "one controller of one cell": Modes(
        ("continuous", "discrete", "hybrid", "demand", "levels"),
        ("full", "dict", "compact", "graph", "demand", "sensing", FUNCTION),
    ),
    "one controller of several cells": Modes(
        ("continuous", "hybrid", "demand", "levels"), ("full", "compact", "demand", "sensing", FUNCTION)
    ),
    "one group at a time": Modes(("discrete", "continuous"), ("choices",)),
    "an agent per group": Modes(
        ("discrete", "demand", "levels"), ("local", "demand", "neighbourhood", "sensing", FUNCTION)
    ),
    "an agent per cell": Modes(
        ("continuous", "demand", "levels"), ("full", "compact", "demand", "neighbourhood", "sensing", FUNCTION)
    ),
}
"""Several cells have no joint discrete action: its steps are too coarse for thresholds 3 dB below the reference."""


def control_of(values: Mapping[str, Any]) -> str:
    """The key in `MODES` that these settings have."""
    if values.get("agents"):
        return "an agent per cell" if str(values["agents"]).lower() == "cells" else "an agent per group"
    if values.get("sequential"):
        return "one group at a time"
    has_cells = values.get("cells") or values.get("base_stations")
    return "one controller of several cells" if has_cells else "one controller of one cell"


class ControlSettings(Scenario):
    agents: Literal["groups", "cells"] | None = None
    """Whether each group or each cell is an agent. None is one controller for all."""
    sequential: bool = False
    """Whether the controller places one group a step."""
    action_mode: Literal["continuous", "discrete", "hybrid", "demand", "levels"] = "continuous"
    power_levels_dbm: tuple[Decibels, ...] = Field((5.0, 15.0, 23.0), min_length=1, max_length=100)
    """The powers that a group chooses from in the action mode `levels`."""
    observation_mode: (
        Literal["full", "dict", "compact", "graph", "demand", "choices", "local", "neighbourhood", "sensing"]
        | Callable[..., Any]
    ) = "full"
    """Or `observation_mode(instance)`, which returns an array with one row per instance, or network, of the batch."""
    side_information: Literal["v2i", "cross-gains"] = "v2i"
    """What a group with a payload is told: each CU's signal and interference, or the gains from all transmitters."""
    receiver_sinr: bool = False
    """Whether `info` and the results per link give each receiver's SINR. With payloads they always do."""
    reward_mode: Literal["shared", "own", "difference"] = "shared"
    message_neighbours: int = Field(0, ge=0)
    """How many other agents each one hears, beside a group's base station."""
    message_rounds: int = Field(0, ge=0, le=MAX_ROUNDS)
    """How many times in a block the agents may send messages before they act."""
    solver_cu_margin_db: float = Field(0.0, ge=0, le=100)
    solver_group_margin_db: float = Field(0.0, ge=0, le=100)
    """The demand mode's solver aims this far above each SINR that a link needs."""

    reward: Callable[..., Any] | None = None
    """`reward(instance, allocation, outcome)` returns a reward per cell, which replaces ours. Where each group is
    paid its own, it returns one per group, and the cell's is their sum."""
    costs: dict[str, Callable[..., Any]] | None = None
    """Functions by name. Each takes what `reward` does, and returns a cost per cell for `info["cost_<name>"]`."""
    reward_scale: Annotated[float, Field(gt=0)] | None = None
    """A block's value is divided by this. None takes a number that brings it to about 1."""
    cu_penalty: float = Field(0.1, ge=0, le=1e6)
    group_penalty: float = Field(0.02, ge=0, le=1e6)

    @model_validator(mode="before")
    @classmethod
    def _default_modes(cls, values: dict[str, Any]) -> dict[str, Any]:
        control = control_of(values)
        asks_for_rates = control == "an agent per group" and (values.get("traffic") or values.get("trace"))
        modes = {key: "demand" if asks_for_rates else taken[0] for key, taken in MODES[control]._asdict().items()}
        if values.get("payload_bytes") and not values.get("sequential"):
            modes = {"action_mode": "levels", "observation_mode": "sensing"}
        if isinstance(level := values.get("power_levels_dbm"), int | float):
            values = values | {"power_levels_dbm": [level]}
        return modes | values

    @field_validator("costs", mode="before")
    @classmethod
    def _costs_have_free_names(cls, costs: Any) -> Any:
        if not (costs is None or isinstance(costs, Mapping)):
            raise InputError("costs takes functions by name, as in {power: my_costs.py:power}")
        for name in costs or ():
            if not (isinstance(name, str) and re.fullmatch(r"\w+", name, re.ASCII)):
                raise InputError(f"the name of a cost has letters, digits and _, so it cannot be {name!r:.60}")
            if f"cost_{name}" in (*COSTS_OF_VIOLATIONS, COST_OF_OWED_RATES):
                raise InputError(f"cost_{name} is one of our costs; give yours another name")
        return costs

    @model_validator(mode="after")
    def _levels_rise(self) -> Self:
        if sorted(set(self.power_levels_dbm)) != list(self.power_levels_dbm):
            raise InputError("power_levels_dbm must rise, as in [5, 15, 23]; off needs no level")
        return self
