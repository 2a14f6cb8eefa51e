"""Tuning a policy's options on validation drops, so that a baseline is a fair opponent."""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from d2d_gym.demand.settings import DemandSettings
from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.evaluation.running import Record, blocks_per_drop, run
from d2d_gym.evaluation.scores import excess_over_limits
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.problem.instance import Instance
from d2d_gym.radio.replay import with_fading_redrawn
from d2d_gym.radio.settings import RadioSettings
from d2d_gym.support.progress import progress_of
from d2d_gym.support.text import read_yaml
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.presets import PLATOON_ID, URBAN_ID
from d2d_gym.tasks.settings import TaskSettings

from .backoffs import BackingOff, Backoffs
from .reference import OptionRange, Reference
from .stale.prediction import fitted_weights

TUNING_DROPS = 32
_DROPS_OF_ONE_BLOCK = 256
_MOST_REDRAWN_GAINS = 20_000_000
TUNED_FILE = Path(__file__).with_name("tuned.yaml")
"""The options that are best for some ids at their defaults. `python -m benchmarks.tune` writes it."""
NETWORK_ID = "D2DMulticastMultiCell-v0"
FADE_MARGINS = {"cu_margin_db": OptionRange(10, 0, 40), "group_margin_db": OptionRange(2, 0, 40)}
_SMOOTHING = {"smoothing": OptionRange(4, 0, 20, 20)}
_AMONG_CELLS = {
    "cu_margin_db": OptionRange(4, 0, 40),
    "group_margin_db": OptionRange(0, 0, 40),
    "group_backoff_db": OptionRange(2, 0, 40, 0.5),
    "cu_boost_db": OptionRange(12, 0, 40, 0.5),
    "outside_smoothing": OptionRange(1, 0, 50, 50),
    "stickiness": OptionRange(2, 0, 19, 20),
}
_EXTRA_BACKOFF = {"extra_backoff_db": OptionRange(4, -40, 80, 2)}
_TARGETS = {"cu_target_db": OptionRange(-15, -15, 15, 0.25), "group_target_db": OptionRange(-2, -15, 30, 0.5)}
_OF_PAYLOADS = ("episode_blocks", "action_mode", "power_levels_dbm", "side_information")
"""The settings beside the drops and the demand on which the best options for payloads depend."""
_STORED_AS = {"optimal": "search", "fp": "wmmse"}
_OF_EFFORT = {"effort", "starts", "seed", "gap", "time_limit_s"}
"""The options on which the best values of the others hardly depend."""
_STEPS = (4, 2, 1)
_LEAST_RISE_WITH_PAYLOADS = 0.001
"""A smaller rise in the score is taken for chance, since any change sends an episode another way."""
_VIOLATION_PRICE = 0.1
"""The share of the score that it would cost to violate every CU. It sends a near-tie to fewer violations."""
_LEAST_COST = 0.01
"""The least share of the score that a move toward a limit is taken to cost, so that a free but tiny one can wait."""
_USUAL_PASSES = 2
"""The usual number of passes over all options at one step, from which the time left is estimated."""

_Values = tuple[int, ...]
_Merit = Callable[[_Values], tuple[float, float]]

log = logging.getLogger(__name__)


def has_drops_of(settings: TaskSettings, env_id: str) -> bool:
    """Whether a task has the drops and the demand of this id, for which options may have been tuned ahead."""
    keys = (RadioSettings.model_fields | DemandSettings.model_fields).keys()
    default = settings_for(env_id, {})
    unrelated = {"episode_blocks", "objective", "circuit_power_dbm", "min_mean_rate_bps"}
    return all(getattr(settings, key) == getattr(default, key) for key in keys - unrelated)


@cache
def _stored(name: str, env_id: str) -> dict[str, float]:
    return read_yaml(TUNED_FILE).get(env_id, {}).get(_STORED_AS.get(name, name), {})


def _nearest_id(task: TaskSettings) -> str:
    """The id whose stored options are the likeliest to suit the task."""
    if not task.payload_bytes:
        return NETWORK_ID
    return URBAN_ID if task.road == "urban-grid" else PLATOON_ID


def nearest_options(name: str, task: TaskSettings) -> dict[str, float]:
    """The options of a reference policy that are stored for the id that is most like the task."""
    return dict(_stored(name, _nearest_id(task)))


def _plays_as(task: TaskSettings, env_id: str) -> bool:
    """Whether the options that are stored for this id are also the best for the task."""
    default = settings_for(env_id, {})
    if task.payload_bytes and any(getattr(task, key) != getattr(default, key) for key in _OF_PAYLOADS):
        return False
    has_other_powers = task.action_mode in ("discrete", "levels") and task.action_mode != default.action_mode
    has_other_aim = task.score_limits or task.aim is not task.score
    return not (task.sequential or has_other_powers or has_other_aim) and has_drops_of(task, env_id)


def backoff_ranges(needs: Collection[Need], task: TaskSettings) -> dict[str, OptionRange]:
    """The extra back-off, where the best expected rate on a cell's posterior is not known or is not the aim."""
    if not task.chooses_backoffs or task.knows_interference or Need.WHOLE_NETWORK in needs:
        return {}
    return _EXTRA_BACKOFF if task.cells_per_drop > 1 or task.traffic or Need.MESSAGES in needs else {}


def _ranges(name: str, kind: type[Reference], options: Mapping[str, Any], task: TaskSettings) -> dict[str, OptionRange]:
    """The options to tune. Among cells and with payloads, they start from the stored ones."""
    among_cells = task.cells_per_drop > 1 and str(options.get("neighbours")).lower() != "ignored"
    ranges = dict(_AMONG_CELLS) if among_cells else {}
    if not task.exact_csi:
        ranges |= FADE_MARGINS | (_SMOOTHING if task.stale_csi else {})
    if task.payload_bytes and task.instances is None:
        ranges |= _TARGETS
    taken = {key for wrapper in kind.wrappers for key in wrapper.model_fields} - {*kind.never_tuned}
    ranges = {key: values for key, values in ranges.items() if key in taken}
    if among_cells or Need.CELLS not in kind.needs:
        ranges |= kind.own_ranges(task)
    if kind.rate_chooser and "rate_backoff_db" not in options:
        ranges |= backoff_ranges(kind.needs, task)
    starts = _stored(name, NETWORK_ID) if among_cells and task.exact_csi else {}
    if task.payload_bytes:
        starts = starts | nearest_options(name, task)
    ranges |= {key: ranges[key].starting_at(value) for key, value in starts.items() if key in ranges}
    return {key: values for key, values in ranges.items() if key not in options}


def tuned_options(
    name: str, kind: type[Reference], options: Mapping[str, Any], settings: TaskSettings, afresh: bool = False
) -> dict[str, Any]:
    """The options of a reference policy that are best for this task, beside the given ones.

    `afresh` tunes them even where they are stored.
    """
    if not kind.is_tuned(options):
        return {}
    if (settings.cells or settings.payload_bytes) and options.keys() <= _OF_EFFORT and not afresh:
        stored = nearest_options(name, settings)
        if stored and _plays_as(settings, _nearest_id(settings)):
            return stored
    fitted: dict[str, Any] = {}
    predicts = (
        any("predictor" in wrapper.model_fields for wrapper in kind.wrappers) and "predictor" not in kind.never_tuned
    )
    predictor = options.get("predictor", "linear" if settings.history > 1 else "none")
    if predicts and settings.stale_csi and predictor == "linear":
        fitted["predictor"] = fitted_weights(settings)
    if not (ranges := _ranges(name, kind, options, settings)):
        return fitted
    quick, fixed = kind.stand_in({**options, **fitted}, settings)
    return tune(name, lambda **tried: quick.wrapped(**fixed | tried), ranges, settings, afresh) | fitted


def log_tuned(name: str, options: Mapping[str, Any]) -> None:
    """Tell the user the options that tuning has found."""
    log.info("%s, tuned on validation drops: %s", name, ", ".join(f"{key}={value}" for key, value in options.items()))


def _tuning_drops(settings: TaskSettings, to_store: bool) -> int:
    """A missed payload is rare and costly, so tasks with payloads take more drops, and the more the fewer groups.

    So do tasks of whose drops only one block is played, and the more under a limit, since failures are rare too.
    """
    drops = TUNING_DROPS / math.sqrt(settings.cells_per_drop) if settings.blocks_interact else _DROPS_OF_ONE_BLOCK
    if settings.score_limits and not settings.blocks_interact:
        drops *= 4
    if settings.payload_bytes:
        drops *= min(32 / (settings.groups * settings.cells_per_drop), 8) * (4 if to_store else 1)
    return math.ceil(drops)


def _on_validation_drops(settings: TaskSettings, drops: int) -> TaskSettings:
    """The task without the hidden gains of its given instances, since those are what a policy is scored on.

    The drops are spread evenly over the instances, which repeat if they are few, and their hidden fading is redrawn.
    """
    if not isinstance(instances := settings.instances, Instance) or not settings.partial_csi:
        return settings
    blocks = blocks_per_drop(settings)
    drops = max(1, min(drops, _MOST_REDRAWN_GAINS // (blocks * instances.size.gains)))
    rows = (np.arange(drops)[:, None] * len(instances) // drops + np.arange(blocks)).ravel() % len(instances)
    return settings.model_copy(update={"instances": with_fading_redrawn(instances[rows], validation_seeds(1)[0])})


def _merit(record: Record, aim: str, settings: TaskSettings) -> tuple[float, float]:
    """Less excess over the limits comes first, and then the measure `aim`, less a small price for its CU violations.

    Where no drop has that measure, the reward takes its place.
    """
    score = record.mean(aim)
    score = float(record.measures["reward"].mean()) if score is None else score
    violated_share = record.measures["cu_violations"].mean() / settings.blocks_from.size.channels
    excess = sum(excess_over_limits(record, settings, at_upper_end=True).values())
    return -excess, score - _VIOLATION_PRICE * violated_share * abs(score)


def _toward_the_limits(values: _Values, moves: Callable[[_Values], list[_Values]], merit: _Merit) -> _Values:
    """While a limit is broken, take the move that removes the most excess for the score that it costs.

    Taking the options in turn would keep a limit with the first that helps, at any cost, and then be stuck at it.
    """
    while True:
        within, score = merit(values)
        least_cost = _LEAST_COST * abs(score) or 1.0
        nearer = [move for move in moves(values) if merit(move)[0] > within] if within < 0 else []
        if not nearer:
            return values
        yields = [(merit(move)[0] - within) / max(score - merit(move)[1], least_cost) for move in nearer]
        values = nearer[np.argmax(yields)]


def tune(
    name: str,
    make: Callable[..., Scheme],
    ranges: Mapping[str, OptionRange],
    settings: TaskSettings,
    to_store: bool = False,
) -> dict[str, float]:
    """The options of `make` with the best `_merit`, by a pattern search with steps of 4, 2 and 1."""
    drops = _tuning_drops(settings, to_store)
    settings = _on_validation_drops(settings, drops)
    least_rise = _LEAST_RISE_WITH_PAYLOADS if settings.payload_bytes else 0.0

    def options(values: _Values) -> dict[str, float]:
        return {
            key: value if option.per_unit == 1 else value / option.per_unit
            for (key, option), value in zip(ranges.items(), values, strict=True)
        }

    @cache
    def merit(values: _Values) -> tuple[float, float]:
        scheme = make(**options(values))
        if scheme.rate_chooser:  # an agent's own would start another tuning at every try
            scheme = BackingOff(scheme)
        aim = "min_rate_share" if Need.OWED_RATES in scheme.needs else settings.aim.key
        return _merit(run(Policy(scheme), settings, validation_seeds(drops)), aim, settings)

    def moved(values: _Values, i: int, step: int) -> list[_Values]:
        option = list(ranges.values())[i]
        ends = [min(max(values[i] + change, option.low), option.high) for change in (step, -step)]
        return [(*values[:i], end, *values[i + 1 :]) for end in ends]

    def longest_moves(values: _Values) -> list[_Values]:
        return [move for i in range(len(ranges)) for move in moved(values, i, _STEPS[0])]

    title = f"Tuning {name} on validation drops"
    with progress_of(title, log.isEnabledFor(logging.INFO)) as progress:
        job, done = progress.add(title, len(_STEPS) * _USUAL_PASSES * len(ranges)), 0
        best = _toward_the_limits(tuple(option.start for option in ranges.values()), longest_moves, merit)
        for stage, step in enumerate(_STEPS, 1):
            previous = None
            while best != previous:
                previous, total = best, done + len(ranges) * (_USUAL_PASSES * (len(_STEPS) - stage) + 1)
                for i in range(len(ranges)):
                    rival = max(moved(best, i, step), key=merit)
                    within, score = merit(best)
                    best = rival if merit(rival) > (within, score + least_rise) else best
                    done += 1
                    progress.report(job, done, total)
    return options(best)


class TunedBackingOff(BackingOff):
    """The back-offs of an agent, which has no options to tune, so it finds its extra back-off as it meets a task."""

    def for_task(self, settings: TaskSettings) -> Scheme:
        fitted = super().for_task(settings)
        if not isinstance(fitted, BackingOff) or not (ranges := backoff_ranges(fitted.needs, settings)):
            return fitted

        def make(**options: float) -> Scheme:
            return replace(fitted, options=Backoffs(**options))

        return make(**tune("the agent's back-off", make, ranges, settings))
