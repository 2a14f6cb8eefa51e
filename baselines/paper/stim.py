"""STIM: powers for any number of groups on a channel (Section V-C, Algorithm 3). The CUs stay at full power."""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.problem.channel import BS, Channel, Problem, channel_of, problem_of
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import group_sinr, list_members
from d2d_gym.support.compiled import inlined, kernel, lean
from d2d_gym.support.validated import Validated

MAX_UPDATES = 1000
TOLERANCE = 1e-10
"""The updates end when no power changes by more than this share."""
AIM = 1 + 1e-8
"""The updates aim this far above the threshold, so that they reach it in finitely many steps."""


class _Groups(NamedTuple):
    """Each array is [G]."""

    power_w: np.ndarray
    cap_w: np.ndarray
    sinr: np.ndarray


@inlined
def interference_budget_w(h: Channel) -> float:
    """I_th, from eq. (7): the most that groups may add at the base station. Negative on a closed channel."""
    if h.cu.min_sinr == 0:
        return math.inf
    return h.cu.max_power_w * h.from_cu[BS] / h.cu.min_sinr - h.noise_w[BS]


@inlined
def _measure(h: Channel, members: np.ndarray, groups: _Groups) -> None:
    for g in members:
        groups.sinr[g] = group_sinr(h, members, groups.power_w, h.cu.max_power_w, g)


@inlined
def _worst(h: Channel, members: np.ndarray, sinr: np.ndarray) -> int:
    """The member with the lowest SINR over its threshold. Where that does not tell, the SINR alone does."""
    worst = members[0]
    for g in members:
        ours, theirs = sinr[g] * h.group[worst].min_sinr, sinr[worst] * h.group[g].min_sinr
        if ours < theirs or (ours == theirs and sinr[g] < sinr[worst]):
            worst = g
    return worst


@inlined
def _set_caps(h: Channel, members: np.ndarray, groups: _Groups) -> int:
    """Put each member at its cap, eq. (17). Return one whose cap is below the range of an action, or OFF."""
    share_w = interference_budget_w(h) / members.size
    for g in members:
        most_w, to_bs = h.group[g].max_power_w, h.from_group[g, BS]
        groups.power_w[g] = groups.cap_w[g] = share_w / to_bs if share_w < most_w * to_bs else most_w
        if groups.cap_w[g] < MIN_SHARE * most_w:
            return g
    return OFF


@inlined
def _track_thresholds(h: Channel, members: np.ndarray, groups: _Groups) -> None:
    power_w, cap_w, sinr = groups
    for g in members:  # Algorithm 3, line 3
        power_w[g] = min(cap_w[g], h.group[g].max_power_w / members.size)
    for _ in range(MAX_UPDATES):
        _measure(h, members, groups)
        settled = True
        for g in members:
            wanted_w = power_w[g] * h.group[g].min_sinr * AIM / sinr[g]  # eq. (18)
            updated_w = min(cap_w[g], max(MIN_SHARE * h.group[g].max_power_w, wanted_w))  # eq. (19)
            settled &= abs(updated_w - power_w[g]) <= TOLERANCE * power_w[g]
            power_w[g] = updated_w
        if settled:
            return


@inlined
def _scale_up(members: np.ndarray, groups: _Groups) -> None:
    """All powers alike, until one meets its cap."""
    scale = math.inf
    for g in members:
        scale = min(scale, groups.cap_w[g] / groups.power_w[g])
    for g in members:
        groups.power_w[g] = min(groups.cap_w[g], scale * groups.power_w[g])


@lean
def _settle(h: Channel, members: np.ndarray, literal: bool, groups: _Groups) -> int:
    """Write the members' powers. Return OFF if they meet QoS, or else the member to drop."""
    too_loud = _set_caps(h, members, groups)
    if too_loud != OFF:
        return too_loud
    _measure(h, members, groups)
    for g in members:
        if groups.sinr[g] == 0 or (literal and h.group[g].min_sinr == 0):
            return g
    worst = _worst(h, members, groups.sinr)
    if literal or groups.sinr[worst] < h.group[worst].min_sinr:
        _track_thresholds(h, members, groups)
        if not literal:
            _scale_up(members, groups)
        _measure(h, members, groups)
        worst = _worst(h, members, groups.sinr)
    return OFF if groups.sinr[worst] >= h.group[worst].min_sinr and members.size <= h.most_groups else worst


@kernel
def _allocate(problem: Problem, wanted: np.ndarray, literal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (count, size), cu_w = wanted.shape, np.empty(problem.gains.shape[:2])
    channel, power_w = np.full((count, size), OFF), np.zeros((count, size))
    members, cap_w, sinr = np.empty(size, np.int64), np.zeros(size), np.zeros(size)
    for b in range(count):
        groups = _Groups(power_w[b], cap_w, sinr)
        for k in range(problem.gains.shape[1]):
            h = channel_of(problem, b, k)
            cu_w[b, k] = h.cu.max_power_w
            load = list_members(wanted[b], k, members) if interference_budget_w(h) >= 0 else 0
            for m in range(load):
                channel[b, members[m]] = k
            while load > 0:
                dropped = _settle(h, members[:load], literal, groups)
                if dropped == OFF:
                    break
                channel[b, dropped], power_w[b, dropped] = OFF, 0.0
                load = list_members(channel[b], k, members)
    return channel, power_w, cu_w


class Stim(Validated):
    """Keep the caps of eq. (17) if all meet QoS there; else iterate eq. (18) and scale up until a power meets its cap.

    While QoS fails, the group that is farthest below its threshold is dropped and the rest start again.
    """

    literal: bool = False
    """Only iterate eq. (18), which leaves every group at its threshold."""

    def set_powers(self, instance: Instance, channel: np.ndarray) -> Allocation:
        return Allocation(*_allocate(problem_of(instance), channel, self.literal))
