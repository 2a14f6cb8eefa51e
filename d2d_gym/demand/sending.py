"""The SINR that it takes to send some bits in a block, and room for it on a channel."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..problem import cqi
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.normalised import Normalised
from ..problem.queues import Queues
from ..problem.targets import (
    NOWHERE,
    Scratch,
    Targets,
    enter,
    headroom,
    headroom_to_join,
)
from ..support.compiled import kernel, lean
from ..support.units import db_to_ratio

SPARE = 1 + 1e-4
"""A rate is planned this much above a demand, so that the rounding of observations and actions leaves no bit behind."""
_MOST_BITS_PER_HZ = 1000
"""No link reaches this rate, and its SINR is still finite."""


class Sending(NamedTuple):
    """What one cell's groups have to send, and how an SINR turns into bits."""

    block_bits: np.ndarray
    """[C, G]: what 1 bit/s/Hz carries in a block, less any cost of changing channel."""
    cqi: bool
    in_order: np.ndarray
    """[G, D*K]: the packets' bits, the oldest first."""
    oldest_bits: np.ndarray
    backlog_bits: np.ndarray


def queues_of(instance: Instance) -> Queues:
    if instance.queues is None:
        raise InputError("this policy needs packets to schedule; set traffic, as D2DMulticastTraffic-v0 does")
    return instance.queues


def sending_of(instance: Instance) -> Sending:
    """That of a whole batch, with a leading axis. `sending_in` takes one cell from it."""
    queues = queues_of(instance)
    block_bits = instance.rate_weights() * (instance.limits.bandwidth_hz * queues.block_s)
    stepped = instance.utility.rate_model == "cqi"
    return Sending(block_bits, stepped, queues.in_order, queues.oldest_bits, queues.backlog_bits)


@kernel
def sending_in(batch: Sending, b: int) -> Sending:
    return Sending(batch.block_bits[b], batch.cqi, batch.in_order[b], batch.oldest_bits[b], batch.backlog_bits[b])


def with_margins(instance: Instance, cu_margin_db: float, group_margin_db: float) -> Instance:
    """With every link's own signal weaker by its margin, so that a solver aims that far above each SINR."""
    if not (cu_margin_db or group_margin_db):
        return instance
    out = instance.copy()
    out.cu_to_bs[:] /= db_to_ratio(cu_margin_db)
    out.own[:] /= db_to_ratio(group_margin_db)
    return out


def sinr_to_send(instance: Instance, allocation: Allocation, bits: np.ndarray) -> np.ndarray:
    """[B, G]: the SINR whose rate sends a group's `bits` on its channel, with a little to spare."""
    block_bits = np.take_along_axis(sending_of(instance).block_bits, allocation.channel[:, None], axis=1)[:, 0]
    per_hz = np.divide(bits, block_bits, out=np.zeros(bits.shape), where=block_bits > 0)
    if instance.utility.rate_model == "cqi":
        return SPARE * cqi.SINR[np.searchsorted(cqi.BITS_PER_HZ[:-1], per_hz)]
    return np.exp2(np.minimum(SPARE * per_hz, _MOST_BITS_PER_HZ)) - 1


@lean
def sinr_for(form: Normalised, sending: Sending, k: int, g: int, bits: float) -> float:
    """The least SINR at which group g meets its threshold and sends `bits` on channel k; infinite if none does."""
    link, per_hz, sinr = form.protected + g, bits / sending.block_bits[k, g], math.inf
    if sending.cqi:
        for step in range(len(cqi.SINR)):
            if cqi.BITS_PER_HZ[step] >= per_hz:
                sinr = min(sinr, cqi.SINR[step])
    else:
        sinr = 2 ** (SPARE * per_hz) - 1
    return max(sinr, form.threshold[k, link]) if sinr <= form.cap[k, link] else math.inf


@lean
def _useful(form: Normalised, sending: Sending, k: int, g: int, sinr: float) -> float:
    """The part of an SINR that sends more bits."""
    sinr = min(sinr, form.cap[k, form.protected + g], sinr_for(form, sending, k, g, sending.backlog_bits[g]))
    if not sending.cqi:
        return sinr
    steps = cqi.steps_reached(sinr)
    return cqi.SINR[steps - 1] if steps else 0.0


@kernel
def use_leftover(form: Normalised, sending: Sending, targets: Targets, scratch: Scratch) -> None:
    """Raise the groups that are on, the least work first: each that can to finish its oldest packet, then each as far
    as its backlog and the channel go."""
    for k in range(len(form.capacity)):
        groups = targets.link[k, form.protected : targets.length[k]] - form.protected
        order = np.argsort(sending.oldest_bits[groups], kind="mergesort")
        for finishing in (True, False):
            for i in order:
                g, place = groups[i], form.protected + i
                wanted = sinr_for(form, sending, k, g, (sending.oldest_bits if finishing else sending.backlog_bits)[g])
                if wanted > targets.sinr[k, place]:
                    room = headroom(form, k, targets, k, place, scratch)
                    if not finishing:
                        targets.sinr[k, place] = max(targets.sinr[k, place], _useful(form, sending, k, g, room))
                    elif room >= wanted:
                        targets.sinr[k, place] = wanted


@lean
def _admit(form: Normalised, sending: Sending, targets: Targets, g: int, bits: float, scratch: Scratch) -> None:
    """Put a group on the channel where its headroom is farthest above what `bits` take, if they fit on any."""
    best, best_ratio, best_sinr = NOWHERE, 1.0, 0.0
    for k in range(len(form.capacity)):
        sinr = sinr_for(form, sending, k, g, bits)
        if sinr < math.inf:
            ratio = headroom_to_join(form, k, targets, k, form.protected + g, scratch) / sinr
            if ratio > best_ratio:
                best, best_ratio, best_sinr = k, ratio, sinr
    if best != NOWHERE:
        enter(targets, best, form.protected + g, best_sinr)


@kernel
def admit_all(form: Normalised, sending: Sending, targets: Targets, bits: np.ndarray, scratch: Scratch) -> None:
    """Admit the groups that fit with their `bits` [G], the least first, and then use what is left."""
    for g in np.argsort(bits, kind="mergesort"):
        if bits[g] > 0:
            _admit(form, sending, targets, g, bits[g], scratch)
    use_leftover(form, sending, targets, scratch)


def relative_weights(instance: Instance) -> np.ndarray:
    """[B, G], with a mean of 1."""
    weights = np.broadcast_to(instance.utility.group_weight, instance.receivers.shape)
    return weights / np.maximum(weights.mean(axis=1, keepdims=True), 1e-300)
