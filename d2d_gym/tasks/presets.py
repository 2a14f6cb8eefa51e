"""The environment ids. Each is a preset: a name for some settings of the one task."""

import re
from collections.abc import Mapping
from typing import Any

import gymnasium

from ..errors import InputError, known_name, spelt
from ..support.users_code import import_users_module

DEFAULT_ID = "D2DMulticast-v0"
MULTI_AGENT_ID = "D2DMulticastMultiAgent-v0"
PLATOON_ID, URBAN_ID = "D2DPlatoon-v0", "D2DUrbanV2X-v0"
SETTINGS_OF_PARTS = {
    "cells": ("wrap_around", "base_stations", "reference_target_dbm", "reference_compensation", "reference_backoff_db"),
    "mobility": (
        *("block_s", "speed_mps", "fading_process", "fading_correlation", "switch_cost"),
        *("delay_blocks", "history", "estimation_error"),
    ),
    "traffic": ("block_s", "arrival_probability", "min_packet_bytes", "max_packet_bytes", "trace", "deadline_blocks"),
    "payload_bytes": ("block_s", "miss_cost", "side_information"),
    "agents": ("reward_mode", "message_neighbours", "message_rounds"),
}
"""The settings that switch a part on, each with those that have an effect only then."""
VEHICLE_RADIOS: dict[str, Any] = {
    "antenna_gain_dbi": 3,
    "bs_antenna_gain_dbi": 8,
    "noise_dbm": -109,
    "rx_noise_dbm": -105,
    "cu_max_power_dbm": 23,
    "group_max_power_dbm": 23,
    "cu_min_sinr_db": None,
    "group_min_sinr_db": None,
}
"""The radios of both vehicle ids. The noise is -114 dBm plus a noise figure."""
_REPLACES = (
    *(("agents", "sequential"), ("sequential", "agents"), ("base_stations", "cells")),
    *(("site", "road"), ("placement", "road"), ("vehicles", "channels"), ("vehicles", "groups")),
    *(("instances", key) for key in ("road", "path_loss", *VEHICLE_RADIOS)),
    *(("demand", "traffic"), ("demand", "payload_bytes"), ("traffic", "payload_bytes"), ("payload_bytes", "traffic")),
)
"""Choices for one part, of which the first takes the place of a preset's second."""

PRESETS: dict[str, dict[str, Any]] = {}
"""The settings of every id, the users' own included."""
SHIPPED_IDS: list[str] = []


def register_task(env_id: str, base: str | None = DEFAULT_ID, **settings: Any) -> None:
    """Give a name to some settings, which is then an id like those that come with the package.

    The id works in `gymnasium.make`, `make_vec`, `parallel_env`, `make_vec_env`, `evaluate` and `train`. Write it as
    `my_module:Mine-v0` to have the module imported first, as the commands and sweeps need. Registering an id of your
    own again replaces it.

    Args:
        env_id: The new id, such as `"Mine-v0"`.
        base: The id whose settings are the start.
        **settings: Any settings of an environment, which are checked when one is made. `placement`, `path_loss`,
            `mobility`, `observation_mode` and `reward` may be functions, `costs` a dict of them, and
            `demand` a subclass of `Demand`.

    Raises:
        InputError: If `env_id` is malformed or belongs to a package, or `base` is unknown.
    """
    if not (isinstance(env_id, str) and re.fullmatch(r"[A-Za-z]\w*(-\w+)*", env_id, re.ASCII)):
        raise InputError(f"an id has letters, digits, _ and -, as in 'Mine-v0', so it cannot be {env_id!r:.60}")
    if spelt(env_id, SHIPPED_IDS) or (env_id in gymnasium.registry and env_id not in PRESETS):
        raise InputError(f"the id {env_id} is taken; choose another")
    PRESETS[env_id] = merged(settings) if base is None else overlaid(base, merged(settings))
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point="d2d_gym.envs.single:D2DEnv",
        vector_entry_point="d2d_gym.envs.vector:D2DVectorEnv",
        kwargs={"env_id": env_id},
    )


def known_id(env_id: str) -> str:
    """The id as it is registered, from any letter case. The module or file before a colon is imported first."""
    if isinstance(env_id, str) and ":" in env_id:
        module, _, env_id = env_id.rpartition(":")
        if module != "d2d_gym":
            import_users_module(module)
    if isinstance(env_id, str) and env_id in PRESETS:
        return env_id
    if isinstance(env_id, str) and env_id in gymnasium.registry:
        raise InputError(f"{env_id} is no task of d2d-gym; make one with d2d_gym.register_task, not with a wrapper")
    return known_name("environment", env_id, PRESETS, "write a task of your own as MODULE:ID")


def merged(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by keyword, laid over those of the `settings_file` that they may name."""
    keywords = dict(given)
    if (path := keywords.pop("settings_file", None)) is None:
        return keywords
    from ..support.text import read_yaml  # importing the package stays quick without YAML

    return read_yaml(str(path)) | keywords


def overlaid(env_id: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """An id's settings under `changes`. A part that those switch off or replace takes its own settings along."""
    preset = PRESETS[known_id(env_id)]
    off = {part for part in SETTINGS_OF_PARTS if part in changes and _is_off(changes[part])}
    off |= {old for new, old in _REPLACES if not _is_off(changes.get(new))}
    on = {part for part in SETTINGS_OF_PARTS if part not in off and not _is_off((preset | dict(changes)).get(part))}
    if not _is_off(changes.get("base_stations")):
        on.add("cells")
    dropped = {key for part in off for key in SETTINGS_OF_PARTS.get(part, ())}
    dropped -= {key for part in on for key in SETTINGS_OF_PARTS[part]}
    return {key: value for key, value in preset.items() if key not in dropped | off} | dict(changes)


def _is_off(value: Any) -> bool:
    return value is None or value is False


def register_shipped_ids() -> None:
    register_task(DEFAULT_ID, base=None)
    register_task("D2DMulticastSmall-v0", channels=3, groups=6, receivers=3)
    register_task("D2DMulticastLarge-v0", channels=10, groups=50, receivers=4)
    register_task("D2DMulticastSequential-v0", sequential=True)
    register_task("D2DMulticastDynamic-v0", mobility=True, delay_blocks=1, estimation_error=0.02, switch_cost=0.2)
    register_task("D2DMulticastTraffic-v0", traffic="bernoulli")
    register_task("D2DMulticastMultiCell-v0", cells=7)
    register_task(MULTI_AGENT_ID, agents="groups")
    register_task("D2DMulticastTrafficMultiAgent-v0", traffic="bernoulli", agents="groups")
    register_task("D2DMulticastMultiCellMultiAgent-v0", cells=7, agents="cells")
    register_task(
        PLATOON_ID,
        road="highway",
        channels=4,
        groups=16,
        path_loss="v2v-highway-los",
        payload_bytes=8 * 1060,
        **VEHICLE_RADIOS,
    )
    register_task(
        URBAN_ID,
        road="urban-grid",
        channels=4,
        groups=4,
        receivers=1,
        path_loss="v2v-manhattan",
        payload_bytes=2 * 1060,
        side_information="cross-gains",
        **VEHICLE_RADIOS,
    )
    SHIPPED_IDS.extend(PRESETS)
