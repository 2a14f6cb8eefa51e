"""What the iterative power controls share: admitting groups, a feasible start, and one problem per channel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, Allocation, checked
from d2d_gym.problem.co_channel import Links, has_room, select
from d2d_gym.problem.feasible_powers import placing_order
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import INAUDIBLE, Normalised, normalised_forms
from d2d_gym.support.compiled import kernel

from .feasibility import repair
from .links import can_earn, put_channel, rescale_weights


@kernel
def climbable(form: Normalised, k: int, members: np.ndarray) -> Links:
    """`select`, but for a protected link that nobody hears. It has nothing at stake, and upsets the arithmetic."""
    links = select(form, k, members)
    for i in range(members.size):
        for row in range(links.first[i], links.first[i + 1]):
            if links.noise[row] >= INAUDIBLE:
                links.noise[row], links.weight[i] = 1.0, 0.0
                links.cross[row].fill(0.0)
    return links


@kernel
def _admit(form: Normalised, k: int, wanting: np.ndarray) -> tuple[np.ndarray, Links, np.ndarray]:
    """The protected links and each link in turn that leaves QoS within reach; their problem; and feasible powers."""
    members, count, power = np.arange(form.protected + wanting.size), form.protected, np.ones(form.protected)
    for link in wanting:
        if has_room(form, k, count + 1) and can_earn(form, k, link):
            members[count] = link
            links = select(form, k, members[: count + 1])
            reached, start = repair(links, np.ones(count + 1), links.threshold, MIN_SHARE)
            if reached >= 0:
                count, power = count + 1, start
    return members[:count], climbable(form, k, members[:count]), power


def ascend(instance: Instance, channel: np.ndarray, climb: Callable[[Links, np.ndarray], np.ndarray]) -> Allocation:
    """On each channel, admit the groups that `channel` [B, G] puts there, and let `climb` improve feasible powers."""
    out = Allocation.cellular_only(instance)
    channel = checked(replace(out, channel=channel), instance).channel
    for b, (form, order) in enumerate(zip(normalised_forms(instance), placing_order(instance), strict=True)):
        rescale_weights(form)
        for k in range(len(form.capacity)):
            members, links, power = _admit(form, k, form.protected + order[channel[b, order] == k])
            if members.size > form.protected:
                put_channel(out, b, form, k, members, climb(links, power))
    return out
