"""The ids that come with the package."""

from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import PRESETS, SHIPPED_IDS

ALL_IDS = list(SHIPPED_IDS)
PARALLEL_IDS = [env_id for env_id in ALL_IDS if "agents" in PRESETS[env_id]]
IDS = [env_id for env_id in ALL_IDS if env_id not in PARALLEL_IDS]
VEHICLE_IDS = [env_id for env_id in ALL_IDS if "road" in PRESETS[env_id]]
CELL_IDS = [env_id for env_id in ALL_IDS if env_id not in VEHICLE_IDS]
"""Those whose other settings are all the defaults of a round cell."""


def dynamic_settings(**changes):
    """The settings of the dynamic id."""
    return settings_for("D2DMulticastDynamic-v0", changes)
