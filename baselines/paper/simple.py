"""The schemes without power control that Section VI compares against, and the cell without any group."""

import math
import zlib

import numpy as np
from pydantic import Field

from d2d_gym.allocation import OFF, Allocation
from d2d_gym.evaluation.seeds import MAX_SEED
from d2d_gym.instance import Instance, Limits
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated

from .throughput_gain import pair_sinrs


def _at_full_power(instance: Instance, channel: np.ndarray) -> Allocation:
    limits = instance.limits
    cu_w = np.full(instance.gains.shape[:2], limits.cu_max_power_w)
    return Allocation(channel, (channel != OFF) * limits.group_max_power_w, cu_w)


class CellularOnly(Validated):
    """Every group off, every CU at full power: eq. (4)."""

    def __call__(self, instance: Instance) -> Allocation:
        return Allocation.cellular_only(instance)


class Random(Validated):
    """Groups drawn at random fill the channels evenly, at full power and blind to QoS."""

    seed: int = Field(0, ge=0, lt=MAX_SEED)
    groups_per_channel: int = Field(1, ge=1)

    def assign(self, instance: Instance) -> np.ndarray:
        channels, groups, _ = instance.size
        count = min(groups, channels * min(self.groups_per_channel, instance.limits.max_groups_per_channel))
        channel = np.full((len(instance), groups), OFF)
        # Each instance seeds its own draws, so they do not depend on the batch or on earlier calls. Binary exponents
        # tell instances apart and, unlike the gains, survive the rounding of an observation.
        for b, exponents in enumerate(np.frexp(instance.gains[..., :2])[1].astype("<i4")):
            rng = np.random.default_rng([self.seed, zlib.crc32(exponents.tobytes())])
            chosen = rng.permutation(groups)[:count]
            channel[b, chosen] = rng.permutation(channels)[np.arange(count) % channels]
        return channel

    def __call__(self, instance: Instance) -> Allocation:
        return _at_full_power(instance, self.assign(instance))


@kernel
def _pair_greedily(gains: np.ndarray, receivers: np.ndarray, limits: Limits, order: np.ndarray) -> np.ndarray:
    channel = np.full(receivers.shape, OFF)
    slots = (gains.shape[3] - 1) // receivers.shape[1]
    for b in range(len(gains)):
        counts = receivers[b]
        for k in order[b]:
            h = gains[b, k]
            best, least = OFF, math.inf
            for g in range(counts.size):
                from_cu = 0.0
                for rx in range(1 + g * slots, 1 + g * slots + counts[g]):
                    from_cu = max(from_cu, h[0, rx])
                if channel[b, g] == OFF and from_cu < least:
                    cu, group = pair_sinrs(
                        h, counts, limits.noise_w, g, limits.cu_max_power_w, limits.group_max_power_w
                    )
                    if cu >= limits.cu_min_sinr and group >= limits.group_min_sinr and group > 0:
                        best, least = g, from_cu
            if best != OFF:
                channel[b, best] = k
    return channel


class Greedy(Validated):
    """From the strongest CU down, each takes the free group that hears it least and meets QoS at full power."""

    def assign(self, instance: Instance) -> np.ndarray:
        order = (-instance.cu_to_bs).argsort(axis=1, kind="stable")
        return _pair_greedily(instance.gains, instance.receivers, instance.limits, order)

    def __call__(self, instance: Instance) -> Allocation:
        return _at_full_power(instance, self.assign(instance))
