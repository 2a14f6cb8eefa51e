"""The action mode of vehicles: each group is off, or on a channel at one of a few powers. The CUs' powers are fixed."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..problem.allocation import OVERDRAW, Allocation, idle_cu_power_w
from ..problem.instance import Instance
from ..problem.limits import Limits
from ..support.units import dbm_to_w, w_to_dbm
from .actions import Actions, choices
from .settings import ControlSettings


def levels_w(settings: ControlSettings) -> np.ndarray:
    return np.array([dbm_to_w(level_dbm) for level_dbm in settings.power_levels_dbm])


def with_fixed_cus(choice: np.ndarray, levels_w: np.ndarray, limits: Limits, cu_power_w: np.ndarray) -> Allocation:
    """The allocation of the groups' choices [B, G], where 0 is off and 1 + k * L + l is channel k at level l."""
    channel = (choice - 1) // len(levels_w)
    level = choice - 1 - channel * len(levels_w)  # several times as fast as divmod
    return Allocation(channel, np.minimum(levels_w[level], limits.group_max_power_w) * (choice > 0), cu_power_w)


class LevelActions(Actions):
    """One choice per group. Each CU sends at full power, or among other cells at its reference power."""

    takes_any_allocation = False

    def __init__(self, example: Instance, settings: ControlSettings) -> None:
        self._levels_w = levels_w(settings)
        if self._levels_w[-1] > (most_w := np.max(example.limits.group_max_power_w)) * OVERDRAW:
            raise InputError(
                f"power_levels_dbm has {settings.power_levels_dbm[-1]:g}, but a group may send {w_to_dbm(most_w):.4g} "
                "dBm at most; give lower levels, or raise group_max_power_dbm"
            )
        self._options = 1 + example.size.channels * len(self._levels_w)
        self.space = spaces.MultiDiscrete(np.full(example.size.groups, self._options))

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        chosen = choices(actions, instance.receivers.shape, self._options)
        return with_fixed_cus(chosen, self._levels_w, instance.limits, idle_cu_power_w(instance))

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        """Each group keeps its channel, and takes the level that is nearest in dB."""
        level = np.searchsorted(np.sqrt(self._levels_w[:-1] * self._levels_w[1:]), allocation.group_power_w)
        return (1 + allocation.channel * len(self._levels_w) + level) * allocation.on
