"""The environment ids."""

from typing import Any

import gymnasium

from ..errors import InputError

IDS: dict[str, tuple[str, dict[str, Any]]] = {
    "D2DMulticast-v0": ("joint:JointSettings", {}),
    "D2DMulticastSmall-v0": ("joint:JointSettings", {"channels": 3, "groups": 6, "receivers": 3}),
    "D2DMulticastLarge-v0": ("joint:JointSettings", {"channels": 10, "groups": 50, "receivers": 4}),
    "D2DMulticastSequential-v0": ("sequential:SequentialSettings", {}),
    "D2DMulticastDynamic-v0": ("dynamic:DynamicSettings", {}),
    "D2DMulticastTraffic-v0": ("traffic:TrafficSettings", {}),
    "D2DMulticastMultiCell-v0": ("multi_cell:MultiCellSettings", {}),
}
"""Each id's task, as the module and class of its settings, and those in which it differs from that task's defaults."""

MULTI_AGENT_ID = "D2DMulticastMultiAgent-v0"
PARALLEL_IDS: dict[str, tuple[str, dict[str, Any]]] = {
    MULTI_AGENT_ID: ("distributed:DistributedSettings", {}),
    "D2DMulticastTrafficMultiAgent-v0": ("traffic_agents:TrafficAgentsSettings", {}),
    "D2DMulticastMultiCellMultiAgent-v0": ("base_stations:BaseStationSettings", {}),
}
"""The names by which `parallel_env` and the commands know the PettingZoo environments. Gymnasium cannot make them."""
ALL_IDS = IDS | PARALLEL_IDS


def check_single_agent(env_id: str) -> None:
    if env_id in PARALLEL_IDS:
        raise InputError(
            f"{env_id} has several agents, so it is a PettingZoo environment; make it with "
            f"d2d_gym.parallel_env(env_id={env_id!r}), or for Stable-Baselines3 with d2d_agents.make_vec_env"
        )


def register() -> None:
    """Gymnasium gets the multi-agent ids too, so that their entry points can name the way to make them."""
    for env_id in ALL_IDS:
        gymnasium.register(
            env_id,
            entry_point="d2d_gym.envs.single:D2DEnv",
            vector_entry_point="d2d_gym.envs.vector:D2DVectorEnv",
            kwargs={"env_id": env_id},
        )
