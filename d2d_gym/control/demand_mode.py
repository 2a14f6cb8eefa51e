"""The small action and observation for traffic: a demand per group, and a few features per group."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from ..demand.sending import queues_of, sinr_to_send, with_margins
from ..demand.solver import meet_demands
from ..problem.allocation import Allocation, backoff_between
from ..problem.channel import Problem, problem_of
from ..problem.instance import Instance, Size
from ..problem.normalised import Normalised, fill_harm, normalise
from ..problem.outcome import score_trusted
from ..problem.targets import headroom_to_join, protected_only, scratch_for
from ..support.compiled import kernel
from ..support.threads import in_parts
from .actions import ABOVE_SILENCE, Actions, numbers
from .observations import Observations, box
from .shown_terms import BOUND

DEMAND_FEATURES = ("waiting", "oldest", "urgency", "pace", "behind", "rate_alone", "crowding", "weight")
"""docs/traffic.md describes each."""
_LEAST_PACES, _OCTAVES_PER_UNIT = 0.25, 3
BITS_PER_UNIT = 16
"""Features count rates in so many bit/s/Hz."""
_GOOD_SINR = 100.0


def unit_bits(instance: Instance) -> float:
    """What BITS_PER_UNIT carry in a block."""
    return BITS_PER_UNIT * instance.limits.bandwidth_hz * queues_of(instance).block_s


class DemandActions(Actions):
    """Per group, the rate that it asks for: none at -1, and else from 1/4 to 16 times its pace, in equal ratios.

    The pace is the rate that would just finish the oldest packet in time. No more than that packet is asked for.
    Given `cu_backoff_db`, each group commits to the rate that it has asked for, and the CUs take that back-off.
    """

    _cu_backoff_db: float | None = None

    def __init__(
        self, size: Size, margins_db: tuple[float, float], threads: int | None, cu_backoff_db: float | None = None
    ) -> None:
        self.space = spaces.Box(-1, 1, (size.groups,), np.float32)
        self._margins_db, self._threads = margins_db, threads
        self._cu_backoff_db = cu_backoff_db

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        queues, units = queues_of(instance), 1 + numbers(actions, instance.receivers.shape).clip(-1, 1)
        paces = _LEAST_PACES * np.exp2(_OCTAVES_PER_UNIT * units) * (units > 0)
        demand_bits = np.minimum(paces / queues.blocks_left, 1) * queues.oldest_bits
        allocation = meet_demands(with_margins(instance, *self._margins_db), demand_bits, self._threads)
        if self._cu_backoff_db is None:
            return allocation
        shown_sinr = score_trusted(instance, allocation, self._threads).sinr[:, instance.size.channels :]
        groups_db = backoff_between(shown_sinr, sinr_to_send(instance, allocation, demand_bits)).clip(min=0)
        cus_db = np.full(allocation.cu_power_w.shape, self._cu_backoff_db)
        return replace(allocation, backoff_db=np.hstack([cus_db, groups_db]))

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        """The demands for what `allocation` would send."""
        queues, outcome = queues_of(instance), score_trusted(instance, allocation)
        if self._cu_backoff_db is not None and allocation.backoff_db is not None:
            committed_sinr = outcome.sinr / 10 ** (allocation.backoff_db.clip(min=0) / 10)
            outcome = score_trusted(instance, allocation, expected_sinr=committed_sinr)
        rate_bps = outcome.served_rate_bps
        sent_bits = np.minimum(rate_bps[:, instance.size.channels :] * queues.block_s, queues.oldest_bits)
        paces = sent_bits * queues.blocks_left / np.maximum(queues.oldest_bits, 1e-300)
        units = np.log2(np.maximum(paces / _LEAST_PACES, 1)) / _OCTAVES_PER_UNIT
        return np.where(paces > 0, (units - 1).clip(ABOVE_SILENCE, 1), -1).astype(np.float32)


@kernel
def rates_alone(form: Normalised) -> np.ndarray:
    """[C, G] in bit/s/Hz: each group's Shannon rate with only the CU beside it, or 0 below its threshold."""
    targets, scratch = protected_only(form, 0), scratch_for(form)
    out = np.zeros((len(form.capacity), form.weight.shape[1] - form.protected))
    for k in range(out.shape[0]):
        for g in range(out.shape[1]):
            link = form.protected + g
            sinr = headroom_to_join(form, k, targets, k, link, scratch)
            out[k, g] = math.log2(1 + min(sinr, form.cap[k, link])) if sinr >= form.threshold[k, link] else 0.0
    return out


@kernel
def conflicts(form: Normalised) -> np.ndarray:
    """[G, G], as a mean over the channels: near 1 for two groups that cannot both have 20 dB, and else near 0."""
    links, first = form.weight.shape[1], form.protected
    harm, noise, out = np.empty((links, links)), np.empty(links), np.zeros((links - first, links - first))
    for k in range(len(form.capacity)):
        fill_harm(form, k, harm, noise)
        for i in range(first, links):
            for j in range(first, i):
                odds = _GOOD_SINR * math.sqrt(harm[i, j] * harm[j, i])
                out[i - first, j - first] += odds / (1 + odds) / len(form.capacity)
    return out + out.T


@kernel
def _describe_radio(first: int, last: int, problem: Problem, waiting: np.ndarray, out: np.ndarray) -> None:
    for b in range(first, last):
        form = normalise(problem, b)
        alone, pairs = rates_alone(form), conflicts(form)
        for g in range(waiting.shape[1]):
            out[0, b, g], out[1, b, g] = alone[:, g].max(), (pairs[g] * waiting[b]).sum() / len(form.capacity)


class DemandObservations(Observations):
    """DEMAND_FEATURES for each group in turn. All are 0 for a group with no packet."""

    def __init__(self, example: Instance, threads: int | None) -> None:
        self.space = box(example.size.groups * len(DEMAND_FEATURES))
        self._threads = threads

    def encode(self, instance: Instance) -> Any:
        queues, radio = queues_of(instance), np.empty((2, *instance.receivers.shape))
        waiting, oldest, left = queues.waiting, queues.oldest_bits, queues.blocks_left
        given = problem_of(instance), waiting, radio
        gains = 4 * instance.size.gains
        in_parts(lambda rows: _describe_radio(rows.start, rows.stop, *given), len(instance), gains, self._threads)
        unit = unit_bits(instance)
        weight = np.log10(np.maximum(np.broadcast_to(instance.utility.group_weight, oldest.shape), 1e-30))
        bits = oldest / unit, 1 / left, oldest / left / unit, (queues.backlog_bits - oldest) / unit
        features = np.stack([waiting, *bits, radio[0] / BITS_PER_UNIT, radio[1], weight], axis=-1)
        return (features.clip(-BOUND, BOUND) * waiting[..., None]).reshape(len(instance), -1).astype(np.float32)
