"""The sweep file. docs/sweeps.md lists its keys."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, model_validator

from d2d_gym.errors import InputError, blaming, unknown
from d2d_gym.evaluation.seeds import MAX_DROPS, MAX_SEED
from d2d_gym.support.text import read_yaml
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.presets import DEFAULT_ID

FORMAT_VERSION = 1
MAX_TRIALS = 10_000


class Spec(Validated):
    env: str = DEFAULT_ID
    settings: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    """The values of each setting that varies, or of `env`."""
    policies: dict[str, str] = Field(default_factory=dict)
    """By label, anything that `--policy` takes."""
    algorithms: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By label, hyperparameters; and `algo`, unless the label is the algorithm's name."""
    seeds: tuple[Annotated[StrictInt, Field(ge=0, lt=MAX_SEED)], ...] = Field((0,), min_length=1)
    drops: Annotated[int, Field(ge=1, le=MAX_DROPS)] | None = None
    """None takes what `evaluate` would."""
    blocks: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if not self.policies and not self.algorithms:
            raise InputError("there is nothing to run; add policies, such as [ia-stim], or algorithms")
        for label in self.policies.keys() & self.algorithms.keys():
            raise InputError(f"{label!r} labels both a policy and an algorithm; rename one")
        trials = math.prod(map(len, self.grid.values())) * len(self.policies | self.algorithms) * len(self.seeds)
        if trials > MAX_TRIALS:
            raise InputError(f"it has {trials:,} trials, past the limit of {MAX_TRIALS:,}; split it into several files")
        _refuse_repeats("seeds", list(self.seeds))
        for key, values in self.grid.items():
            if not values:
                raise InputError(f"the grid has no values for {key}; list some, or remove it")
            if key in self.settings or (key == "env" and key in self.model_fields_set):
                raise InputError(f"{key} is both fixed and in the grid; remove one of the two")
            _refuse_repeats(f"the grid's {key}", values)
        return self


def _refuse_repeats(where: str, values: list[Any]) -> None:
    for position, value in enumerate(values):
        if values.index(value) < position:
            raise InputError(f"{value!r:.60} is given twice in {where}; remove one")


def read_spec(path: str | Path) -> Spec:
    content = read_yaml(path, FORMAT_VERSION)
    with blaming(path):
        return Spec(**_spelt_out(content))


def _spelt_out(content: dict[str, Any]) -> dict[str, Any]:
    """The file's short forms, in the one form that Spec has."""
    for key in content:
        if key not in Spec.known_keys():
            raise unknown("key", key, Spec.known_keys())
    given = {key: value for key, value in content.items() if value is not None}
    for key in ("policies", "algorithms"):
        methods = given.get(key, {})
        if isinstance(methods, dict):
            labelled = {str(label): value for label, value in methods.items()}
        elif isinstance(methods, list) and all(isinstance(name, str) for name in methods):
            _refuse_repeats(key, methods)
            labelled = dict.fromkeys(methods)
        else:
            raise InputError(f"{key} must be a list of names in brackets, or `label: value` lines with no dashes")
        given[key] = {
            label: (label if key == "policies" else {}) if value is None else value for label, value in labelled.items()
        }
    if not isinstance(given.get("seeds", []), list):
        raise InputError("seeds must be a list, such as [0, 1, 2]")
    if isinstance(grid := given.get("grid"), dict):
        for key, values in grid.items():
            if not isinstance(values, list):
                raise InputError(f"the grid's {key} must be a list in brackets; a fixed value goes under settings")
    return given
