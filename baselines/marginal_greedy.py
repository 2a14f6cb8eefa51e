"""Our own simple baseline: what the sequential task's mask and marginal gain give without any learning."""

import numpy as np
from pydantic import Field

from d2d_gym.control.power_levels import POWER_LEVELS
from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.channel import Channel, Problem, channel_of, problem_of
from d2d_gym.problem.feasible_powers import INFEASIBLE, better_cu_power, placing_order, with_better_cu_powers
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import list_members
from d2d_gym.support.compiled import kernel, lean

from .reference import Reference

_ROUNDING = 1e-12
"""A later choice must be better by this share. Past a cap, and with no weight, many earn the same."""


@lean
def _best_level(h: Channel, members: np.ndarray, power_w: np.ndarray) -> tuple[float, float]:
    """The most rate that the last of `members` adds to the others', and the power at which it does; else zeros."""
    g, before, best_gain, best_w = members[-1], better_cu_power(h, members[:-1], power_w)[1], 0.0, 0.0
    for share in POWER_LEVELS:
        power_w[g] = h.group[g].max_power_w * share
        after = better_cu_power(h, members, power_w)[1]
        if after != INFEASIBLE and after - before > best_gain + _ROUNDING * after:
            best_gain, best_w = after - before, power_w[g]
    return best_gain, best_w


@kernel
def _place(problem: Problem, turns: np.ndarray, channel: np.ndarray, power_w: np.ndarray) -> None:
    members = np.empty(channel.shape[1], np.int64)
    for b in range(len(turns)):
        for g in turns[b]:
            channel[b, g], best_k, best_w, best_gain = OFF, OFF, 0.0, 0.0
            for k in range(problem.gains.shape[1]):
                load = list_members(channel[b], k, members)
                members[load] = g
                gain, at_w = _best_level(channel_of(problem, b, k), members[: load + 1], power_w[b])
                if gain > best_gain * (1 + _ROUNDING):
                    best_k, best_w, best_gain = k, at_w, gain
            channel[b, g], power_w[b, g] = best_k, best_w


class MarginalGreedy(Reference):
    """Groups take turns, and each takes the channel and power level that add the most rate, or stays off."""

    passes: int = Field(1, ge=1, le=1000)

    def __call__(self, instance: Instance) -> Allocation:
        start, turns = Allocation.cellular_only(instance), np.tile(placing_order(instance), self.passes)
        _place(problem_of(instance), turns, start.channel, start.group_power_w)
        return with_better_cu_powers(instance, start.channel, start.group_power_w)
