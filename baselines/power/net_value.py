"""The powers and the exact value of one channel's links, for an objective that is no weighted rate.

A link's net value is what its rate earns, less the price of the power that it draws. `fixed_point` pays that price as
a tariff, and is given the slope of a logarithm as a link's weight.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem import cqi
from d2d_gym.problem.allocation import MIN_SHARE
from d2d_gym.problem.channel import SLACK
from d2d_gym.problem.co_channel import Links, gather, worst_receiver
from d2d_gym.problem.cqi import bits_at, steps_reached
from d2d_gym.problem.least_powers import fill_least_powers
from d2d_gym.problem.targets import Scratch
from d2d_gym.support.compiled import lean

from .fixed_point import HOPELESS, Workspace, iterate
from .members import NOBODY, Members

_USUAL_BITS = 4.0
"""The rate in bit/s/Hz at which a logarithm is scaled to a slope of 1, and at which a new link is first weighed."""
_PASSES, _ROUNDS = 3, 3
"""With more rounds between two weighings, the powers would swing from one link's threshold to another's."""
_REPAIRS = 3
_HEADROOM = 1 + 1e-9
_STEP_SINR = np.append(0.0, cqi.SINR)
_LARGEST_VARIATION, _SMALLEST_VARIATION = -math.log(MIN_SHARE), 0.01
"""Of a power, in nepers."""


class Valuation(NamedTuple):
    """What links earn and cost, in bit/s/Hz of a link of mean weight, and room to work it out. Arrays are [C, N]."""

    work: Workspace
    """Its tariff is the cost of transmit power. With logarithms, its form's weights are overwritten."""
    scratch: Scratch
    weight: np.ndarray
    rate_factor: np.ndarray
    fixed_cost: np.ndarray
    """Of a link that is on."""
    logarithmic: bool
    stepped: bool
    """Whether rates come in CQI steps."""


@lean
def _useful_sinr(links: Links, share: np.ndarray, i: int) -> float:
    return min(share[i] / worst_receiver(links, share, i)[1], links.cap[i])


@lean
def _net_value(terms: Valuation, k: int, members: np.ndarray, share: np.ndarray) -> float:
    """That of the members whose problem the scratch holds."""
    value = 0.0
    for i, link in enumerate(members):
        sinr = _useful_sinr(terms.scratch.links, share, i)
        bits = terms.rate_factor[k, link] * (
            bits_at(steps_reached(sinr / SLACK)) if terms.stepped else math.log2(1 + sinr)
        )
        value += terms.weight[k, link] * ((1 + _USUAL_BITS) * math.log1p(bits) if terms.logarithmic else bits)
        value -= terms.fixed_cost[k, link] + terms.work.tariff[k, link] * share[i] / math.log(2)
    return value


@lean
def _meet_targets(scratch: Scratch, share: np.ndarray) -> bool:
    """Give `share` the least powers for the scratch's targets and floors, if there are any up to 1.

    While one is too high, all floors are lowered alike, by a little more than its excess.
    """
    target, power = scratch.target[: share.size], scratch.power[: share.size]
    for _ in range(_REPAIRS):
        if not fill_least_powers(scratch.links, target, scratch.floor, scratch.rows, scratch.response, power):
            return False
        loudest = 0.0
        for i in range(share.size):
            loudest = max(loudest, power[i])
        if loudest <= _HEADROOM:
            for i in range(share.size):
                share[i] = min(power[i], 1.0)
            return True
        for i in range(share.size):
            scratch.floor[i] = max(scratch.floor[i] / loudest**1.5, MIN_SHARE)
    return False


@lean
def _repair(scratch: Scratch, share: np.ndarray) -> bool:
    """Raise the links that are below their thresholds, and return whether that is possible."""
    for i in range(share.size):
        scratch.target[i], scratch.floor[i] = scratch.links.threshold[i] * _HEADROOM, share[i]
    return _meet_targets(scratch, share)


@lean
def _take_steps(scratch: Scratch, share: np.ndarray, rising: int, falling: int) -> bool:
    """Take the least powers, if any, for the CQI steps that the links reach, with one a step up and one a step down."""
    for i in range(share.size):
        step = steps_reached(_useful_sinr(scratch.links, share, i) / SLACK) + (i == rising) - (i == falling)
        scratch.target[i] = max(_STEP_SINR[min(max(step, 0), cqi.SINR.size)], scratch.links.threshold[i]) * _HEADROOM
        scratch.floor[i] = MIN_SHARE
    return _meet_targets(scratch, share)


@lean
def set_value(terms: Valuation, k: int, lists: Members, at: int) -> None:
    """Give list `at`, which meets QoS on channel k, its value there."""
    share, members = lists.share[at, : lists.length[at]], lists.link[at, : lists.length[at]]
    gather(terms.work.form, k, members, terms.scratch.links)
    lists.value[at] = _net_value(terms, k, members, share)


@lean
def control_powers(terms: Valuation, k: int, lists: Members, at: int) -> float:
    """Give list `at` good powers for channel k, and return its value there, which is HOPELESS if they miss QoS."""
    share, members = lists.share[at, : lists.length[at]], lists.link[at, : lists.length[at]]
    form, scratch = terms.work.form, terms.scratch
    gather(form, k, members, scratch.links)
    for _ in range(_PASSES):
        for i in range(share.size if terms.logarithmic else 0):
            link, factor = members[i], terms.rate_factor[k, members[i]]
            bits = math.log2(1 + _useful_sinr(scratch.links, share, i)) if share[i] > 0 else _USUAL_BITS
            form.weight[k, link] = terms.weight[k, link] * factor * (1 + _USUAL_BITS) / (1 + factor * bits)
        iterate(terms.work, k, lists, at, _ROUNDS, HOPELESS)
    feasible = _repair(scratch, share) and (not terms.stepped or _take_steps(scratch, share, NOBODY, NOBODY))
    for i in range(share.size if feasible and terms.stepped else 0):
        before = _net_value(terms, k, members, share)
        if _take_steps(scratch, share, i, NOBODY) and _net_value(terms, k, members, share) < before:
            _take_steps(scratch, share, NOBODY, i)
    lists.value[at] = _net_value(terms, k, members, share) if feasible else HOPELESS
    return lists.value[at]


@lean
def vary_powers(terms: Valuation, k: int, lists: Members, at: int, draws: np.ndarray) -> float:
    """Change the powers of list `at` by four uniform `draws`, and return its value as `control_powers` does.

    With steps, one link may go up and another down. Otherwise one, two or all of the powers are scaled alike.
    """
    share, members = lists.share[at, : lists.length[at]], lists.link[at, : lists.length[at]]
    gather(terms.work.form, k, members, terms.scratch.links)
    first, second = int(draws[0] * (share.size + 1)), int(draws[1] * (share.size + 1))
    if terms.stepped:
        feasible = _take_steps(terms.scratch, share, first, second)
    else:
        nepers = _LARGEST_VARIATION * (_SMALLEST_VARIATION / _LARGEST_VARIATION) ** draws[2]
        factor = math.exp(nepers if draws[3] < 0.5 else -nepers)
        for i in range(share.size):
            if first in (i, share.size) or second == i:
                share[i] = min(max(share[i] * factor, MIN_SHARE), 1.0)
        feasible = _repair(terms.scratch, share)
    lists.value[at] = _net_value(terms, k, members, share) if feasible else HOPELESS
    return lists.value[at]
