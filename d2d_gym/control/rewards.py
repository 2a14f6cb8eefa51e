"""The reward: an objective scaled to about 1, less a bounded penalty per violation."""

import math

import numpy as np

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.channel import problem_of, row_of
from ..problem.instance import Instance, Size
from ..problem.outcome import Outcome
from ..support.compiled import lean
from ..support.units import db_to_ratio, dbm_to_w
from ..tasks.settings import TaskSettings

TYPICAL_BITS_PER_CHANNEL = 24
"""The QoS rate, in bit/s/Hz on every channel, that makes a reward of 1."""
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


class Reward:
    def __init__(self, settings: TaskSettings, size: Size, bandwidth_hz: float) -> None:
        self.settings = settings
        self._circuit_w = dbm_to_w(settings.circuit_power_dbm)
        self.scale = settings.reward_scale or self._typical(size.channels, size.groups, bandwidth_hz)

    def _typical(self, channels: int, groups: int, bandwidth_hz: float) -> float:
        return {
            "qos-rate": TYPICAL_BITS_PER_CHANNEL * channels * bandwidth_hz,
            "energy-efficiency": 4 * bandwidth_hz / self._circuit_w,
            "proportional-fairness": float(channels + groups),
        }[self.settings.objective]

    def __call__(
        self, instance: Instance, allocation: Allocation, outcome: Outcome
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """B rewards, and the named terms that add up to them."""
        if self.settings.reward is not None:
            reward = np.array(self.settings.reward(instance.copy(), allocation, outcome), np.float64).reshape(-1)
            if reward.size != len(instance) or not np.isfinite(reward).all():
                raise InputError(f"reward must return one finite number per instance ({len(instance)}), not {reward}")
            return reward, {"reward_objective": reward.copy()}
        objective = self._objective(instance, allocation, outcome) / self.scale
        sums = self.penalties(instance, outcome)[1]
        cus, groups = sums[0], sums[1]
        terms = {"reward_objective": objective, "reward_cu_penalty": cus, "reward_group_penalty": groups}
        return objective + cus + groups, terms

    def penalties(self, instance: Instance, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Each link's, [B, C+G], and the sums over CUs and over groups, [2, B]. They are negative."""
        per_link, sums = np.zeros(outcome.sinr.shape), np.zeros((2, len(outcome.sinr)))
        links, costs = problem_of(instance).links, (self.settings.cu_penalty, self.settings.group_penalty)
        _charge(outcome.sinr, outcome.violation, links, outcome.channels, *costs, per_link, sums)
        return per_link, sums

    def _objective(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        if self.settings.objective == "qos-rate":
            return outcome.qos_rate_bps
        if self.settings.objective == "proportional-fairness":
            worth = np.log1p(outcome.served_rate_bps / instance.limits.bandwidth_hz)
            return (problem_of(instance).links["weight"] * worth).sum(axis=1)
        groups_w = ((allocation.group_power_w + self._circuit_w) * allocation.on).sum(axis=1)
        spent_w = groups_w + ((allocation.cu_power_w + self._circuit_w) * instance.has_cu).sum(axis=1)
        return np.divide(outcome.qos_rate_bps, spent_w, out=np.zeros(len(spent_w)), where=spent_w > 0)
