"""The distributed baseline of the multi-agent task: each group does what is best for itself, given what it hears."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from d2d_gym.envs.distributed import MEASUREMENTS
from d2d_gym.envs.observations import DB_PER_UNIT, OFFSET_DB
from d2d_gym.errors import InputError
from d2d_gym.sharing import LEVELS, POWER_LEVELS
from d2d_gym.validated import Validated

_LEVELS_DB = 10 * np.log10(POWER_LEVELS)


class BestResponse(Validated):
    """A group takes the channel and level with the highest SINR, among those that keep it within its budget.

    It reads one agent's observation and nothing else. docs/multi-agent.md says how the defaults were tuned.
    """

    backoff_db: float = 20.0
    """A group may put this much less than the CU's whole budget at the base station."""
    min_sinr_db: float = 10.0
    """A group stays off unless it expects this SINR."""
    top_level: int = Field(LEVELS - 1, ge=0, lt=LEVELS)
    stickiness_db: float = 0.0
    """Another channel must be this much better than the last one, which damps groups that move all at once."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Actions for one agent's observation, a batch of them, or PettingZoo's dict of them."""
        if isinstance(observation, Mapping):
            return dict(zip(observation, self.predict(np.stack(list(observation.values())))[0], strict=True)), None
        *batch, width = np.shape(observation)
        if width % len(MEASUREMENTS):
            raise InputError("best-response runs on the multi-agent task only")
        seen = np.moveaxis(np.reshape(observation, (*batch, -1, len(MEASUREMENTS), 1)), -2, 0)
        own_db, to_bs_db, heard_db, budget_db = seen[:4] * DB_PER_UNIT - OFFSET_DB
        sinr_db = _LEVELS_DB + own_db - heard_db
        allowed = (to_bs_db + _LEVELS_DB <= budget_db - self.backoff_db) & (sinr_db >= self.min_sinr_db)
        allowed &= np.arange(LEVELS) <= self.top_level
        worth = np.where(allowed, sinr_db + self.stickiness_db * seen[4], -np.inf).reshape(*batch, -1)
        return (1 + worth.argmax(axis=-1)) * np.isfinite(worth.max(axis=-1)), None
