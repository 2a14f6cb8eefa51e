"""Tuning a baseline's options on validation drops, so that it is a fair opponent."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.scenario import Scenario
from d2d_gym.tasks.settings import TaskSettings

TUNING_DROPS = 32


class Knob(NamedTuple):
    """An option that takes whole numbers from `low` to `high`, over `per_unit`."""

    start: int
    low: int
    high: int
    per_unit: float = 1

    def starting_at(self, option: float) -> "Knob":
        return self._replace(start=round(option * self.per_unit))


FADE_MARGINS = {"cu_margin_db": Knob(10, 0, 40), "group_margin_db": Knob(2, 0, 40)}


def has_defaults(settings: TaskSettings, kind: type[Scenario]) -> bool:
    """Whether the settings of `kind` are those that stored options were tuned for, in episodes of any length."""
    fields = kind.model_fields
    return all(getattr(settings, key) == field.default for key, field in fields.items() if key != "episode_blocks")


def tune(make: Callable[..., Any], knobs: Mapping[str, Knob], settings: TaskSettings) -> dict[str, float]:
    """The options of `make` with the best score, by a pattern search with steps of 4, 2 and 1."""
    drops = math.ceil(TUNING_DROPS / math.sqrt(settings.cells_per_drop))

    def options(values: tuple[int, ...]) -> dict[str, float]:
        return {
            key: value if knob.per_unit == 1 else value / knob.per_unit
            for (key, knob), value in zip(knobs.items(), values, strict=True)
        }

    @cache
    def rate(values: tuple[int, ...]) -> float:
        policy = make(**options(values))
        return run(policy, settings, validation_seeds(drops)).mean(settings.score.key) or 0.0

    best = tuple(knob.start for knob in knobs.values())
    for step in (4, 2, 1):
        previous = None
        while best != previous:
            previous = best
            for i, knob in enumerate(knobs.values()):
                moved = [min(max(best[i] + change, knob.low), knob.high) for change in (0, step, -step)]
                best = max(((*best[:i], value, *best[i + 1 :]) for value in moved), key=rate)
    return options(best)
