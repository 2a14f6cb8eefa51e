"""The reward: an objective scaled to about 1, less a bounded penalty per violation."""

import math

import numpy as np

from ..allocation import Allocation
from ..compiled import kernel
from ..errors import InputError
from ..instance import Instance, Limits, Size
from ..outcome import Outcome
from ..units import dbm_to_w
from .settings import TaskSettings

FULL_PENALTY_DB = 20.0


@kernel
def _severity(sinr: np.ndarray, violation: np.ndarray, channels: int, limits: Limits) -> np.ndarray:
    severity = np.zeros(sinr.shape)
    for b in range(sinr.shape[0]):
        for link in range(sinr.shape[1]):
            if violation[b, link]:
                threshold = limits.cu_min_sinr if link < channels else limits.group_min_sinr
                shortfall_db = 10 * math.log10(threshold / sinr[b, link]) if sinr[b, link] < threshold else 0.0
                severity[b, link] = 0.5 + 0.5 * min(shortfall_db / FULL_PENALTY_DB, 1.0)
    return severity


class Reward:
    def __init__(self, settings: TaskSettings, size: Size, limits: Limits) -> None:
        self.settings, self.limits, self.channels = settings, limits, size.channels
        self._circuit_w = dbm_to_w(settings.circuit_power_dbm)
        typical = {
            "qos-rate": 24 * size.channels * limits.bandwidth_hz,
            "energy-efficiency": 4 * limits.bandwidth_hz / self._circuit_w,
            "proportional-fairness": float(size.channels + size.groups),
        }
        self.scale = settings.reward_scale or typical[settings.objective]

    def __call__(
        self, instance: Instance, allocation: Allocation, outcome: Outcome
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """B rewards, and the named terms that add up to them."""
        if self.settings.reward is not None:
            reward = np.array(self.settings.reward(instance.copy(), allocation, outcome), np.float64).reshape(-1)
            if reward.size != len(instance) or not np.isfinite(reward).all():
                raise InputError(f"reward must return one finite number per instance ({len(instance)}), not {reward}")
            return reward, {"reward_objective": reward.copy()}
        severity = self.severity(outcome)
        objective = self._objective(allocation, outcome) / self.scale
        cus = -self.settings.cu_penalty * severity[:, : self.channels].sum(axis=1)
        groups = -self.settings.group_penalty * severity[:, self.channels :].sum(axis=1)
        terms = {"reward_objective": objective, "reward_cu_penalty": cus, "reward_group_penalty": groups}
        return objective + cus + groups, terms

    def severity(self, outcome: Outcome) -> np.ndarray:
        """[B, C+G]: 0 without a violation; else 1/2 at the threshold, rising to 1 at FULL_PENALTY_DB below it."""
        return _severity(outcome.sinr, outcome.violation, self.channels, self.limits)

    def _objective(self, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        if self.settings.objective == "qos-rate":
            return outcome.qos_rate_bps
        if self.settings.objective == "proportional-fairness":
            return np.log1p(outcome.served_rate_bps / self.limits.bandwidth_hz).sum(axis=1)
        groups_w = ((allocation.group_power_w + self._circuit_w) * allocation.on).sum(axis=1)
        return outcome.qos_rate_bps / (groups_w + (allocation.cu_power_w + self._circuit_w).sum(axis=1))
