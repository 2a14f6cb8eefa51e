"""The distributed baseline of the multi-agent task: each group does what is best for itself, given what it hears."""

import numpy as np
from pydantic import Field

from d2d_gym.control.measurements import OWN_TERMS, measurements_in
from d2d_gym.control.observations import OFFSET_DB
from d2d_gym.control.power_levels import LEVELS, POWER_LEVELS
from d2d_gym.control.shown_terms import DB_PER_UNIT
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from .reference import IGNORES_WEIGHTS, OptionRange, Reference

_LEVELS_DB = 10 * np.log10(POWER_LEVELS)


class BestResponse(Reference):
    """A group takes the channel and level with the highest SINR, among those that keep it within its budget.

    The defaults are the options that `evaluate` tunes for the default cell.
    """

    needs = (Need.LOCAL_OBSERVATION,)
    optimises = IGNORES_WEIGHTS
    wrappers = ()
    rate_chooser = None

    backoff_db: float = 8.0
    """A group may put this much less than the CU's whole budget at the base station."""
    min_sinr_db: float = 7.0
    """A group stays off unless it expects this SINR."""
    top_level: int = Field(8, ge=0, lt=LEVELS)
    stickiness_db: float = 16.0
    """Another channel must be this much better than the last one, which damps groups that move all at once."""

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        if settings.instances is not None:  # a file has no validation drops
            return {}
        return {
            "backoff_db": OptionRange(20, 0, 60),
            "min_sinr_db": OptionRange(12, -20, 60),
            "top_level": OptionRange(LEVELS - 3, 0, LEVELS - 1),
            "stickiness_db": OptionRange(4, 0, 40),
        }

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        seen = np.moveaxis(measurements_in(observations)[..., None], -2, 0)
        own_db, to_bs_db, heard_db, budget_db = seen[:4] * DB_PER_UNIT - OFFSET_DB
        sinr_db = _LEVELS_DB + own_db - heard_db
        allowed = (to_bs_db + _LEVELS_DB <= budget_db - self.backoff_db) & (sinr_db >= self.min_sinr_db)
        if observations.shape[1] % 2:  # it is shown its own threshold
            allowed &= (
                sinr_db >= DB_PER_UNIT * observations[:, OWN_TERMS.index("min_sinr") - len(OWN_TERMS), None, None]
            )
        allowed &= np.arange(LEVELS) <= self.top_level
        value = np.where(allowed, sinr_db + self.stickiness_db * seen[4], -np.inf).reshape(len(observations), -1)
        return (1 + value.argmax(axis=-1)) * np.isfinite(value.max(axis=-1))
