"""The environment ids."""

from typing import Any

import gymnasium

IDS: dict[str, tuple[str, dict[str, Any]]] = {
    "D2DMulticast-v0": ("joint", {}),
    "D2DMulticastSmall-v0": ("joint", {"channels": 3, "groups": 6, "receivers": 3}),
    "D2DMulticastLarge-v0": ("joint", {"channels": 10, "groups": 50, "receivers": 4}),
    "D2DMulticastSequential-v0": ("sequential", {}),
    "D2DMulticastDynamic-v0": ("dynamic", {}),
}
"""Each id's task, and the settings in which it differs from that task's defaults."""

MULTI_AGENT_ID = "D2DMulticastMultiAgent-v0"
"""The name by which the commands know the PettingZoo environment. Gymnasium cannot make it."""


def register() -> None:
    for env_id in IDS:
        gymnasium.register(
            env_id,
            entry_point="d2d_gym.envs.single:D2DEnv",
            vector_entry_point="d2d_gym.envs.vector:D2DVectorEnv",
            kwargs={"env_id": env_id},
        )
