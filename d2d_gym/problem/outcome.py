"""The physics: equations (1) to (9) of the paper. Every reported number comes from this routine."""

import math
from typing import NamedTuple

import numpy as np

from ..support.compiled import inlined, kernel
from ..support.threads import in_parts
from .allocation import OFF, Allocation, checked
from .channel import (
    BS,
    SLACK,
    Channel,
    Problem,
    capped_bits,
    channel_of,
    is_open,
    problem_of,
    rate_factor,
    receivers_of,
    row_of,
    with_noise,
)
from .instance import Instance
from .network import Network
from .outside import outside_w


class Outcome(NamedTuple):
    """What a batch of B allocations achieves, as `score` returns it.

    A link is a CU or a group. Arrays of shape `[B, C+G]` have the C CUs and then the G groups. A link meets its
    threshold if its SINR is at most 0.001 dB below it.
    """

    sinr: np.ndarray
    """`[B, C+G]`: each link's linear SINR. A group has its worst receiver's, and 0 when it is off."""
    rate_bps: np.ndarray
    """`[B, C+G]`: each link's rate in bit/s, served or not. It includes the SINR cap, `rate_per_receiver` and
    `switch_cost`, but not the link's weight."""
    served: np.ndarray
    """`[B, C+G]` bool: the links that count toward the QoS rate. A CU is served if it meets its threshold. A group is
    served if it is on, is no violation, and its channel's CU is served."""
    violation: np.ndarray
    """`[B, C+G]` bool: a CU that misses its threshold and is not `unservable`; or a group that is on, and misses its
    threshold, or is on a closed channel or on one with more than `max_groups_per_channel`."""
    unservable: np.ndarray
    """`[B, C]` bool: the CUs that miss their threshold even alone at full power. Their channels are closed."""
    sum_rate_bps: np.ndarray
    """`[B]`: the sum of weight × rate over all links, in bit/s. It is the paper's objective."""
    qos_rate_bps: np.ndarray
    """`[B]`: the sum of weight × rate over the served links, in bit/s. It is the score."""
    violations: np.ndarray
    """`[B]` int64: the number of links with a `violation`."""

    @property
    def channels(self) -> int:
        """C, which is also the column of the first group."""
        return self.unservable.shape[1]

    @property
    def served_rate_bps(self) -> np.ndarray:
        """`[B, C+G]`: `rate_bps` for the served links, and 0 for the others."""
        return self.rate_bps * self.served


@inlined
def list_members(channel: np.ndarray, k: int, out: np.ndarray) -> int:
    """Write the groups that `channel` [G] puts on channel k to the front of `out`, and return how many there are."""
    count = 0
    for g in range(channel.size):
        if channel[g] == k:
            out[count] = g
            count += 1
    return count


@inlined
def heard_w(h: Channel, rx: int, members: np.ndarray, power_w: np.ndarray, cu_w: float, but: int) -> float:
    """The noise and interference at a receiver, from the CU and from every group of `members` but one."""
    total = h.noise_w[rx] + cu_w * h.from_cu[rx]
    for j in members:
        if j != but:
            total += power_w[j] * h.from_group[j, rx]
    return total


@inlined
def cu_sinr(h: Channel, members: np.ndarray, power_w: np.ndarray, cu_w: float) -> float:
    """Eq. (1)."""
    return cu_w * h.from_cu[BS] / heard_w(h, BS, members, power_w, 0.0, OFF)


@inlined
def group_sinr(h: Channel, members: np.ndarray, power_w: np.ndarray, cu_w: float, g: int) -> float:
    """Eq. (3), at the group's worst receiver."""
    worst = math.inf
    for rx in receivers_of(h, g):
        worst = min(worst, power_w[g] * h.from_group[g, rx] / heard_w(h, rx, members, power_w, cu_w, g))
    return worst


@inlined
def _judge_links(
    h: Channel, servable: bool, on: np.ndarray, power_w: np.ndarray, cu_w: float, outcome: Outcome, b: int
) -> None:
    """The SINR and the verdict of the CU, and of the groups `on`."""
    k, channels = h.number, outcome.unservable.shape[1]
    sinr = outcome.sinr[b, k] = cu_sinr(h, on, power_w, cu_w)
    cu_served = outcome.served[b, k] = servable and sinr >= h.cu.min_sinr * SLACK
    outcome.violation[b, k], outcome.unservable[b, k] = servable and not cu_served, not servable
    for g in on:
        sinr = outcome.sinr[b, channels + g] = group_sinr(h, on, power_w, cu_w, g)
        met = servable and on.size <= h.most_groups and sinr >= h.group[g].min_sinr * SLACK
        outcome.violation[b, channels + g], outcome.served[b, channels + g] = not met, met and cu_served


@inlined
def _carried_bps(h: Channel, bandwidth_hz: float, sinr: float, cap: float) -> float:
    """The highest rate that this SINR carries, which is Shannon's or a CQI step."""
    if h.cqi:
        return capped_bits(h, sinr, cap) * bandwidth_hz
    return math.log1p(min(sinr, cap)) * (bandwidth_hz / math.log(2))


@inlined
def _rate_bps(h: Channel, bandwidth_hz: float, sinr: float, expected: float, cap: float) -> float:
    """A rate is chosen for the `expected` SINR, and delivers nothing if the true one cannot carry it."""
    chosen_bps = _carried_bps(h, bandwidth_hz, expected, cap)
    return chosen_bps if expected <= sinr or chosen_bps <= _carried_bps(h, bandwidth_hz, sinr, cap) else 0.0


@inlined
def _rate_links(
    h: Channel, on: np.ndarray, bandwidth_hz: float, sinr: np.ndarray, expected: np.ndarray, rate_bps: np.ndarray
) -> None:
    k, channels = h.number, sinr.size - h.group.size
    rate_bps[k] = _rate_bps(h, bandwidth_hz, sinr[k], expected[k], h.cu.max_sinr)
    for g in on:
        i = channels + g
        rate_bps[i] = _rate_bps(h, bandwidth_hz, sinr[i], expected[i], h.group[g].max_sinr) * rate_factor(h, g)


@inlined
def _add_up(links: np.ndarray, outcome: Outcome, b: int) -> None:
    for i in range(links.size):
        earned_bps = links[i].weight * outcome.rate_bps[b, i]
        outcome.sum_rate_bps[b] += earned_bps
        outcome.qos_rate_bps[b] += earned_bps * outcome.served[b, i]
        outcome.violations[b] += outcome.violation[b, i]


@kernel
def _score(
    first: int,
    last: int,
    problem: Problem,
    bandwidth_hz: float,
    channel: np.ndarray,
    group_power_w: np.ndarray,
    cu_power_w: np.ndarray,
    expected_sinr: np.ndarray,
    floor_w: np.ndarray | None,
    outcome: Outcome,
) -> None:
    """Fill the rows from `first` up to `last` of `outcome`, which starts as zeros.

    `floor_w` is the noise and the outside interference together. The noise alone decides whether a channel is open.
    """
    sending, members = np.empty(channel.shape[1], np.int64), np.empty(channel.shape[1], np.int64)
    for b in range(first, last):
        for g in range(sending.size):
            sending[g] = channel[b, g] if group_power_w[b, g] > 0 else OFF
        for k in range(cu_power_w.shape[1]):
            h, on = channel_of(problem, b, k), members[: list_members(sending, k, members)]
            servable = is_open(h)
            if floor_w is not None:
                h = with_noise(h, floor_w[b, k])
            _judge_links(h, servable, on, group_power_w[b], cu_power_w[b, k], outcome, b)
            _rate_links(h, on, bandwidth_hz, outcome.sinr[b], expected_sinr[b], outcome.rate_bps[b])
        _add_up(row_of(problem.links, b), outcome, b)


def noise_floor_w(instance: Instance, from_outside_w: np.ndarray | None) -> np.ndarray | None:
    """[B, C, 1+G*R]: the noise and the interference from other cells together, or None without the second."""
    return None if from_outside_w is None else from_outside_w + np.atleast_2d(instance.limits.noise_w)[:, None]


def score_trusted(
    instance: Instance,
    allocation: Allocation,
    threads: int | None = 1,
    expected_sinr: np.ndarray | None = None,
    from_outside_w: np.ndarray | None = None,
) -> Outcome:
    """`score`, for an allocation that is known to have the right types and bounds.

    Rates are chosen for `expected_sinr` [B, C+G], which by default is the true SINR. `from_outside_w`
    [B, C, 1+G*R] is the interference from other cells.
    """
    gains = instance.gains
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
    played = allocation.channel, allocation.group_power_w, allocation.cu_power_w
    expected = outcome.sinr if expected_sinr is None else expected_sinr
    floor_w = noise_floor_w(instance, from_outside_w)
    given = problem_of(instance), float(instance.limits.bandwidth_hz), *played, expected, floor_w, outcome
    in_parts(lambda rows: _score(rows.start, rows.stop, *given), count, gains.size // count, threads)
    return outcome


def score(instance: Instance | Network, allocation: Allocation) -> Outcome:
    """The SINR, rate and QoS verdict of every link, without stepping an environment.

    Each link has the rate of its SINR on these gains. Back-offs count only in a task, which has the shown gains too.

    Args:
        instance: B problems, or B networks of N cells, whose cells then interfere with each other.
        allocation: A row per instance; for a `Network`, a row per cell, `B*N` in all.

    Returns:
        An outcome with the rows of `allocation`.

    Raises:
        InputError: If the instance is malformed, or the allocation has a wrong shape, a channel that does not exist or
            a power out of range. A missed threshold is no error, but a violation in the outcome.
    """
    instance = instance.checked()
    if isinstance(instance, Instance):
        return score_trusted(instance, checked(allocation, instance))
    cells = instance.alone()
    allocation = checked(allocation, cells)
    return score_trusted(cells, allocation, from_outside_w=outside_w(instance, allocation))


def best_of(instance: Instance, *rivals: Allocation) -> Allocation:
    """On each instance, the first of the allocations with the highest QoS rate."""
    best = np.argmax([score_trusted(instance, each).qos_rate_bps for each in rivals], axis=0)
    parts = zip(*((each.channel, each.group_power_w, each.cu_power_w) for each in rivals), strict=True)
    return Allocation(*(np.choose(best[:, None], part) for part in parts))
