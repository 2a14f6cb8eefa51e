"""The least power that the paper's schemes give a group that is on."""

from d2d_gym.envs.actions import POWER_RANGE_DB
from d2d_gym.units import db_to_ratio

FLOOR = db_to_ratio(-POWER_RANGE_DB)
"""As a share of the largest power. An action would raise anything lower to this, and so disturb the other groups."""
