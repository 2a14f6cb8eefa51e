"""STIM: powers for any number of groups on a channel (Section V-C, Algorithm 3). The CUs stay at full power."""

import math

import numpy as np

from d2d_gym.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.instance import Instance, Limits
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.feasible_powers import list_members

MAX_UPDATES = 1000
TOLERANCE = 1e-10
"""The updates end when no power changes by more than this share."""
AIM = 1 + 1e-8
"""The updates aim this far above the threshold, so that they reach it in finitely many steps."""


@kernel
def interference_budget_w(h: np.ndarray, limits: Limits) -> float:
    """I_th, from eq. (7): the most that groups may add at the base station. Negative on a closed channel."""
    if limits.cu_min_sinr == 0:
        return math.inf
    return limits.cu_max_power_w * h[0, 0] / limits.cu_min_sinr - limits.noise_w


@kernel
def _measure(
    h: np.ndarray, receivers: np.ndarray, limits: Limits, members: np.ndarray, power_w: np.ndarray, sinr: np.ndarray
) -> int:
    """Write each member's SINR, eq. (3), and return the member with the lowest."""
    slots = (h.shape[1] - 1) // receivers.size
    worst = members[0]
    for g in members:
        sinr[g] = math.inf
        for rx in range(1 + g * slots, 1 + g * slots + receivers[g]):
            heard = limits.noise_w + limits.cu_max_power_w * h[0, rx]
            for j in members:
                if j != g:
                    heard += power_w[j] * h[1 + j, rx]
            sinr[g] = min(sinr[g], power_w[g] * h[1 + g, rx] / heard)
        if sinr[g] < sinr[worst]:
            worst = g
    return worst


@kernel
def _settle(
    h: np.ndarray,
    receivers: np.ndarray,
    limits: Limits,
    members: np.ndarray,
    literal: bool,
    power_w: np.ndarray,
    cap_w: np.ndarray,
    sinr: np.ndarray,
) -> int:
    """Write the members' powers. Return OFF if they meet QoS, or else the member to drop."""
    target, share_w = limits.group_min_sinr, interference_budget_w(h, limits) / members.size
    floor_w = MIN_SHARE * limits.group_max_power_w
    for g in members:  # eq. (17)
        capped = share_w < limits.group_max_power_w * h[1 + g, 0]
        power_w[g] = cap_w[g] = share_w / h[1 + g, 0] if capped else limits.group_max_power_w
        if cap_w[g] < floor_w:
            return g
    worst = _measure(h, receivers, limits, members, power_w, sinr)
    if sinr[worst] == 0 or (literal and target == 0):
        return worst
    if literal or sinr[worst] < target:
        for g in members:  # Algorithm 3, line 3
            power_w[g] = min(cap_w[g], limits.group_max_power_w / members.size)
        for _ in range(MAX_UPDATES):
            _measure(h, receivers, limits, members, power_w, sinr)
            settled = True
            for g in members:
                updated_w = min(cap_w[g], max(floor_w, power_w[g] * target * AIM / sinr[g]))  # eqs. (18) and (19)
                settled &= abs(updated_w - power_w[g]) <= TOLERANCE * power_w[g]
                power_w[g] = updated_w
            if settled:
                break
        if not literal:
            scale = math.inf
            for g in members:
                scale = min(scale, cap_w[g] / power_w[g])
            for g in members:
                power_w[g] = min(cap_w[g], scale * power_w[g])
        worst = _measure(h, receivers, limits, members, power_w, sinr)
    return OFF if sinr[worst] >= target and members.size <= limits.max_groups_per_channel else worst


@kernel
def _allocate(
    gains: np.ndarray, receivers: np.ndarray, limits: Limits, wanted: np.ndarray, literal: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, groups = wanted.shape
    channel, power_w = np.full((count, groups), OFF), np.zeros((count, groups))
    members, cap_w, sinr = np.empty(groups, np.int64), np.zeros(groups), np.zeros(groups)
    for b in range(count):
        for k in range(gains.shape[1]):
            h = gains[b, k]
            if interference_budget_w(h, limits) < 0:
                continue
            load = list_members(wanted[b], k, members)
            for m in range(load):
                channel[b, members[m]] = k
            while load > 0:
                dropped = _settle(h, receivers[b], limits, members[:load], literal, power_w[b], cap_w, sinr)
                if dropped == OFF:
                    break
                channel[b, dropped], power_w[b, dropped] = OFF, 0.0
                load = list_members(channel[b], k, members)
    return channel, power_w, np.full((count, gains.shape[1]), limits.cu_max_power_w)


def stim(instance: Instance, channel: np.ndarray, literal: bool) -> Allocation:
    return Allocation(*_allocate(instance.gains, instance.receivers, instance.limits, channel, literal))


class Stim(Validated):
    """Keep the caps of eq. (17) if all meet QoS there; else iterate eq. (18) and scale up until a power meets its cap.

    While QoS fails, the group with the lowest SINR is dropped and the rest start again.
    """

    literal: bool = False
    """Only iterate eq. (18), which leaves every group at its threshold."""

    def __call__(self, instance: Instance, channel: np.ndarray) -> Allocation:
        return stim(instance, channel, self.literal)
