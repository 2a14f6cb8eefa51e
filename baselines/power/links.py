"""What a channel's links earn, and writing them into an allocation. Rates are in nat/s/Hz."""

import math

import numpy as np

from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.co_channel import Links, worst_receiver
from d2d_gym.problem.normalised import INAUDIBLE, Normalised
from d2d_gym.support.compiled import lean


@lean
def can_earn(form: Normalised, k: int, link: int) -> bool:
    """Whether the link has a weight, and all its receivers hear it."""
    heard = form.weight[k, link] > 0
    for row in range(form.first[link], form.first[link + 1]):
        heard &= form.noise[k, row] < INAUDIBLE
    return heard


@lean
def rate(links: Links, power: np.ndarray, target: np.ndarray) -> float:
    """The weighted sum rate, or -inf if a link is below its `target` SINR or above its largest power."""
    total = 0.0
    for i in range(power.size):
        sinr = power[i] / worst_receiver(links, power, i)[1]
        if not (sinr >= target[i] and power[i] <= 1):
            return -math.inf
        total += links.weight[i] * math.log1p(min(sinr, links.cap[i]))
    return total


def rescale_weights(form: Normalised) -> float:
    """Divide the weights by the mean of those above 0, and return it. Solvers' steps and tolerances suit 1."""
    best = form.weight.max(axis=0)
    unit = float(best.sum() / np.count_nonzero(best)) if best.any() else 1.0
    form.weight[:] /= unit
    return unit


def put_channel(out: Allocation, b: int, form: Normalised, k: int, members: np.ndarray, share: np.ndarray) -> None:
    """Write the CUs and the groups that are `members` of channel k into instance or network b of `out`."""
    cells, power_w = form.protected, share * form.max_power_w[k, members]
    cell, group = np.divmod(members[cells:] - cells, out.channel.shape[1])
    rows = np.s_[b * cells : (b + 1) * cells]
    out.cu_power_w[rows, k] = power_w[:cells]
    out.channel[rows][cell, group], out.group_power_w[rows][cell, group] = k, power_w[cells:]


def has_light_links(form: Normalised) -> bool:
    """A quick look can overrate what a light link's threshold costs, and so turn a useful group away."""
    return bool(form.weight.min() < 0.5 * form.weight.max())
