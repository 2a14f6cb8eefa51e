"""A quick estimate of what a move of the annealing gains, so that crowded channels are spared hopeless trials.

A trial re-optimises all m powers of a channel, which takes m² steps per round. The estimate holds the other powers
where they are, and takes m steps. By the envelope theorem it is right to first order: a member loses m_i, its marginal
value in `power.fixed_point`, for each bit by which its interference rises.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import inlined, lean
from d2d_gym.support.float32 import log32

from ..power.links import has_light_links
from ..power.members import NOBODY, Members

SCREENED_FROM_GROUPS = 51
"""With fewer groups, lists are short and often tried before, and the estimate would cost about what it saves."""
DOUBT_BITS = 1.5
"""By how much the others' new powers may beat the estimate, per unit of weight."""


class Screen(NamedTuple):
    """How each channel stands with its present powers."""

    heard: np.ndarray
    """[C, M]: the noise and interference at every receiver, also of groups that are elsewhere."""
    worst: np.ndarray
    marginal_value: np.ndarray
    """[C, N], by place in the channel's list: what its worst receiver hears, and m_i."""


def screen_for(form: Normalised) -> Screen | None:
    """Room for one, if this is a single cell with many groups that have thresholds.

    With light links, or with groups that may fade out, the estimate would cost 1 to 2% of the rate.
    """
    thresholds = form.threshold[:, form.protected :]
    if form.protected > 1 or thresholds.shape[1] < SCREENED_FROM_GROUPS:
        return None
    if not thresholds.all() or has_light_links(form):
        return None
    return Screen(np.empty(form.noise.shape), np.empty(form.weight.shape), np.empty(form.weight.shape))


@inlined
def _most_heard(form: Normalised, screen: Screen, k: int, link: int, gone: tuple, come: tuple) -> float:
    """The worst interference at the link, once one (link, share) pair has `gone` and another has `come`."""
    most = 0.0
    for row in range(form.first[link], form.first[link + 1]):
        rest = max(screen.heard[k, row] - gone[1] * form.cross[k, gone[0], row], form.noise[k, row])
        most = max(most, rest + come[1] * form.cross[k, come[0], row])
    return most


@lean
def update_screen(form: Normalised, lists: Members, screen: Screen, k: int) -> None:
    heard = screen.heard[k]
    for row in range(heard.size):
        heard[row] = form.noise[k, row]
    for i in range(lists.length[k]):
        share, cross = lists.share[k, i], form.cross[k, lists.link[k, i]]
        for row in range(heard.size):
            heard[row] += share * cross[row]
    for i in range(lists.length[k]):
        link = lists.link[k, i]
        screen.worst[k, i] = _most_heard(form, screen, k, link, (0, 0.0), (0, 0.0))
        sinr = lists.share[k, i] / screen.worst[k, i]
        screen.marginal_value[k, i] = max(form.weight[k, link] * sinr / (1 + sinr) + lists.multiplier[k, i], 0.0)


@inlined
def _price(form: Normalised, lists: Members, screen: Screen, k: int, leaving: int, joining: int) -> float:
    """What the members lose per unit of the newcomer's power, while that is small."""
    price = 1e-300
    for i in range(lists.length[k]):
        link, loudest = lists.link[k, i], 0.0
        for row in range(form.first[link], form.first[link + 1]):
            loudest = max(loudest, form.cross[k, joining, row])
        price += (link != leaving) * screen.marginal_value[k, i] * loudest / screen.worst[k, i]
    return price


@lean
def estimated_gain(form: Normalised, lists: Members, screen: Screen, k: int, leaving: int, joining: int) -> float:
    """The gain in bit/s/Hz of channel k with one link gone and another added. Either may be NOBODY."""
    if k == OFF:
        return 0.0
    gain, gone, come = 0.0, (0, 0.0), (0, 0.0)
    for i in range(lists.length[k]):
        if lists.link[k, i] == leaving:
            gone = leaving, lists.share[k, i]
            gain -= form.weight[k, leaving] * math.log2(1 + min(gone[1] / screen.worst[k, i], form.cap[k, leaving]))
    if joining != NOBODY:
        heard, weight = _most_heard(form, screen, k, joining, gone, come), form.weight[k, joining]
        needed, enough = form.threshold[k, joining] * heard, form.cap[k, joining] * heard
        wanted = weight / _price(form, lists, screen, k, leaving, joining) - heard
        come = joining, min(max(wanted, needed), enough, 1.0)
        gain += weight * (math.log2(1 + come[1] / heard) - 0.5 * math.log2(max(needed, 1.0)))
    for i in range(lists.length[k]):
        if lists.link[k, i] != leaving:
            rise = _most_heard(form, screen, k, lists.link[k, i], gone, come) / screen.worst[k, i]
            gain -= screen.marginal_value[k, i] * log32(np.float32(rise)) * (1 / math.log(2))
    return gain
