"""The marginal gain of every choice of every group, where the base station then sets the CUs' powers."""

import numpy as np

from d2d_gym.control.power_levels import LEVELS, POWER_LEVELS
from d2d_gym.problem.channel import SLACK, Channel, Problem, capped_bits, channel_of, is_open, rate_factor
from d2d_gym.problem.feasible_powers import INFEASIBLE, better_cu_power
from d2d_gym.problem.outcome import cu_sinr, group_sinr
from d2d_gym.support.compiled import kernel, lean


@lean
def _value(h: Channel, members: np.ndarray, power_w: np.ndarray, cost: float) -> float:
    """A channel's QoS rate in bit/s/Hz, less `cost` for each violation."""
    if not is_open(h):
        return -cost * members.size
    cu_w, rate = better_cu_power(h, members, power_w)
    if rate != INFEASIBLE:
        return rate
    of_cu = cu_sinr(h, members, power_w, cu_w)
    rate, missed = h.cu.weight * capped_bits(h, of_cu, h.cu.max_sinr), 0
    for g in members:
        sinr = group_sinr(h, members, power_w, cu_w, g)
        if sinr >= h.group[g].min_sinr * SLACK:
            rate += h.group[g].weight * rate_factor(h, g) * capped_bits(h, sinr, h.group[g].max_sinr)
        else:
            missed += 1
    return rate - cost * missed if of_cu >= h.cu.min_sinr * SLACK else -cost * (1 + missed)


@kernel
def choice_gains(problem: Problem, channel: np.ndarray, power_w: np.ndarray, cost: float) -> tuple[np.ndarray, float]:
    """[B, G, 1 + C LEVELS]: what each choice adds over being off while the others stay put; and the mean value."""
    (count, groups), channels = channel.shape, problem.gains.shape[1]
    gains, total = np.zeros((count, groups, 1 + channels * LEVELS), np.float32), 0.0
    for b in range(count):
        tried_w = power_w[b].copy()
        for k in range(channels):
            h, on = channel_of(problem, b, k), np.flatnonzero(channel[b] == k)
            total += _value(h, on, tried_w, cost)
            for g in range(groups):
                members = np.append(on[on != g], g)
                without = _value(h, members[:-1], tried_w, cost)
                for level in range(LEVELS):
                    tried_w[g] = h.group[g].max_power_w * POWER_LEVELS[level]
                    gains[b, g, 1 + k * LEVELS + level] = _value(h, members, tried_w, cost) - without
                tried_w[g] = power_w[b, g]
    return gains, total / count
