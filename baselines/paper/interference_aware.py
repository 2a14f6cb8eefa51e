"""Algorithm 1: interference-aware channel allocation (Section IV-A)."""

import numpy as np

from d2d_gym.allocation import OFF
from d2d_gym.instance import Instance
from d2d_gym.scenario import Decibels
from d2d_gym.support.compiled import kernel
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated

from .throughput_gain import throughput_gain


@kernel
def _stands_out(h: np.ndarray, receivers: np.ndarray, g: int, other: int, min_ratio: float) -> bool:
    """Line 11: whether g's own gain over the gain from `other` exceeds γ_th at every receiver of g."""
    first = 1 + g * ((h.shape[1] - 1) // receivers.size)
    clear = True
    for rx in range(first, first + receivers[g]):
        clear &= h[1 + g, rx] > min_ratio * h[1 + other, rx]
    return clear


@kernel
def _admit(
    gains: np.ndarray, receivers: np.ndarray, added: np.ndarray, order: np.ndarray, min_ratio: float, most: int
) -> np.ndarray:
    groups = receivers.shape[1]
    channel = np.full(receivers.shape, OFF)
    for b in range(len(gains)):
        counts = receivers[b]
        for pair in order[b]:  # lines 4 and 9
            k, g = divmod(pair, groups)
            if added[b, k, g] <= 0:  # line 6
                break
            if channel[b, g] != OFF:
                continue
            h, load, apart = gains[b, k], 0, True
            for member in range(groups):
                if apart and channel[b, member] == k:  # line 12
                    load += 1
                    apart = _stands_out(h, counts, g, member, min_ratio) & _stands_out(h, counts, member, g, min_ratio)
            if apart and load < most:
                channel[b, g] = k
    return channel


class InterferenceAware(Validated):
    """Take (group, channel) pairs by falling ΔR > 0, and admit a group that is far from each member of the channel."""

    min_gain_ratio_db: Decibels = 20.0
    """γ_th."""

    def assign(self, instance: Instance) -> np.ndarray:
        added = throughput_gain(instance)
        order = (-added).reshape(len(added), -1).argsort(axis=1, kind="stable")
        min_ratio, most = db_to_ratio(self.min_gain_ratio_db), instance.limits.max_groups_per_channel
        return _admit(instance.gains, instance.receivers, added, order, min_ratio, most)
