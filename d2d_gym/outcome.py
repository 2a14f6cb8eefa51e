"""The physics: equations (1) to (9) of the paper. Every reported number comes from this routine."""

import math
from dataclasses import dataclass

import numpy as np

from .allocation import OFF, Allocation, checked
from .compiled import kernel
from .instance import Instance, Limits
from .threads import in_parts
from .units import db_to_ratio

SLACK = db_to_ratio(-0.001)
"""A link meets its threshold if its SINR is at least SLACK times the threshold."""


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """What a batch of B allocations achieves. Arrays are [B, C+G]: the C CUs, then the G groups."""

    channels: int
    sinr: np.ndarray
    """Linear. A group has its worst receiver's, and 0 when off."""
    rate_bps: np.ndarray
    served: np.ndarray
    """The link's rate counts toward the QoS rate."""
    violation: np.ndarray
    """The link is below its threshold, or is a group on a closed or overfull channel."""

    @property
    def unservable(self) -> np.ndarray:
        """[B, C]: CUs that miss their threshold even alone at full power."""
        return ~(self.served | self.violation)[:, : self.channels]

    @property
    def served_rate_bps(self) -> np.ndarray:
        return self.rate_bps * self.served

    @property
    def sum_rate_bps(self) -> np.ndarray:
        """[B]: the paper's objective."""
        return self.rate_bps.sum(axis=1)

    @property
    def qos_rate_bps(self) -> np.ndarray:
        """[B]: the score."""
        return self.served_rate_bps.sum(axis=1)

    @property
    def violations(self) -> np.ndarray:
        """[B]"""
        return self.violation.sum(axis=1)


@kernel
def is_open(gains: np.ndarray, limits: Limits) -> bool:
    """Whether the CU of one channel (`gains` is [1+G, 1+G*R]) can meet its threshold, so that groups may join."""
    return limits.cu_max_power_w * gains[0, 0] / limits.noise_w >= limits.cu_min_sinr * SLACK


@kernel
def _score(
    first: int,
    last: int,
    gains: np.ndarray,
    receivers: np.ndarray,
    limits: Limits,
    channel: np.ndarray,
    group_power_w: np.ndarray,
    cu_power_w: np.ndarray,
    sinr: np.ndarray,
    served: np.ndarray,
    violation: np.ndarray,
) -> None:
    """Fill the rows from `first` up to `last` of the last three arrays, which start as zeros."""
    channels, groups = cu_power_w.shape[1], channel.shape[1]
    slots = (gains.shape[3] - 1) // groups
    members = np.empty(groups, np.int64)
    for b in range(first, last):
        for k in range(channels):
            h = gains[b, k]
            load = 0
            at_bs = limits.noise_w
            for g in range(groups):
                if channel[b, g] == k and group_power_w[b, g] > 0:
                    members[load] = g
                    load += 1
                    at_bs += group_power_w[b, g] * h[1 + g, 0]
            sinr[b, k] = cu_power_w[b, k] * h[0, 0] / at_bs  # eq. (1)
            servable = is_open(h, limits)
            served[b, k] = servable and sinr[b, k] >= limits.cu_min_sinr * SLACK
            violation[b, k] = servable and not served[b, k]
            admitted = servable and load <= limits.max_groups_per_channel
            for m in range(load):
                g = members[m]
                worst = math.inf
                for rx in range(1 + g * slots, 1 + g * slots + receivers[b, g]):
                    heard = limits.noise_w + cu_power_w[b, k] * h[0, rx]
                    for other in range(load):
                        if other != m:
                            heard += group_power_w[b, members[other]] * h[1 + members[other], rx]
                    worst = min(worst, group_power_w[b, g] * h[1 + g, rx] / heard)  # eq. (3)
                met = admitted and worst >= limits.group_min_sinr * SLACK
                sinr[b, channels + g] = worst
                violation[b, channels + g] = not met
                served[b, channels + g] = met and served[b, k]


def score_trusted(instance: Instance, allocation: Allocation, threads: int | None = 1) -> Outcome:
    """`score`, for an allocation that is known to have the right types and bounds."""
    gains, limits, channel = instance.gains, instance.limits, allocation.channel
    count, channels = gains.shape[:2]
    shape = count, channels + channel.shape[1]
    sinr, served, violation = np.zeros(shape), np.zeros(shape, bool), np.zeros(shape, bool)
    given = gains, instance.receivers, limits, channel, allocation.group_power_w, allocation.cu_power_w
    in_parts(
        lambda rows: _score(rows.start, rows.stop, *given, sinr, served, violation), count, gains.size // count, threads
    )
    rate_bps = np.log1p(sinr) * (limits.bandwidth_hz / math.log(2))
    if limits.rate_per_receiver or instance.previous_channel is not None:
        chosen = np.where(channel == OFF, 0, channel)[:, None]
        rate_bps[:, channels:] *= np.take_along_axis(instance.rate_weights(), chosen, axis=1)[:, 0]
    return Outcome(channels, sinr, rate_bps, served, violation)


def score(instance: Instance, allocation: Allocation) -> Outcome:
    """The SINR, rate and QoS verdict of every link."""
    instance = instance.checked()
    return score_trusted(instance, checked(allocation, instance))
