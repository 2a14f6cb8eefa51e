"""The reward: the demand's value scaled to about 1, less a bounded penalty per violation."""

import math
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from ..demand.part import DemandPart, Info
from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.channel import problem_of, row_of
from ..problem.instance import Instance
from ..problem.outcome import Outcome
from ..support.compiled import lean
from ..support.units import db_to_ratio
from .settings import ControlSettings

FULL_PENALTY_DB = 20.0
_FULL_PENALTY_RATIO = db_to_ratio(FULL_PENALTY_DB)


@lean
def _charge(
    sinr: np.ndarray,
    violation: np.ndarray,
    links: np.ndarray,
    channels: int,
    cu_penalty: float,
    group_penalty: float,
    per_link: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A violation costs half its penalty at the threshold, and all of it from FULL_PENALTY_DB below."""
    for b in range(sinr.shape[0]):
        for link in range(sinr.shape[1]):
            if violation[b, link]:
                is_group = link >= channels
                threshold, penalty = row_of(links, b)[link].min_sinr, group_penalty if is_group else cu_penalty
                severity = 1.0
                if sinr[b, link] >= threshold:  # a group on a closed or overfull channel
                    severity = 0.5
                elif sinr[b, link] * _FULL_PENALTY_RATIO > threshold:
                    severity = 0.5 + 0.5 * math.log(threshold / sinr[b, link]) / math.log(_FULL_PENALTY_RATIO)
                per_link[b, link] = -penalty * severity
                sums[int(is_group), b] += per_link[b, link]


def number_per_cell(name: str, given: Any, cells: int) -> np.ndarray:
    """[B]: a copy of what the user's function of this name has returned; or an error."""
    with suppress(TypeError, ValueError):
        values = np.array(given, np.float64).reshape(cells)
        if np.isfinite(values).all():
            return values
    shown = " ".join(repr(given).split())
    raise InputError(f"{name} must return one finite number per instance ({cells}), not {shown:.60}")


class Reward:
    def __init__(self, settings: ControlSettings, demand: DemandPart) -> None:
        self._users = settings.reward
        self._pays_each_group = settings.agents == "groups" and settings.reward_mode == "own"
        self._demand = demand
        self._scale = settings.reward_scale or demand.scale
        self._costs = settings.cu_penalty, settings.group_penalty

    def __call__(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> tuple[np.ndarray, Info]:
        """Each cell's reward, and the named terms that add up to it."""
        if self._users is not None:
            reward = self._of_user(instance, allocation, outcome).sum(axis=1)
            return reward, {"reward_objective": reward.copy()}
        objective = self._demand.value(instance, allocation, outcome) / self._scale
        sums = self._penalties(instance, outcome)[1]
        cus, groups = sums[0], sums[1]
        terms = {"reward_objective": objective, "reward_cu_penalty": cus, "reward_group_penalty": groups}
        return objective + cus + groups, terms

    def _of_user(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """The user's reward, with a column for each group where each is paid its own, and else one column."""
        assert self._users is not None
        given = self._users(instance.copy(), *deepcopy((allocation, outcome)))
        if not self._pays_each_group:
            return number_per_cell("reward", given, len(instance))[:, None]
        reward, shape = np.array(given, np.float64), instance.receivers.shape
        if reward.shape != shape:
            raise InputError(f"with reward_mode 'own', reward must return a number per group, {shape}: {reward.shape}")
        if not np.isfinite(reward).all():
            raise InputError(f"reward must return finite numbers, not {reward.tolist()!r:.60}")
        return reward

    def per_group(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """Each group's own value less its own penalty, [B, G]."""
        if self._users is not None:
            return self._of_user(instance, allocation, outcome)
        penalties = self._penalties(instance, outcome)[0][:, outcome.channels :]
        return self._demand.value_per_group(instance, allocation, outcome) / self._scale + penalties

    def _penalties(self, instance: Instance, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Each link's penalty, [B, C+G], and the sums over CUs and over groups, [2, B]. They are negative."""
        per_link, sums = np.zeros(outcome.sinr.shape), np.zeros((2, len(outcome.sinr)))
        if any(self._costs):
            links = problem_of(instance).links
            _charge(outcome.sinr, outcome.violation, links, outcome.channels, *self._costs, per_link, sums)
        return per_link, sums
