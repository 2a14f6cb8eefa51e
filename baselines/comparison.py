"""Any policies on the same held-out drops, beside IA-STIM."""

import logging
from collections.abc import Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from d2d_gym.control.power_levels import LEVELS
from d2d_gym.demand.traffic import TrafficScenario
from d2d_gym.errors import InputError, blaming
from d2d_gym.evaluation.player import Clairvoyant, Player, WrappedAgent
from d2d_gym.evaluation.report import Report
from d2d_gym.evaluation.running import Record, Scoring, blocks_per_drop, drops_in_file, warn_about_drops
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.support.progress import progress_of
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.catalogue import make_task, settings_for
from d2d_gym.tasks.distributed import DistributedSettings
from d2d_gym.tasks.settings import TaskSettings

from .catalogue import BLIND_TO_QOS, SCHEDULER_NAMES, TRUE_GAINS, make_policy, objectives_of
from .margins import Margins
from .multicell.hedges import CellHedges
from .multicell.knobs import already_tuned, check_neighbours, knobs_among_others
from .paper.simple import CellularOnly
from .policy_names import reference, resolve
from .stale.prediction import fitted_weights
from .tuning import FADE_MARGINS, Knob, has_defaults, tune

_MARGINS = FADE_MARGINS | {"smoothing": Knob(4, 0, 20, 20)}
_DEMANDS = {
    "floor": Knob(5, 0, 20, 10),
    "ceiling": Knob(6, 2, 40, 2),
    "behind": Knob(3, 0, 10, 10),
    "size_exponent": Knob(1, -20, 20, 10),
    "urgency_exponent": Knob(10, -20, 20, 10),
}
"""They start from the defaults of `demand-aware`."""
_RESPONSE = {
    "backoff_db": Knob(20, 0, 60),
    "min_sinr_db": Knob(12, -20, 60),
    "top_level": Knob(LEVELS - 3, 0, LEVELS - 1),
    "stickiness_db": Knob(4, 0, 40),
}
_TUNING_EFFORT = 0.01

log = logging.getLogger(__name__)


class Tuned(NamedTuple):
    """A reference policy that `opponent` has made ready for the task, so that `evaluate` need not tune it again."""

    text: str
    policy: Any


def untuned(text: str, settings: TaskSettings | None = None) -> Any:
    """The reference policy that `text` names, with its options as given; or an error if it cannot play `settings`."""
    name, options = reference(text)
    if name == "best-response" and settings is not None and not isinstance(settings, DistributedSettings):
        raise InputError("best-response runs on D2DMulticastMultiAgent-v0 only")
    if name in SCHEDULER_NAMES and settings is not None and not settings.has_queues:
        raise InputError(f"{name} schedules packets, and runs on D2DMulticastTraffic-v0 only")
    if settings is not None:
        check_neighbours(name, options, settings)
    return Clairvoyant(make_policy("search", **options)) if name == TRUE_GAINS else make_policy(name, **options)


def opponent(text: str, settings: TaskSettings, afresh: bool = False) -> tuple[Any, dict[str, Any]]:
    """The reference policy that `text` names, and the options that were tuned for it on this task.

    `afresh` tunes them even where they are stored.
    """
    (name, options), as_given = reference(text), untuned(text, settings)
    tuned: dict[str, Any] = {}
    knobs, trial = {}, partial(make_policy, name, **options)
    if name == "best-response":
        knobs = _RESPONSE if settings.instances is None else {}  # a file has no validation drops
    elif settings.has_neighbours:
        tuned = {} if afresh else already_tuned(name, options, settings)
        knobs = {} if tuned else knobs_among_others(name, options, settings)
    elif not settings.exact_gains and name not in ("cellular-only", "robust-search", *BLIND_TO_QOS, TRUE_GAINS):
        knobs = _MARGINS
        if options.get("predictor", "linear" if settings.blocks_seen > 1 else "none") == "linear":
            tuned["predictor"] = fitted_weights(settings)
    if name in ("search", "robust-search", "optimal"):  # a brief search stands in for a slow solver
        hedges = {key: value for key, value in options.items() if key in Margins.model_fields | CellHedges.model_fields}
        trial = partial(make_policy, "search", effort=_TUNING_EFFORT, **hedges)
    if name in (*SCHEDULER_NAMES, "pricing"):
        trial = partial(make_policy, name, **options | {"effort": _TUNING_EFFORT})
    if name == "demand-aware" and settings.instances is None and not has_defaults(settings, TrafficScenario):
        knobs = knobs | _DEMANDS
    if knobs := {key: knob for key, knob in knobs.items() if key not in options}:
        tuned = tune(text, partial(trial, **tuned), knobs, settings) | tuned
    if not tuned:
        return as_given, {}
    log.info("%s, tuned on validation drops: %s", text, ", ".join(f"{key}={value}" for key, value in tuned.items()))
    return make_policy(name, **options | tuned), tuned


def _drop_seeds(settings: TaskSettings, available: int | None, drops: int | None, seed: int) -> range:
    seeds = held_out_seeds(seed, (available or settings.default_drops) if drops is None else drops)
    if available and seed and not settings.has_queues:
        raise InputError("the seed has no effect on given instances, which are scored in order; remove it")
    if available and len(seeds) > available:
        raise InputError(f"{drops} drops were asked for, but the instances make only {available}")
    return seeds


def evaluate(
    policies: Iterable[Any] | Mapping[str, Any],
    env_id: str = "D2DMulticast-v0",
    *,
    drops: int | None = None,
    seed: int = 0,
    blocks: int | None = None,
    share_of: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Report:
    """Score policies on the same held-out drops, and pair each with IA-STIM.

    A drop is one placement of the users, and a block is one draw of its fading. Reference policies that are given by
    name are first tuned on validation drops where the task calls for it, as with stale gains or several cells.

    Args:
        policies: One policy, several, or a dict of them by label. A policy is any text that `--policy` takes,
            such as `"search:effort=0.1"`, `"pretrained"` or a run folder; a map from `Instance` to `Allocation`; an
            object with `predict`; or the result of `with_wrappers`.
        env_id: The environment's id.
        drops: The number of drops. The default is 500, or 100 with traffic and 50 with several cells. With the setting
            `instances`, it is as many as those make.
        seed: Which set of held-out drops to take, from 0 to 2³² - 1. Given instances are scored in order, and take a
            seed other than 0 only with traffic.
        blocks: The blocks that are scored per drop. The default is the whole episode where one block affects the next,
            and otherwise 1.
        share_of: A policy's name, such as `"search"` or `"optimal"`. Each score is also given as a share of it.
        progress: Whether to show the progress.
        **settings: The environment's settings.

    Returns:
        The report, which prints as a table. `report[label]` has one policy's measures, with rates in bit/s.

    Raises:
        InputError: If an argument or a setting is wrong, or a policy cannot play the task.
    """
    loaded = cache(resolve)
    labelled = {
        label: loaded(str(policy)) if isinstance(policy, str | Path) else policy
        for label, policy in _labelled(policies).items()
    }
    task_settings = settings_for(env_id, settings)
    seeds = _drop_seeds(task_settings, drops_in_file(task_settings, blocks), drops, seed)
    best = {share_of: loaded(share_of)} if share_of else {}
    for label, policy in [*labelled.items(), *best.items()]:
        _check(label, policy, task_settings, blocks_per_drop(task_settings, blocks))
    warn_about_drops(task_settings)
    references = {"ia-stim": "ia-stim"} | best
    scorings: dict[str, tuple[str, Scoring]] = {}

    def key_of(label: str, policy: Any) -> str:
        """A reference policy plays once, however often it is named."""
        policy = policy.text if isinstance(policy, Tuned) else policy
        return repr(reference(policy)) if isinstance(policy, str) else f"{label} {id(policy)}"

    for label, policy in [*labelled.items(), *references.items()]:
        if (key := key_of(label, policy)) not in scorings:
            scorings[key] = label, Scoring(ready(policy, task_settings), task_settings, seeds, blocks, keep_links=True)
    records = dict(zip(scorings, _in_turns(list(scorings.values()), progress), strict=True))
    own, named = (
        {label: records[key_of(label, each)] for label, each in part.items()} for part in (labelled, references)
    )
    astray = [label for label, policy in labelled.items() if _ignores_objective(policy, task_settings)]
    report = Report(own, named["ia-stim"], (share_of, named[share_of]) if share_of else None, task_settings, astray)
    for reason in report.why_empty():
        log.warning("Warning: %s", reason)
    return report


def _ignores_objective(policy: Any, settings: TaskSettings) -> bool:
    """Whether the policy is known to be made for another objective than the task's."""
    policy = policy.text if isinstance(policy, Tuned) else policy
    made_for = objectives_of(reference(policy)[0]) if isinstance(policy, str) else getattr(policy, "optimises", None)
    return made_for is not None and settings.objective_name not in made_for


def ready(policy: Any, settings: TaskSettings) -> Any:
    """What `resolve` returned, with a reference policy's name replaced by that policy as tuned for the task."""
    if isinstance(policy, Tuned):
        return policy.policy
    return opponent(policy, settings)[0] if isinstance(policy, str) else policy


def _in_turns(scorings: list[tuple[str, Scoring]], show: bool) -> list[Record]:
    """The policy that is furthest behind plays next, so that a busy spell of the machine slows all of them alike."""
    records: dict[int, Record] = {}
    with progress_of("Evaluating", show) as progress:
        jobs = [progress.add(label, scoring.total) for label, scoring in scorings]
        while waiting := [n for n in range(len(scorings)) if n not in records]:
            label, scoring = scorings[turn := min(waiting, key=lambda n: scorings[n][1].done)]
            with blaming(f"policy {label}"):
                scoring.play_batch(partial(progress.report, jobs[turn]))
                if scoring.done == scoring.total:
                    records[turn] = scoring.record()
    return [records[n] for n in range(len(scorings))]


def _check(label: str, policy: Any, settings: TaskSettings, blocks: int) -> None:
    """A mistake in the last policy must not wait for the first to finish."""
    if isinstance(policy, str | Tuned):
        untuned(policy if isinstance(policy, str) else policy.text, settings)
        return
    task = make_task(settings, 1)
    task.reset(task.rows, [0])
    with blaming(f"policy {label}"):
        player = Player(policy, task)
    allocate = getattr(player.policy, "allocate", None)
    uncertain = not settings.exact_gains or (settings.cells_per_drop > 1 and not isinstance(allocate, CellularOnly))
    if uncertain and isinstance(allocate, Validated) and not any(getattr(allocate, key, 0) for key in FADE_MARGINS):
        log.warning("%s has no fade margin; give a reference policy by name to have its margins tuned", label)
    for doubt in player.doubts(blocks):
        log.warning("Warning: policy %s: %s", label, doubt)


def _labelled(policies: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        labelled = dict(policies)
    else:
        labelled = {}
        alone = isinstance(policies, str | Path | WrappedAgent) or callable(policies) or hasattr(policies, "predict")
        for policy in [policies] if alone else policies:
            inner = policy.model if isinstance(policy, WrappedAgent) else getattr(policy, "allocate", policy)
            is_named = isinstance(policy, str | Path)
            label = str(policy) if is_named else getattr(inner, "__name__", type(inner).__name__)
            labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = policy
    if not labelled:
        raise InputError("give at least one policy to evaluate")
    return labelled
