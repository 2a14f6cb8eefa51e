"""Which links are on each channel, with their powers: the state of a search."""

from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel, lean

NOBODY = -1
TRIAL_LISTS = 3


class Members(NamedTuple):
    """Lists of links, each starting with the protected ones. List k is channel k's; the rest are for trials.

    `length` and `value` are [lists]. The others are [lists, N], by place in the list.
    """

    length: np.ndarray
    link: np.ndarray
    share: np.ndarray
    multiplier: np.ndarray
    """Above 0, that of the link's threshold; below 0, that of its cap."""
    value: np.ndarray
    """The weighted rate in bit/s/Hz, less an estimate of what repairing any shortfall would cost."""


@kernel
def room_for_lists(form: Normalised, count: int) -> Members:
    shape = count, form.weight.shape[1]
    return Members(
        np.zeros(count, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape), np.zeros(count)
    )


@kernel
def empty_lists(form: Normalised) -> Members:
    """Each holds the protected links alone, at full power, and has no value yet."""
    lists = room_for_lists(form, len(form.capacity) + TRIAL_LISTS)
    for at in range(len(lists.length)):
        for link in range(form.protected):
            append(lists, at, link, 1.0)
    return lists


@lean
def copy_list(lists: Members, source: int, target: int, but: int) -> None:
    """Copy one list over another, leaving out the link `but`."""
    count = 0
    for i in range(lists.length[source]):
        if lists.link[source, i] != but:
            lists.link[target, count] = lists.link[source, i]
            lists.share[target, count] = lists.share[source, i]
            lists.multiplier[target, count] = lists.multiplier[source, i]
            count += 1
    lists.length[target], lists.value[target] = count, lists.value[source]


@lean
def copy_all(source: Members, target: Members, channels: int) -> None:
    for k in range(channels):
        target.length[k], target.value[k] = source.length[k], source.value[k]
        for i in range(source.length[k]):
            target.link[k, i], target.share[k, i] = source.link[k, i], source.share[k, i]
            target.multiplier[k, i] = source.multiplier[k, i]


@lean
def append(lists: Members, at: int, link: int, share: float) -> None:
    """Add a link. With a `share` of 0 it is silent at first, and the first round of power control gives it a power."""
    place = lists.length[at]
    lists.link[at, place], lists.share[at, place], lists.multiplier[at, place] = link, share, 0.0
    lists.length[at] += 1


@lean
def read_lists(form: Normalised, lists: Members, channel: np.ndarray, group_w: np.ndarray, cu_w: np.ndarray) -> None:
    """Write the channels' lists into one cell's allocation."""
    channel.fill(OFF)
    group_w.fill(0.0)
    for k in range(cu_w.size):
        cu_w[k] = lists.share[k, 0] * form.max_power_w[k, 0]
        for i in range(form.protected, lists.length[k]):
            link = lists.link[k, i]
            channel[link - form.protected] = k
            group_w[link - form.protected] = lists.share[k, i] * form.max_power_w[k, link]
