"""Our own simple baseline: what the sequential task's mask and marginal gain give without any learning."""

import numpy as np
from pydantic import Field

from d2d_gym.allocation import OFF, Allocation
from d2d_gym.instance import Instance, Limits
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.feasible_powers import (
    INFEASIBLE,
    POWER_LEVELS,
    better_cu_power,
    list_members,
    placing_order,
    with_better_cu_powers,
)


@kernel
def _place(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    limits: Limits,
    turns: np.ndarray,
    channel: np.ndarray,
    power_w: np.ndarray,
) -> None:
    members = np.empty(channel.size, np.int64)
    for g in turns:
        channel[g], best_k, best_w, best_gain = OFF, OFF, 0.0, 0.0
        for k in range(len(gains)):
            load = list_members(channel, k, members)
            before = better_cu_power(gains[k], receivers, weights[k], limits, members[:load], power_w)[1]
            members[load] = g
            for share in POWER_LEVELS:
                power_w[g] = limits.group_max_power_w * share
                after = better_cu_power(gains[k], receivers, weights[k], limits, members[: load + 1], power_w)[1]
                if after != INFEASIBLE and after - before > best_gain:
                    best_k, best_w, best_gain = k, power_w[g], after - before
        channel[g], power_w[g] = best_k, best_w


class MarginalGreedy(Validated):
    """Groups take turns, and each takes the channel and power level that add the most rate, or stays off."""

    passes: int = Field(1, ge=1, le=1000)

    def __call__(self, instance: Instance) -> Allocation:
        start, weights = Allocation.cellular_only(instance), instance.rate_weights()
        for b, turns in enumerate(np.tile(placing_order(instance), self.passes)):
            problem = instance.gains[b], instance.receivers[b], weights[b], instance.limits
            _place(*problem, turns, start.channel[b], start.group_power_w[b])
        return with_better_cu_powers(instance, start.channel, start.group_power_w)
