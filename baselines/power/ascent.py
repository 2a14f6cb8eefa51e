"""What the iterative power controls share: admitting groups, a feasible start, and one problem per channel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from d2d_gym.allocation import MIN_SHARE, Allocation, checked
from d2d_gym.instance import Instance
from d2d_gym.outcome import is_open
from d2d_gym.support.compiled import kernel
from d2d_gym.tasks.feasible_powers import placing_order

from .links import Links, channel_links, repair, select

_INAUDIBLE = 1e30
"""Noise over signal at full power."""


@kernel
def _admit(links: Links, most_groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The CU and each group in turn that leaves QoS within reach, and feasible powers near the largest ones."""
    members, count, power = np.zeros(links.weight.size, np.int64), 1, np.ones(1)
    for link in range(1, links.weight.size):
        if count <= most_groups and links.noise[links.first[link] : links.first[link + 1]].max() < _INAUDIBLE:
            members[count] = link
            some = select(links, members[: count + 1])
            reached, start = repair(some, np.ones(count + 1), some.threshold, MIN_SHARE)
            if reached >= 0:
                count, power = count + 1, start
    return members[:count], power


def ascend(instance: Instance, channel: np.ndarray, climb: Callable[[Links, np.ndarray], np.ndarray]) -> Allocation:
    """On each channel, admit the groups that `channel` [B, G] puts there, and let `climb` improve feasible powers."""
    limits, weights = instance.limits, instance.rate_weights()
    out = Allocation.cellular_only(instance)
    channel = checked(replace(out, channel=channel), instance).channel
    for b, order in enumerate(placing_order(instance)):
        for k, h in enumerate(instance.gains[b]):
            groups = order[channel[b, order] == k]
            if not (groups.size and is_open(h, limits)):
                continue
            links = channel_links(h, instance.receivers[b], weights[b, k], limits, groups)
            if links.threshold[0] == 0 and links.noise[0] >= _INAUDIBLE:  # a CU with nothing to earn or to lose
                links.noise[0], links.cross[0], links.weight[0] = 1.0, 0.0, 0.0
            members, power = _admit(links, limits.max_groups_per_channel)
            if members.size > 1:
                power, on = climb(select(links, members), power), groups[members[1:] - 1]
                out.channel[b, on] = k
                out.group_power_w[b, on] = limits.group_max_power_w * power[1:]
                out.cu_power_w[b, k] = limits.cu_max_power_w * power[0]
    return out
