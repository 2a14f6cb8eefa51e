"""Any policies on the same held-out drops, beside IA-STIM."""

import logging
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from d2d_gym.envs.catalogue import settings_for
from d2d_gym.envs.settings import DistributedSettings, DynamicSettings, TaskSettings
from d2d_gym.errors import InputError, unknown
from d2d_gym.evaluation import Clairvoyant, Record, drops_in_file, run
from d2d_gym.progress import progress_bar
from d2d_gym.report import Report
from d2d_gym.seeds import held_out_seeds
from d2d_gym.sharing import LEVELS
from d2d_gym.text import parse_yaml
from d2d_gym.validated import Validated

from .catalogue import POLICY_NAMES, make_policy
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


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """The name and options of `name:key=value,key=value`."""
    name, _, listed = text.partition(":")
    options = {}
    for item in filter(None, listed.split(",")):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"write a policy's options as {name}:key=value,key=value, not {text!r}")
        options[key.strip()] = parse_yaml(value, f"option {key}")
    return name, options


def untuned(text: str) -> Any:
    """The reference policy that `text` names, with its options as given."""
    name, options = split_options(text)
    if name not in NAMES:
        raise unknown("policy", name, NAMES)
    return Clairvoyant(make_policy("search", **options)) if name == TRUE_GAINS else make_policy(name, **options)


def opponent(text: str, settings: TaskSettings) -> tuple[Any, dict[str, float]]:
    """The reference policy that `text` names, and the options that were tuned for it on this task."""
    name, options = split_options(text)
    knobs, trial = {}, partial(make_policy, name, **options)
    if name == "best-response":
        if not isinstance(settings, DistributedSettings):
            raise InputError("best-response runs on D2DMulticastMultiAgent-v0 only")
        knobs = _RESPONSE if settings.instances is None else {}  # a file has no validation drops
    elif isinstance(settings, DynamicSettings) and name not in ("cellular-only", "random", TRUE_GAINS):
        knobs = _MARGINS
        if name in ("search", "optimal"):  # a brief search stands in for a slow solver
            trial = partial(make_policy, "search", **{key: options[key] for key in knobs if key in options})
            trial = partial(trial, effort=_TUNING_EFFORT)
    knobs = {key: knob for key, knob in knobs.items() if key not in options}
    if not knobs:
        return untuned(text), {}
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
    named = [policy for policy in (*labelled.values(), share_of) if isinstance(policy, str)]
    for text in named:  # a mistake in the last name must not wait for the first policy to finish
        untuned(text)
    for label, policy in labelled.items():
        if isinstance(task_settings, DynamicSettings) and isinstance(getattr(policy, "allocate", None), Validated):
            log.warning("%s has no fade margin; give a reference policy by name to have its margins tuned", label)
    by_name: dict[str, Record] = {}
    with progress_bar(progress) as bar:

        def play(label: str, policy: Any) -> Record:
            return run(
                policy, task_settings, seeds, blocks, partial(bar.advance, bar.add_task(label, total=len(seeds)))
            )

        def record(label: str, policy: Any) -> Record:
            if not isinstance(policy, str):
                return play(label, policy)
            if policy not in by_name:
                by_name[policy] = play(label, opponent(policy, task_settings)[0])
            return by_name[policy]

        records = {label: record(label, policy) for label, policy in labelled.items()}
        best = (share_of, record(share_of, share_of)) if share_of else None
        return Report(records, record("ia-stim", "ia-stim"), best, show_reward=not task_settings.rewards_qos_rate)


def _labelled(policies: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        labelled = dict(policies)
    else:
        labelled = {}
        alone = isinstance(policies, str) or callable(policies) or hasattr(policies, "predict")
        for policy in [policies] if alone else policies:
            inner = getattr(policy, "allocate", policy)
            label = policy if isinstance(policy, str) else getattr(inner, "__name__", type(inner).__name__)
            labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = policy
    if not labelled:
        raise InputError("give at least one policy to evaluate")
    return labelled
