"""Any policies on the same held-out drops, beside IA-STIM."""

import logging
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from d2d_gym.errors import InputError, blaming, known_name, spelt
from d2d_gym.evaluation.player import Clairvoyant, Player, WrappedAgent
from d2d_gym.evaluation.report import Report
from d2d_gym.evaluation.running import Record, blocks_per_drop, drops_in_file, run, warn_about_drops
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.support.progress import progress_bar
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.catalogue import make_task, settings_for
from d2d_gym.tasks.power_levels import LEVELS
from d2d_gym.tasks.settings import TaskSettings

from .catalogue import BLIND_TO_QOS, POLICY_NAMES, make_policy
from .options import split_options
from .tuning import Knob, tune

DEFAULT_DROPS = 500
TRUE_GAINS = "search-true-gains"
NAMES = (*POLICY_NAMES, TRUE_GAINS)
_MARGINS = {"cu_margin_db": Knob(10, 0, 40), "group_margin_db": Knob(2, 0, 40), "smoothing": Knob(4, 0, 20, 20)}
_RESPONSE = {
    "backoff_db": Knob(20, 0, 60),
    "min_sinr_db": Knob(12, -20, 60),
    "top_level": Knob(LEVELS - 3, 0, LEVELS - 1),
    "stickiness_db": Knob(4, 0, 40),
}
_TUNING_EFFORT = 0.01

log = logging.getLogger(__name__)


def reference(text: str) -> tuple[str, dict[str, Any]]:
    """The name and options of the reference policy that `text` stands for."""
    name, options = split_options(text)
    if ":" in name and spelt(name.partition(":")[0], NAMES):
        raise InputError(f"write a policy's options as {name.partition(':')[0]}:key=value,key=value, not {text!r}")
    for key in options.keys() & {"name", "env"}:
        raise InputError(f"{name} has no option {key}")
    return known_name("policy", name, NAMES), options


def untuned(text: str, settings: TaskSettings | None = None) -> Any:
    """The reference policy that `text` names, with its options as given; or an error if it cannot play `settings`."""
    name, options = reference(text)
    if name == "best-response" and settings is not None and not settings.agent_per_group:
        raise InputError("best-response runs on D2DMulticastMultiAgent-v0 only")
    return Clairvoyant(make_policy("search", **options)) if name == TRUE_GAINS else make_policy(name, **options)


def opponent(text: str, settings: TaskSettings) -> tuple[Any, dict[str, float]]:
    """The reference policy that `text` names, and the options that were tuned for it on this task."""
    (name, options), as_given = reference(text), untuned(text, settings)
    knobs, trial = {}, partial(make_policy, name, **options)
    if name == "best-response":
        knobs = _RESPONSE if settings.instances is None else {}  # a file has no validation drops
    elif not settings.exact_gains and name not in ("cellular-only", *BLIND_TO_QOS, TRUE_GAINS):
        knobs = _MARGINS
        if name in ("search", "optimal"):  # a brief search stands in for a slow solver
            trial = partial(make_policy, "search", **{key: options[key] for key in knobs if key in options})
            trial = partial(trial, effort=_TUNING_EFFORT)
    knobs = {key: knob for key, knob in knobs.items() if key not in options}
    if not knobs:
        return as_given, {}
    tuned = tune(trial, knobs, settings)
    log.info("%s, tuned on validation drops: %s", text, ", ".join(f"{key}={value}" for key, value in tuned.items()))
    return make_policy(name, **options, **tuned), tuned


def _drop_seeds(available: int | None, drops: int | None, seed: int) -> range:
    seeds = held_out_seeds(seed, (available or DEFAULT_DROPS) if drops is None else drops)
    if available and seed:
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
    """Score policies on the same drops: 500 held-out ones, or all of `instances=FILE`.

    A policy is a reference policy's name, a map from Instance to Allocation, or an object with `predict`. A dict sets
    the labels. `share_of` names the reference policy to measure against, such as "search" or "optimal".
    """
    labelled = _labelled(policies)
    task_settings = settings_for(env_id, settings)
    seeds = _drop_seeds(drops_in_file(task_settings, blocks), drops, seed)
    for label, policy in [*labelled.items(), *([(share_of, share_of)] if share_of else [])]:
        _check(label, policy, task_settings, blocks_per_drop(task_settings, blocks))
    warn_about_drops(task_settings)
    by_name: dict[str, Record] = {}
    with progress_bar(progress) as bar:

        def play(label: str, policy: Any) -> Record:
            advance = partial(bar.advance, bar.add_task(label, total=len(seeds)))
            with blaming(f"policy {label}"):
                return run(policy, task_settings, seeds, blocks, advance, keep_links=True)

        def record(label: str, policy: Any) -> Record:
            if not isinstance(policy, str):
                return play(label, policy)
            if (key := repr(reference(policy))) not in by_name:
                by_name[key] = play(label, opponent(policy, task_settings)[0])
            return by_name[key]

        records = {label: record(label, policy) for label, policy in labelled.items()}
        best = (share_of, record(share_of, share_of)) if share_of else None
        return Report(records, record("ia-stim", "ia-stim"), best, task_settings)


def _check(label: str, policy: Any, settings: TaskSettings, blocks: int) -> None:
    """A mistake in the last policy must not wait for the first to finish."""
    if isinstance(policy, str):
        untuned(policy, settings)
        return
    task = make_task(settings, 1)
    task.reset(task.rows, [0])
    with blaming(f"policy {label}"):
        player = Player(policy, task)
    if not settings.exact_gains and isinstance(getattr(policy, "allocate", None), Validated):
        log.warning("%s has no fade margin; give a reference policy by name to have its margins tuned", label)
    for doubt in player.doubts(blocks):
        log.warning("Warning: policy %s: %s", label, doubt)


def _labelled(policies: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        labelled = dict(policies)
    else:
        labelled = {}
        alone = isinstance(policies, str | WrappedAgent) or callable(policies) or hasattr(policies, "predict")
        for policy in [policies] if alone else policies:
            inner = policy.model if isinstance(policy, WrappedAgent) else getattr(policy, "allocate", policy)
            label = policy if isinstance(policy, str) else getattr(inner, "__name__", type(inner).__name__)
            labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = policy
    if not labelled:
        raise InputError("give at least one policy to evaluate")
    return labelled
