"""`central-max-weight`: one controller that sees every gain maximises the V2I rate plus the weighted progress."""

import math
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr

from d2d_gym.control.level_actions import levels_w
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import OFF, Allocation, idle_cu_power_w
from d2d_gym.problem.channel import Channel, Problem, capped_bits, channel_of, problem_of, rate_factor, receivers_of
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import cu_sinr, heard_w, list_members
from d2d_gym.support.compiled import inlined, kernel, lean
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from ..margins import TARGETS
from .urgency import Urgency

_LEAST_RISE = 1e-12
"""A move must add this share of the value, so that rounding cannot keep the ascent going."""


class _Block(NamedTuple):
    """What is given of one cell."""

    row: int
    weight: np.ndarray
    """[G]"""
    lacking: np.ndarray
    """[G, R]"""
    levels_w: np.ndarray
    cu_power_w: np.ndarray
    """[C]"""


class _Choice(NamedTuple):
    """What is chosen in one cell."""

    channel: np.ndarray
    """[G]"""
    power_w: np.ndarray
    """[G]"""
    value: np.ndarray
    """[C]: each channel's V2I rate plus the weighted progress of its groups."""


@inlined
def _weighted_progress(h: Channel, block: _Block, members: np.ndarray, power_w: np.ndarray, g: int) -> float:
    """The weight of g, times the fall in the most that any of its receivers lacks; or -inf below its threshold."""
    before = after = 0.0
    for r, rx in enumerate(receivers_of(h, g)):
        sinr = power_w[g] * h.from_group[g, rx] / heard_w(h, rx, members, power_w, block.cu_power_w[h.number], g)
        if sinr < h.group[g].min_sinr:
            return -math.inf
        before = max(before, block.lacking[g, r])
        if block.lacking[g, r] > after:
            after = max(after, block.lacking[g, r] - rate_factor(h, g) * capped_bits(h, sinr, h.group[g].max_sinr))
    return block.weight[g] * (before - after)


@inlined
def _value(h: Channel, block: _Block, members: np.ndarray, power_w: np.ndarray) -> float:
    """The V2I rate plus the weighted progress of `members`; or -inf if they break a limit."""
    sinr = cu_sinr(h, members, power_w, block.cu_power_w[h.number])
    if sinr < h.cu.min_sinr or members.size > h.most_groups:
        return -math.inf if members.size else 0.0
    total = capped_bits(h, sinr, h.cu.max_sinr)
    for g in members:
        total += _weighted_progress(h, block, members, power_w, g)
    return total


@lean
def _revalue(problem: Problem, block: _Block, choice: _Choice, k: int, room: np.ndarray) -> None:
    members = room[: list_members(choice.channel, k, room)]
    choice.value[k] = _value(channel_of(problem, block.row, k), block, members, choice.power_w)


@lean
def _move(problem: Problem, block: _Block, choice: _Choice, g: int, room: np.ndarray) -> bool:
    """Give g its best channel and level, or switch it off, with the others held. Return whether that has gained."""
    best_k, best_w, best_gain = choice.channel[g], choice.power_w[g], 0.0
    least_rise = _LEAST_RISE * choice.value.sum()
    if best_k != OFF:
        best_gain = choice.value[best_k]
        choice.channel[g] = OFF
        _revalue(problem, block, choice, best_k, room)
        best_gain -= choice.value[best_k]
    needed = best_gain + least_rise
    if needed < 0:
        best_k, best_w, best_gain = OFF, 0.0, 0.0
    for k in range(choice.value.size):
        h, load = channel_of(problem, block.row, k), list_members(choice.channel, k, room)
        room[load] = g
        for level_w in block.levels_w[::-1]:
            choice.power_w[g] = min(level_w, h.group[g].max_power_w)
            if _weighted_progress(h, block, room[: load + 1], choice.power_w, g) <= max(needed, best_gain):
                break  # it can only harm the others, and gets less still at a lower level
            gain = _value(h, block, room[: load + 1], choice.power_w) - choice.value[k]
            if gain > max(needed, best_gain):
                best_k, best_w, best_gain = k, choice.power_w[g], gain
    choice.channel[g], choice.power_w[g] = best_k, best_w
    if best_k != OFF:
        choice.value[best_k] += best_gain
    return best_gain > needed


@lean
def _ascend(problem: Problem, block: _Block, choice: _Choice, order: np.ndarray, first: int, room: np.ndarray) -> None:
    """From all off, the groups of `order` move in turn, beginning at its place `first`, until none gains."""
    for g in range(choice.channel.size):
        choice.channel[g], choice.power_w[g] = OFF, 0.0
    for k in range(choice.value.size):
        _revalue(problem, block, choice, k, room)
    turn, settled = first, 0
    while settled < order.size:
        settled = 1 if _move(problem, block, choice, order[turn % order.size], room) else settled + 1
        turn += 1


@kernel
def _allocate(
    problem: Problem, weight: np.ndarray, lacking: np.ndarray, levels_w: np.ndarray, cu_power_w: np.ndarray, starts: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's channel and power, from the best of several ascents."""
    channel, power_w, groups = np.full(weight.shape, OFF), np.zeros(weight.shape), weight.shape[1]
    choice = _Choice(np.empty(groups, np.int64), np.empty(groups), np.empty(cu_power_w.shape[1]))
    room = np.empty(groups, np.int64)
    for b in range(len(weight)):
        block, best = _Block(b, weight[b], lacking[b], levels_w, cu_power_w[b]), -math.inf
        order = np.argsort(-block.weight, kind="mergesort")[: np.count_nonzero(block.weight)]
        for first in range(min(starts, order.size)):
            _ascend(problem, block, choice, order, first, room)
            if choice.value.sum() > best:
                best, channel[b], power_w[b] = choice.value.sum(), choice.channel, choice.power_w
    return channel, power_w


class CentralMaxWeight(Urgency):
    """In each block it seeks the channels and levels with the most V2I rate plus weight × progress over the groups.

    It does so by coordinate ascent, in the order of falling weight, and so ends where no one group can do better.
    """

    name = "central-max-weight"
    needs = (Need.PAYLOADS,)
    never_tuned = (*TARGETS, "cu_boost_db")

    starts: int = Field(3, ge=1, le=10**6)
    """It keeps the best of this many ascents, each of which begins one group later in that order."""
    _levels_w: np.ndarray | None = PrivateAttr(None)

    def for_task(self, settings: TaskSettings) -> Self:
        fitted = super().for_task(settings)
        fitted._levels_w = levels_w(settings)
        return fitted

    def __call__(self, instance: Instance) -> Allocation:
        if instance.payloads is None:
            raise InputError(f"this policy needs {Need.PAYLOADS.value}")
        if self._levels_w is None:
            raise InputError("this policy is fitted to a task; give it to evaluate, or give make_policy the env")
        cu_power_w = idle_cu_power_w(instance)
        lacking = self.lacking(instance.payloads, instance.limits.bandwidth_hz)
        heard_w = instance.rx_noise_w[:, None] + cu_power_w[..., None, None] * instance.cu_to_rx
        most_w = np.minimum(self._levels_w[-1], np.atleast_2d(instance.limits.group_max_power_w))[:, None, :, None]
        weight = self.weights(instance.payloads, lacking, (most_w * instance.own / heard_w).swapaxes(1, 2))
        chosen = _allocate(problem_of(instance), weight, lacking, self._levels_w, cu_power_w, self.starts)
        return Allocation(*chosen, cu_power_w)
