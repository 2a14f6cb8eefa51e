"""From lists of links to powers that meet QoS exactly, with the fixed-point iteration and a repair."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.problem.co_channel import has_room, select
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised, normalised_forms
from d2d_gym.support.compiled import kernel, lean
from d2d_gym.support.validated import Validated

from .extrapolation import stretch
from .feasibility import repair
from .fixed_point import HOPELESS, Workspace, iterate, workspace
from .links import can_earn, rescale_weights
from .members import NOBODY, Members, append, copy_list, empty_lists, read_lists

_BACK_OFF = 1e-3
"""The factor on the powers that a restart turns down."""
_STRETCHED_ROUNDS = 4
_LEAST_RISE = 1e-4


def scale_free_forms(instance: Instance) -> Iterator[Normalised]:
    """With a mean weight of 1, and rounded so that the weights' scale leaves no trace in their last digits."""
    for form in normalised_forms(instance):
        rescale_weights(form)
        form.weight[:] = form.weight.astype(np.float32)
        yield form


def allocate_each(
    instance: Instance, solve: Callable[[int, Normalised], Members], forms: Iterable[Normalised] | None = None
) -> Allocation:
    """The allocation of the lists that `solve` gives for each instance's number and scale-free form."""
    out = Allocation.cellular_only(instance)
    for b, form in enumerate(forms or scale_free_forms(instance)):
        read_lists(form, solve(b, form), out.channel[b], out.group_power_w[b], out.cu_power_w[b])
    return out


@kernel
def finish(work: Workspace, k: int, lists: Members, at: int, rounds: int) -> bool:
    """Iterate the list's powers, repair them and stretch their last steps, so that its value is its true rate.

    Returns False if no powers meet QoS.
    """
    share, last_rounds = lists.share[at, : lists.length[at]], min(rounds, _STRETCHED_ROUNDS)
    iterate(work, k, lists, at, rounds - last_rounds, HOPELESS)
    earlier = share.copy()
    iterate(work, k, lists, at, last_rounds, HOPELESS)
    links = select(work.form, k, lists.link[at, : share.size])
    nats, power = repair(links, share, links.threshold, MIN_SHARE)
    if nats == -math.inf:
        return False
    if last_rounds:
        nats, power = stretch(links, earlier, power, nats)
    for i in range(share.size):
        share[i] = power[i]
    lists.value[at] = nats / math.log(2)
    return True


@lean
def _clear(work: Workspace, lists: Members, k: int) -> None:
    """Leave channel k to its protected links at full power."""
    lists.length[k] = work.form.protected
    for i in range(work.form.protected):
        lists.share[k, i], lists.multiplier[k, i] = 1.0, 0.0
    lists.value[k] = iterate(work, k, lists, k, 0, HOPELESS) if work.form.capacity[k] > 0 else 0.0


@kernel
def without_groups(work: Workspace) -> Members:
    lists = empty_lists(work.form)
    for k in range(len(work.form.capacity)):
        _clear(work, lists, k)
    return lists


@lean
def _most_strained(work: Workspace, lists: Members, at: int) -> int:
    """The place of the group that has the most to blame for a list that was just iterated, and is infeasible."""
    hardest, most = work.form.protected, -1.0
    for i in range(work.form.protected, lists.length[at]):
        strain = (1 + max(lists.multiplier[at, i], 0.0)) / (1e-30 + lists.share[at, i] / work.worst[i])
        if strain > most:
            hardest, most = i, strain
    return hardest


@kernel
def _settle_channel(work: Workspace, lists: Members, k: int, rounds: int) -> None:
    trial = len(work.form.capacity)
    while lists.length[k] > work.form.protected:
        copy_list(lists, k, trial, NOBODY)
        if finish(work, k, lists, trial, rounds) and has_room(work.form, k, lists.length[k]):
            copy_list(lists, trial, k, NOBODY)
            return
        copy_list(lists, k, k, lists.link[k, _most_strained(work, lists, trial)])
    _clear(work, lists, k)


@kernel
def _restart(work: Workspace, lists: Members, k: int, rounds: int) -> None:
    """The rate has several local maxima. Start with each link quiet, with each the only loud one, and with all loud."""
    trial = len(work.form.capacity)
    for start in range(1 + 2 * lists.length[k]):
        copy_list(lists, k, trial, NOBODY)
        for i in range(lists.length[k]):
            lists.multiplier[trial, i] = 0
            if start == 2 * lists.length[k]:
                lists.share[trial, i] = 1.0
            elif (i == start // 2) == (start % 2 == 0):
                lists.share[trial, i] = max(_BACK_OFF * lists.share[trial, i], MIN_SHARE)
        if finish(work, k, lists, trial, rounds) and lists.value[trial] > lists.value[k]:
            copy_list(lists, trial, k, NOBODY)


@kernel
def settle(work: Workspace, lists: Members, rounds: int, restarts: bool) -> float:
    """Give every channel powers that meet QoS, switching groups off where there are none, and return the true rate."""
    total = 0.0
    for k in range(len(work.form.capacity)):
        _settle_channel(work, lists, k, rounds)
        if restarts and lists.length[k] > work.form.protected:
            _restart(work, lists, k, rounds)
        total += lists.value[k]
    return total


@kernel
def admit_more(form: Normalised, lists: Members, rounds: int) -> None:
    """Offer each group that is off to each channel, and judge it by the true rate of settled powers."""
    work, trial, is_off = workspace(form), len(form.capacity), np.ones(form.weight.shape[1], np.bool_)
    for k in range(trial):
        for link in lists.link[k, : lists.length[k]]:
            is_off[link] = False
    for link in range(form.protected, is_off.size):
        for k in range(trial):
            if is_off[link] and has_room(form, k, lists.length[k] + 1) and can_earn(form, k, link):
                copy_list(lists, k, trial, NOBODY)
                append(lists, trial, link, 0.0)
                if finish(work, k, lists, trial, rounds) and lists.value[trial] > lists.value[k] * (1 + _LEAST_RISE):
                    copy_list(lists, trial, k, NOBODY)
                    is_off[link] = False


@kernel
def as_lists(form: Normalised, channel: np.ndarray, share: np.ndarray) -> Members:
    """One cell's channels [G] and powers [C, 1+G] as lists, less the groups that can earn nothing there."""
    lists = empty_lists(form)
    for k in range(len(share)):
        lists.share[k, 0] = share[k, 0]
    for g, k in enumerate(channel):
        if k != OFF and can_earn(form, k, 1 + g):
            append(lists, k, 1 + g, share[k, 1 + g])
    return lists


class FixedPoint(Validated):
    """The powers for given channels."""

    rounds: int = Field(60, ge=1, le=1_000_000)

    def set_powers(self, instance: Instance, channel: np.ndarray) -> Allocation:
        def solve(b: int, form: Normalised) -> Members:
            lists = as_lists(form, channel[b], np.ones(form.weight.shape))
            settle(workspace(form), lists, self.rounds, True)
            return lists

        return allocate_each(instance, solve)
