"""Algorithm 1: interference-aware channel allocation (Section IV-A)."""

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.channel import Channel, Problem, channel_of, problem_of, receivers_of
from d2d_gym.problem.instance import Instance
from d2d_gym.radio.scenario import Decibels
from d2d_gym.support.compiled import inlined, lean
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated

from .throughput_gain import throughput_gain


@inlined
def _stands_out(h: Channel, g: int, other: int, min_ratio: float) -> bool:
    """Line 11: whether g's own gain over the gain from `other` exceeds γ_th at every receiver of g."""
    clear = True
    for rx in receivers_of(h, g):
        clear &= h.from_group[g, rx] > min_ratio * h.from_group[other, rx]
    return clear


@inlined
def _may_join(h: Channel, channel: np.ndarray, g: int, min_ratio: float) -> bool:
    """Line 12: whether g and each member stand out from each other, and the channel has room."""
    load = 0
    for member in range(channel.size):
        if channel[member] == h.number:
            load += 1
            if not (_stands_out(h, g, member, min_ratio) & _stands_out(h, member, g, min_ratio)):
                return False
    return load < h.most_groups


@lean
def _admit(problem: Problem, added: np.ndarray, order: np.ndarray, min_ratio: float, channel: np.ndarray) -> None:
    for b in range(len(order)):
        for pair in order[b]:  # lines 4 and 9
            k, g = divmod(pair, channel.shape[1])
            if added[b, k, g] <= 0:  # line 6
                break
            if channel[b, g] == OFF and _may_join(channel_of(problem, b, k), channel[b], g, min_ratio):
                channel[b, g] = k


class InterferenceAware(Validated):
    """Take (group, channel) pairs by falling ΔR > 0, and admit a group that is far from each member of the channel."""

    min_gain_ratio_db: Decibels = 20.0
    """γ_th."""
    group_rate_weight: float = Field(1.0, gt=0, le=1e6)
    """A group's rate counts this many times in ΔR. At the paper's 1, a group near the base station may never send."""

    def assign(self, instance: Instance) -> np.ndarray:
        added = throughput_gain(instance, self.group_rate_weight)
        order = (-added).reshape(len(added), -1).argsort(axis=1, kind="stable")
        channel = np.full(instance.receivers.shape, OFF)
        _admit(problem_of(instance), added, order, db_to_ratio(self.min_gain_ratio_db), channel)
        return channel
