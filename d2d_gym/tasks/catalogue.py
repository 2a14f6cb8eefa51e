"""From an id and a user's settings to a task."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, known_name
from ..instance import NO_LIMIT, Instance
from ..radio.dynamics import DynamicSimulator
from ..radio.plausibility import warn_about_instances, warn_about_settings
from ..radio.replay import Replay
from ..radio.simulator import Simulator
from ..radio.source import Source
from ..scenario import Scenario
from ..support.text import read_yaml
from .distributed import DistributedTask
from .joint import JointTask
from .registry import IDS, MULTI_AGENT_ID
from .sequential import SequentialTask
from .settings import DistributedSettings, DynamicSettings, JointSettings, SequentialSettings, TaskSettings
from .task import Task

ALL_IDS = {**IDS, MULTI_AGENT_ID: ("distributed", {})}
_SETTINGS: dict[str, type[TaskSettings]] = {
    "joint": JointSettings,
    "dynamic": DynamicSettings,
    "sequential": SequentialSettings,
    "distributed": DistributedSettings,
}
_APPLY_TO_FILES = ("episode_blocks", "max_groups_per_channel", "rate_per_receiver")


def known_id(env_id: str) -> str:
    """The id as it is registered, from any letter case and with or without Gymnasium's prefix `d2d_gym:`."""
    return known_name("environment", env_id.removeprefix("d2d_gym:") if isinstance(env_id, str) else env_id, ALL_IDS)


def kind_of(env_id: str) -> str:
    """The task behind an id: joint, dynamic, sequential or distributed."""
    return ALL_IDS[known_id(env_id)][0]


def merged(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by keyword, laid over those of the `settings_file` that they may name."""
    keywords = dict(given)
    path = keywords.pop("settings_file", None)
    return keywords if path is None else read_yaml(str(path)) | keywords


def settings_for(env_id: str, given: Mapping[str, Any]) -> TaskSettings:
    """The checked settings. A file of instances is read here, so that tasks made from the result share it."""
    (kind, own), values = ALL_IDS[known_id(env_id)], merged(given)
    settings = _SETTINGS[kind](**(own | values))
    if getattr(settings, "reward_mode", None) == "own" and not settings.rewards_qos_rate:
        raise InputError("reward_mode 'own' is a group's own QoS rate; use 'shared' or 'difference' with others")
    if kind != "dynamic" and settings.path_loss not in ("uma", "umi") and settings.carrier_ghz != 2:
        raise InputError(
            "carrier_ghz has no effect here: it applies to path_loss 'uma' and 'umi', and the dynamic task"
        )
    if settings.instances is None:
        warn_about_settings(settings)
        return settings
    if kind == "dynamic":
        raise InputError(f"{env_id} needs positions and amplitudes, which instances lack; use D2DMulticast-v0")
    for key in values:
        if key in Scenario.model_fields and key not in _APPLY_TO_FILES:
            raise InputError(f"setting {key} has no effect on given instances, which bring their own; remove it")
    instances = settings.instances
    if isinstance(instances, Instance):
        warn_about_instances(instances.checked())
    else:
        from ..files import read_instances

        instances = Instance.join(read_instances(instances))
    changes: dict[str, Any] = {key: getattr(settings, key) for key in _APPLY_TO_FILES[1:] if key in values}
    if changes.get("max_groups_per_channel", 0) is None:
        changes["max_groups_per_channel"] = NO_LIMIT
    instances = replace(instances.checked(), limits=instances.limits._replace(**changes), previous_channel=None)
    return settings.model_copy(update={"instances": instances})


def _source(settings: TaskSettings, count: int) -> Source:
    if isinstance(settings.instances, Instance):
        return Replay(settings.instances, count)
    if isinstance(settings, DynamicSettings):
        return DynamicSimulator(settings, count, settings.threads)
    return Simulator(settings, count, settings.threads)


def make_task(settings: TaskSettings, count: int) -> Task:
    """The task that `settings` are for, with `count` cells."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"num_envs must be a whole number from 1, not {count!r}")
    source = _source(settings, count)
    if isinstance(settings, DistributedSettings):
        return DistributedTask(settings, source)
    if isinstance(settings, SequentialSettings):
        return SequentialTask(settings, source)
    assert isinstance(settings, JointSettings)
    example = source
    if callable(settings.observation_mode):  # a user's function must be shown real gains
        example = _source(settings, 1)
        example.reset(np.arange(1), [0])
    return JointTask(settings, source, example.known)


def retarget(settings: TaskSettings, kind: type[TaskSettings], **changes: Any) -> TaskSettings:
    """The same cell and reward under another task."""
    return kind(**{key: value for key, value in settings if key in kind.model_fields} | changes)
