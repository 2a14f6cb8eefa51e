"""Tuning a baseline's options on validation drops, so that it is a fair opponent."""

import logging
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.radio.scenario import Scenario
from d2d_gym.support.progress import progress_of
from d2d_gym.tasks.settings import TaskSettings

TUNING_DROPS = 32
_STEPS = (4, 2, 1)
_USUAL_PASSES = 2
"""Over all knobs at one step. It only serves the estimate of the time left."""

log = logging.getLogger(__name__)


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


def tune(name: str, make: Callable[..., Any], knobs: Mapping[str, Knob], settings: TaskSettings) -> dict[str, float]:
    """The options of `make` with the best score, by a pattern search with steps of 4, 2 and 1.

    Where no drop has a score, the reward takes its place.
    """
    drops = math.ceil(TUNING_DROPS / math.sqrt(settings.cells_per_drop))

    def options(values: tuple[int, ...]) -> dict[str, float]:
        return {
            key: value if knob.per_unit == 1 else value / knob.per_unit
            for (key, knob), value in zip(knobs.items(), values, strict=True)
        }

    @cache
    def rate(values: tuple[int, ...]) -> float:
        policy = make(**options(values))
        record = run(policy, settings, validation_seeds(drops))
        score = record.mean(settings.score.key)
        return float(record.measures["reward"].mean()) if score is None else score

    best = tuple(knob.start for knob in knobs.values())
    title = f"Tuning {name} on validation drops"
    with progress_of(title, log.isEnabledFor(logging.INFO)) as progress:
        job, done = progress.add(title, len(_STEPS) * _USUAL_PASSES * len(knobs)), 0
        for stage, step in enumerate(_STEPS, 1):
            previous = None
            while best != previous:
                previous, total = best, done + len(knobs) * (_USUAL_PASSES * (len(_STEPS) - stage) + 1)
                for i, knob in enumerate(knobs.values()):
                    moved = [min(max(best[i] + change, knob.low), knob.high) for change in (0, step, -step)]
                    best, done = max(((*best[:i], value, *best[i + 1 :]) for value in moved), key=rate), done + 1
                    progress.report(job, done, total)
    return options(best)
