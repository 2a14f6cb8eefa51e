"""The outline of a task: the settings that decide which algorithm fits it, and what shape a network has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_gym.demand.users import Demand
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.outcome import Outcome
from d2d_gym.support.users_code import split_name
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID, overlaid
from d2d_gym.tasks.settings import TaskSettings

from .runs.checkpoint import Checkpoint

_ANY_MASK = {"csi": "statistical"}
"""Stands in for a mask or a function, since all kinds of partial CSI give the same spaces."""
_DECISIVE = (
    *("cells", "mobility", "delay_blocks", "estimation_error", "history", "fading", "rician_k_db"),
    *("traffic", "deadline_blocks", "objective"),
    *("payload_bytes", "side_information", "power_levels_dbm"),
    *("agents", "sequential", "action_mode", "observation_mode", "message_rounds", "rate_adaptation"),
)


def _unnamed(*_: Any) -> None:
    """Stands in for a function of the user's, so that its module need not be there."""


class _UnnamedDemand(Demand):
    """Stands in for a demand of the user's, in a task that is made only for its spaces."""

    def value(self, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return np.zeros(self.count)


def outline(env_id: str, given: Mapping[str, Any], with_trace: bool = False, **more: Any) -> TaskSettings:
    """The task with those settings alone, and any `more`. It reads no file and imports no module that they name.

    The trace is kept on request, since the shape of the queues depends on it.
    """
    values = overlaid(env_id, given)
    kept = {key: values[key] for key in _DECISIVE if key in values}
    kept |= {key: stand_in for key, stand_in in (("demand", _UnnamedDemand), ("reward", _unnamed)) if values.get(key)}
    if values.get("base_stations"):
        kept["base_stations"] = [(n, 0) for n in range(len(values["base_stations"]))]
    if values.get("min_mean_rate_bps") is not None:
        kept["min_mean_rate_bps"] = 0
    if values.get("mobility"):
        kept |= {"mobility": True, "speed_mps": 0}
    if "csi" in values:
        is_word = isinstance(values["csi"], str) and not split_name(values["csi"])
        kept |= {"csi": values["csi"]} if is_word else _ANY_MASK
    if values.get("trace") is not None:
        kept |= {"traffic": values.get("traffic", True), "trace": values["trace"] if with_trace else None}
    if kept.get("traffic") and "block_s" in values:
        kept["block_s"] = values["block_s"]
    deadlines = values.get("deadline_blocks")
    groups = len(deadlines) if isinstance(deadlines, list | tuple) else 1
    return TaskSettings(**{"channels": 1, "groups": groups} | kept | more)


def outline_to_train(env_id: str, given: Mapping[str, Any]) -> TaskSettings:
    """The outline of a new run. It does read a file of instances, which may bring a mask."""
    values = overlaid(env_id, given)
    of_mask: dict[str, Any] = {key: values[key] for key in ("instances", "csi") if key in values}
    masked_instances = values.get("instances") is not None and settings_for(DEFAULT_ID, of_mask).partial_csi
    return outline(env_id, {**given, **_ANY_MASK} if masked_instances else given)


def outline_of(checkpoint: Checkpoint, with_trace: bool = False) -> TaskSettings:
    """The outline of the task that a checkpoint was trained on, with the same spaces."""
    more: dict[str, Any] = dict(zip(("channels", "groups", "receivers"), checkpoint.size, strict=True))
    if checkpoint.per_link:  # any term per link gives the observation its longer form
        more["group_min_sinr_db"] = [0] * more["groups"]
    if checkpoint.masked_instances:
        more |= _ANY_MASK
    return outline(checkpoint.env_id, checkpoint.settings, with_trace, **more)
