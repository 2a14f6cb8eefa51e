"""Any policies on the same held-out drops, beside IA-STIM."""

import logging
from collections.abc import Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.errors import InputError, blaming
from d2d_gym.evaluation.player import Player, WrappedAgent
from d2d_gym.evaluation.report import Report
from d2d_gym.evaluation.running import Record, Scoring, blocks_per_drop, drops_in_file, warn_about_drops
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.support.progress import progress_of
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import check_needs, unmet_need
from d2d_gym.tasks.settings import WEIGHTED_RATE, TaskSettings
from d2d_gym.tasks.task import Task

from .backoffs import BackingOff
from .catalogue import make_policy, reference_class
from .policy_names import reference, resolve
from .reference import Reference
from .tuning import FADE_MARGINS, log_tuned, tuned_options

_BESIDE_A_RUN = (
    "best-response",
    "marginal-greedy",
    "ia-stim",
    "oa-stim",
    "bipartite",
    "greedy",
    "random",
    "cellular-only",
)
_BESIDE_A_RUN_WITH_TRAFFIC = ("demand-aware", "max-weight", "edf", "m-lwdf", "proportional-fair", "ia-stim")
_BESIDE_A_RUN_WITH_PAYLOADS = ("central-max-weight", "sensing", "ia-stim", "oa-stim", "random", "cellular-only")
_BESIDE_A_RUN_FOR_THE_LONG_TERM = ("dual:effort=0.02", "proportional-fair:effort=0.02")
_BESIDE_A_RUN_AMONG_CELLS = ("pricing", "marginal-greedy", "ia-stim", "cellular-only")

log = logging.getLogger(__name__)


def usual_baselines(settings: TaskSettings) -> list[str]:
    """The reference policies that a training run is compared with."""
    names = (
        _BESIDE_A_RUN_WITH_TRAFFIC
        if settings.traffic
        else _BESIDE_A_RUN_WITH_PAYLOADS
        if settings.payload_bytes
        else _BESIDE_A_RUN_AMONG_CELLS
        if settings.cells
        else _BESIDE_A_RUN
    )
    texts = "iterated-pricing", *(_BESIDE_A_RUN_FOR_THE_LONG_TERM if settings.long_term else ()), *names
    return [text for text in texts if unmet_need(reference_class(reference(text)[0]).needs, settings) is None]


def untuned(text: str, settings: TaskSettings | None = None) -> Policy:
    """The reference policy that `text` names, with its options as given; or an error if it cannot play `settings`."""
    name, options = reference(text)
    policy = make_policy(name, **options)
    if settings is not None:
        check_needs(text, policy.needs, settings)
    return policy


def opponent(text: str, settings: TaskSettings, afresh: bool = False) -> tuple[Policy, dict[str, Any]]:
    """The reference policy that `text` names as tuned for this task, and the options that were tuned.

    `afresh` tunes them even where they are stored.
    """
    (name, options), policy = reference(text), untuned(text, settings)
    if tuned := tuned_options(name, reference_class(name), options, settings, afresh):
        log_tuned(text, tuned)
        policy = make_policy(name, **options | tuned)
    policy._reference = text
    return policy, tuned


def _drop_seeds(settings: TaskSettings, available: int | None, drops: int | None, seed: int) -> range:
    seeds = held_out_seeds(seed, (available or settings.default_drops) if drops is None else drops)
    if available and seed and not (settings.traffic or settings.demand):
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
        drops: The number of drops. The default is 500, or 100 with traffic or long-term rates, and 50 with several
            cells. With the setting `instances`, it is as many as those make.
        seed: Which set of held-out drops to take, from 0 to 2³² - 1. Given instances are scored in order, and take a
            seed other than 0 only with traffic.
        blocks: The blocks that are scored per drop. The default is the whole episode where one block affects the next,
            and otherwise 1.
        share_of: A policy's name, such as `"search"` or `"optimal"`. Each score is also given as a share of it.
            Under the objectives `energy-efficiency` and `proportional-fairness`, the share is of the reward.
        progress: Whether to show the progress.
        **settings: The environment's settings.

    Returns:
        The report, which prints as a table. `report[label]` has one policy's measures, with rates in bit/s.

    Raises:
        InputError: If an argument or a setting is wrong, or a policy cannot play the task.
    """
    task_settings = settings_for(env_id, settings)  # first, since a saved agent may need a task that this registers
    loaded = cache(resolve)
    labelled = {
        label: loaded(str(policy)) if isinstance(policy, str | Path) else policy
        for label, policy in _labelled(policies).items()
    }
    seeds = _drop_seeds(task_settings, drops_in_file(task_settings, blocks), drops, seed)
    best = {share_of: loaded(share_of)} if share_of else {}
    for label, policy in [*labelled.items(), *best.items()]:
        _check(label, policy, task_settings, blocks_per_drop(task_settings, blocks))
    warn_about_drops(task_settings)
    references = {"ia-stim": "ia-stim"} | best
    scorings: dict[str, tuple[str, Scoring]] = {}

    def key_of(label: str, policy: Any) -> str:
        """A reference policy plays once, however often it is named."""
        policy = getattr(policy, "_reference", None) or policy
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
    scheme = getattr(policy, "allocate", None)
    if settings.objective_name == WEIGHTED_RATE and isinstance(scheme, Scheme) and scheme.ignores_weights(settings):
        return True
    made_for = getattr(untuned(policy) if isinstance(policy, str) else policy, "_optimises", None)
    return made_for is not None and settings.objective_name not in made_for


def ready(policy: Any, settings: TaskSettings) -> Any:
    """What `resolve` returned, with a reference policy's name replaced by that policy as tuned for the task."""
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
    if isinstance(policy, str):
        untuned(policy, settings)
        return
    task = Task(settings, 1)
    task.reset(task.rows, [0])
    with blaming(f"policy {label}"):
        player = Player(policy, task)
    if not settings.knows_interference and _lacks_margins(player.policy):
        log.warning("%s has no fade margin; give a reference policy by name to have its margins tuned", label)
    for doubt in player.doubts(blocks):
        log.warning("Warning: policy %s: %s", label, doubt)


def _lacks_margins(policy: Any) -> bool:
    """Whether this is a reference policy that was not tuned, has no margin, and would gain from one."""
    scheme = getattr(policy, "allocate", None)
    scheme = scheme.inner if isinstance(scheme, BackingOff) else scheme
    if not isinstance(scheme, Reference) or policy._reference or not scheme.wrappers:
        return False
    return not any(key in scheme.never_tuned or getattr(scheme, key, 0) for key in FADE_MARGINS)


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
