"""The schemes without power control that Section VI compares against, and the cell without any group."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from d2d_gym.control.level_actions import levels_w
from d2d_gym.envs.policy import Scheme
from d2d_gym.evaluation.seeds import MAX_SEED
from d2d_gym.problem.allocation import OFF, Allocation, idle_cu_power_w
from d2d_gym.problem.channel import Channel, Problem, channel_of, problem_of, receivers_of
from d2d_gym.problem.instance import Instance
from d2d_gym.support.compiled import inlined, kernel
from d2d_gym.tasks.settings import TaskSettings

from ..multicell.inter_cell import InterCellOptions
from ..reference import IGNORES_WEIGHTS, MARGINS, Reference
from .throughput_gain import pair_sinrs


def _at_full_power(instance: Instance, channel: np.ndarray) -> Allocation:
    limits = instance.limits
    cu_w = np.full(instance.gains.shape[:2], limits.cu_max_power_w, float)
    return Allocation(channel, (channel != OFF) * limits.group_max_power_w, cu_w)


class CellularOnly(Reference):
    """Every group off, every CU at full power: eq. (4). Among other cells, at its reference power."""

    optimises = IGNORES_WEIGHTS
    never_tuned = (*MARGINS, *InterCellOptions.model_fields)

    def __call__(self, instance: Instance) -> Allocation:
        return replace(Allocation.cellular_only(instance), cu_power_w=idle_cu_power_w(instance))


def _generators(instance: Instance, seed: int) -> Iterator[np.random.Generator]:
    """A generator for each instance, seeded by it, so that its draws depend neither on the batch nor on earlier calls.

    Binary exponents tell instances apart and, unlike the gains, survive the rounding of an observation. A payload's
    time tells blocks apart that have no fading.
    """
    for b, exponents in enumerate(np.frexp(instance.gains[..., :2])[1].astype("<i4")):
        time = [] if instance.payloads is None else [instance.payloads.blocks_left[b]]
        yield np.random.default_rng([seed, zlib.crc32(exponents.tobytes()), *time])


@dataclass(frozen=True)
class _RandomLevels(Scheme):
    """Each group draws a channel, and apart from that one of the power levels or off."""

    seed: int
    levels_w: tuple[float, ...]

    def __call__(self, instance: Instance) -> Allocation:
        channels, groups, _ = instance.size
        powers_w = np.array([0.0, *self.levels_w])
        drawn = [rng.integers(channels * len(powers_w), size=groups) for rng in _generators(instance, self.seed)]
        channel, level = np.divmod(drawn, len(powers_w))
        power_w = np.minimum(powers_w[level], instance.limits.group_max_power_w)
        return Allocation(np.where(level > 0, channel, OFF), power_w, idle_cu_power_w(instance))


class Random(Reference):
    """Groups drawn at random fill the channels evenly, at full power and blind to QoS.

    In the action mode `levels`, every group draws its own channel and level, as in the papers on vehicles.
    """

    optimises = IGNORES_WEIGHTS
    never_tuned = (*MARGINS, "outside_smoothing", "stickiness")

    seed: int = Field(0, ge=0, lt=MAX_SEED)
    groups_per_channel: int = Field(1, ge=1)

    def for_task(self, settings: TaskSettings) -> Scheme:
        if settings.action_mode != "levels":
            return self
        self.refuse_changed(["groups_per_channel"], "has no effect with action_mode 'levels'")
        return _RandomLevels(self.seed, tuple(levels_w(settings)))

    def assign(self, instance: Instance) -> np.ndarray:
        channels, groups, _ = instance.size
        count = min(groups, channels * min(self.groups_per_channel, instance.limits.max_groups_per_channel))
        channel = np.full((len(instance), groups), OFF)
        waiting = np.ones(channel.shape, bool) if instance.payloads is None else instance.payloads.waiting
        for b, rng in enumerate(_generators(instance, self.seed)):
            order = rng.permutation(groups)
            chosen = order[waiting[b, order]][:count]
            channel[b, chosen] = rng.permutation(channels)[np.arange(len(chosen)) % channels]
        return channel

    def __call__(self, instance: Instance) -> Allocation:
        return _at_full_power(instance, self.assign(instance))


@inlined
def _quietest_partner(h: Channel, channel: np.ndarray) -> int:
    """The free group that hears the CU least, of those that meet QoS with it at full power; or OFF."""
    best, least = OFF, math.inf
    for g in range(channel.size):
        from_cu = 0.0
        for rx in receivers_of(h, g):
            from_cu = max(from_cu, h.from_cu[rx])
        if channel[g] == OFF and from_cu < least:
            cu, group = pair_sinrs(h, g, h.cu.max_power_w, h.group[g].max_power_w)
            if cu >= h.cu.min_sinr and group >= h.group[g].min_sinr and group > 0:
                best, least = g, from_cu
    return best


@kernel
def _pair_greedily(problem: Problem, order: np.ndarray) -> np.ndarray:
    channel = np.full(problem.receivers.shape, OFF)
    for b in range(len(order)):
        for k in order[b]:
            g = _quietest_partner(channel_of(problem, b, k), channel[b])
            if g != OFF:
                channel[b, g] = k
    return channel


class Greedy(Reference):
    """From the strongest CU down, each takes the free group that hears it least and meets QoS at full power."""

    optimises = IGNORES_WEIGHTS

    def assign(self, instance: Instance) -> np.ndarray:
        order = (-instance.cu_to_bs).argsort(axis=1, kind="stable")
        return _pair_greedily(problem_of(instance), order)

    def __call__(self, instance: Instance) -> Allocation:
        return _at_full_power(instance, self.assign(instance))
