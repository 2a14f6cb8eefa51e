"""From an id and a user's settings to a task."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, known_name
from ..problem.instance import MAX_BATCH_SIZE, Instance, check_batch_size
from ..problem.limits import NO_LIMIT, checked_terms
from ..radio.plausibility import warn_about_instances, warn_about_settings
from ..radio.scenario import Scenario
from ..support.text import read_yaml
from .registry import ALL_IDS
from .settings import TaskSettings
from .task import Task

_RULES = ("max_groups_per_channel", "rate_per_receiver")
_UTILITY = {
    "cu_weight": "cu_weight",
    "group_weight": "group_weight",
    "cu_max_sinr_db": "cu_max_sinr",
    "group_max_sinr_db": "group_max_sinr",
    "rate_model": "rate_model",
}
"""These settings and the rules replace what given instances bring."""


def known_id(env_id: str) -> str:
    """The id as it is registered, from any letter case and with or without Gymnasium's prefix `d2d_gym:`."""
    return known_name("environment", env_id.removeprefix("d2d_gym:") if isinstance(env_id, str) else env_id, ALL_IDS)


def task_of(env_id: str) -> type[TaskSettings]:
    """The class of the id's settings, which states the facts of its task."""
    module, _, name = ALL_IDS[known_id(env_id)][0].partition(":")
    return getattr(import_module(f".{module}", __package__), name)


def merged(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by keyword, laid over those of the `settings_file` that they may name."""
    keywords = dict(given)
    path = keywords.pop("settings_file", None)
    return keywords if path is None else read_yaml(str(path)) | keywords


def settings_for(env_id: str, given: Mapping[str, Any]) -> TaskSettings:
    """The checked settings. A file of instances is read here, so that tasks made from the result share it."""
    values = merged(given)
    utility = {key: values.pop(key) for key in _UTILITY if key in values and values.get("instances") is not None}
    _refuse_settings_of_other_tasks(env_id, values)
    settings = task_of(env_id)(**(ALL_IDS[known_id(env_id)][1] | values))
    settings.check_for_users()
    if settings.instances is None:
        warn_about_settings(settings)
        return settings
    for key in values:
        if key in Scenario.model_fields and key not in ("episode_blocks", *_RULES):
            raise InputError(f"setting {key} has no effect on given instances, which bring their own; remove it")
    instances = settings.instances
    if isinstance(instances, Instance):
        instances = instances.checked()
        warn_about_instances(instances)
    else:
        from ..files import read_instances

        instances = Instance.join(read_instances(instances)).checked()
    changes: dict[str, Any] = {key: getattr(settings, key) for key in _RULES if key in values}
    if changes.get("max_groups_per_channel", 0) is None:
        changes["max_groups_per_channel"] = NO_LIMIT
    instances = Instance(
        instances.gains, instances.receivers, instances.limits._replace(**changes), None, instances.utility
    )
    return settings.model_copy(update={"instances": _with_utility(instances, utility) if utility else instances})


def _refuse_settings_of_other_tasks(env_id: str, values: Mapping[str, Any]) -> None:
    for key in values:
        if key not in task_of(env_id).model_fields:
            takers = [other for other in ALL_IDS if key in task_of(other).model_fields]
            if takers:
                raise InputError(f"{known_id(env_id)} has no setting {key}; it is one of {', '.join(takers)}")


def _with_utility(instances: Instance, given: Mapping[str, Any]) -> Instance:
    size = instances.size
    stated = Scenario(channels=size.channels, groups=size.groups, receivers=size.slots, **given).utility
    utility = instances.utility._replace(**{_UTILITY[key]: getattr(stated, _UTILITY[key]) for key in given})
    return replace(instances, utility=checked_terms(utility, len(instances), size))


def make_task(settings: TaskSettings, count: int) -> Task:
    """The task that `settings` are for, with `count` cells."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"num_envs must be a whole number from 1, not {count!r}")
    if settings.most_cells > MAX_BATCH_SIZE:  # else the limit on the gains is the tighter one
        check_batch_size(count, "environments")
    return settings.task(count)


def retarget(settings: TaskSettings, kind: type[TaskSettings], **changes: Any) -> TaskSettings:
    """The same cell and reward under another task."""
    return kind(**{key: value for key, value in settings if key in kind.model_fields} | changes)
