"""The physics: equations (1) to (9) of the paper. Every reported number comes from this routine."""

import math
from typing import NamedTuple

import numpy as np

from .allocation import Allocation, checked
from .instance import Instance, Limits
from .support.compiled import kernel
from .support.threads import in_parts
from .support.units import db_to_ratio

SLACK = db_to_ratio(-0.001)
"""A link meets its threshold if its SINR is at least SLACK times the threshold."""
_NO_WEIGHTS = np.empty((0, 0, 0))


class Outcome(NamedTuple):
    """What a batch of B allocations achieves. The first four arrays are [B, C+G]: the C CUs, then the G groups."""

    sinr: np.ndarray
    """Linear. A group has its worst receiver's, and 0 when off."""
    rate_bps: np.ndarray
    served: np.ndarray
    """The link's rate counts toward the QoS rate."""
    violation: np.ndarray
    """The link is below its threshold, or is a group on a closed or overfull channel."""
    unservable: np.ndarray
    """[B, C]: CUs that miss their threshold even alone at full power."""
    sum_rate_bps: np.ndarray
    """[B]: the paper's objective."""
    qos_rate_bps: np.ndarray
    """[B]: the score."""
    violations: np.ndarray
    """[B]"""

    @property
    def channels(self) -> int:
        return self.unservable.shape[1]

    @property
    def served_rate_bps(self) -> np.ndarray:
        return self.rate_bps * self.served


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
    weights: np.ndarray,
    outcome: Outcome,
) -> None:
    """Fill the rows from `first` up to `last` of `outcome`, which starts as zeros. Empty `weights` are all 1."""
    sinr, rate_bps, served, violation, unservable, sum_rate_bps, qos_rate_bps, violations = outcome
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
            unservable[b, k] = not servable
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
        for link in range(channels + groups):
            if sinr[b, link] > 0:
                rate_bps[b, link] = math.log1p(sinr[b, link]) * (limits.bandwidth_hz / math.log(2))
                if weights.size and link >= channels:
                    rate_bps[b, link] *= weights[b, channel[b, link - channels], link - channels]
            sum_rate_bps[b] += rate_bps[b, link]
            qos_rate_bps[b] += rate_bps[b, link] * served[b, link]
            violations[b] += violation[b, link]


def score_trusted(instance: Instance, allocation: Allocation, threads: int | None = 1) -> Outcome:
    """`score`, for an allocation that is known to have the right types and bounds."""
    gains, limits = instance.gains, instance.limits
    count, channels, transmitters, _ = gains.shape
    links = count, channels + transmitters - 1
    outcome = Outcome(
        np.zeros(links),
        np.zeros(links),
        np.zeros(links, bool),
        np.zeros(links, bool),
        np.zeros((count, channels), bool),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
    )
    weighted = limits.rate_per_receiver or instance.previous_channel is not None
    given = gains, instance.receivers, limits, allocation.channel, allocation.group_power_w, allocation.cu_power_w
    weights = instance.rate_weights() if weighted else _NO_WEIGHTS
    in_parts(lambda rows: _score(rows.start, rows.stop, *given, weights, outcome), count, gains.size // count, threads)
    return outcome


def score(instance: Instance, allocation: Allocation) -> Outcome:
    """The SINR, rate and QoS verdict of every link."""
    instance = instance.checked()
    return score_trusted(instance, checked(allocation, instance))
