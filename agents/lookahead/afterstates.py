"""The amounts that a group may send in a block, and the features of the queue that each would leave."""

from typing import NamedTuple

import numpy as np

from d2d_gym.control.demand_mode import BITS_PER_UNIT, conflicts, rates_alone, unit_bits
from d2d_gym.demand.sending import queues_of, relative_weights
from d2d_gym.demand.solver import AMOUNTS, fill_amounts
from d2d_gym.problem import cqi
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel, lean

_PACKETS, _PER_PACKET = 3, 4
_OF_QUEUE, _OF_RADIO = _PACKETS * _PER_PACKET + 2, 13
FEATURES = _OF_QUEUE + _OF_RADIO
_LARGEST = 6.0


class Afterstates(NamedTuple):
    bits: np.ndarray
    """[B, G, AMOUNTS]: what is sent."""
    completed: np.ndarray
    """[B, G, AMOUNTS] packets"""
    features: np.ndarray
    """[B, G, AMOUNTS, FEATURES] float32"""


@lean
def _describe_queue(bits: np.ndarray, sent: float, unit: float, out: np.ndarray) -> int:
    """The first packets that go on to the next block, and the rest in sum. Returns the packets completed."""
    completed, kept, total, ahead = 0, 0, 0.0, 0.0
    for d in range(bits.shape[0]):
        for size in bits[d]:
            if size > 0:
                total += size
                completed += total <= sent
                if total > sent and d > 0:
                    rest = min(size, total - sent) / unit
                    ahead += rest
                    if kept < _PACKETS:
                        row = out[kept * _PER_PACKET :]
                        row[0], row[1], row[2], row[3] = 1.0, min(rest, _LARGEST), 1 / d, min(ahead / d, _LARGEST)
                    else:
                        out[_OF_QUEUE - 2] = min(out[_OF_QUEUE - 2] + rest, _LARGEST)
                        out[_OF_QUEUE - 1] = min(out[_OF_QUEUE - 1] + 0.25, _LARGEST)
                    kept += 1
    return completed


@kernel
def _describe(bits: np.ndarray, unit: float, radio: np.ndarray) -> Afterstates:
    shape = bits.shape[0], bits.shape[1], AMOUNTS
    out = Afterstates(np.empty(shape), np.empty(shape), np.zeros((*shape, FEATURES), np.float32))
    for b in range(shape[0]):
        for g in range(shape[1]):
            fill_amounts(bits[b, g].reshape(-1), out.bits[b, g])
            for level in range(AMOUNTS):
                features = out.features[b, g, level]
                out.completed[b, g, level] = _describe_queue(bits[b, g], out.bits[b, g, level], unit, features)
                for i in range(_OF_RADIO):
                    features[_OF_QUEUE + i] = radio[b, g, i]
    return out


def _radio(instance: Instance, forms: list[Normalised], unit: float) -> np.ndarray:
    """[B, G, _OF_RADIO]: how good a group's links are, what it is to expect, and how busy its rivals are."""
    queues, channels = queues_of(instance), instance.size.channels
    alone, pairs = np.array([rates_alone(form) for form in forms]), np.array([conflicts(form) for form in forms])
    stepped = instance.utility.rate_model == "cqi"
    alone = (np.minimum(alone, cqi.BITS_PER_HZ[-1]) if stepped else alone) / BITS_PER_UNIT
    size = np.minimum(queues.mean_packet_bits / unit, _LARGEST)
    load, backlog = queues.arrivals_per_block * size, np.minimum(queues.backlog_bits / unit, _LARGEST)
    rivals = [(pairs @ each[..., None])[..., 0] / channels for each in (load, backlog / 2)]
    cell = [each.sum(axis=1, keepdims=True) / (2 * channels) for each in (load, backlog / 3)]
    own = alone.mean(axis=1), alone.max(axis=1), np.median(alone, axis=1), queues.arrivals_per_block, size
    terms = 1 / queues.deadline_blocks, np.log10(np.maximum(relative_weights(instance), 1e-3)), stepped
    return np.stack(np.broadcast_arrays(*own, 2 * queues.mean_sent_bits / unit, *rivals, *cell, *terms), axis=-1).clip(
        max=_LARGEST
    )


def afterstates(instance: Instance, forms: list[Normalised]) -> Afterstates:
    queues = queues_of(instance)
    unit = unit_bits(instance)
    return _describe(queues.bits, unit, _radio(instance, forms, unit))


def left_by(instance: Instance, features: np.ndarray, sent_bits: np.ndarray) -> np.ndarray:
    """[B, G, FEATURES]: those of the queues that `sent_bits` leave, from the `features` of the block's afterstates."""
    queues, out = queues_of(instance), features[:, :, 0].copy()
    out[..., :_OF_QUEUE] = 0
    _describe_queues(queues.bits, sent_bits, unit_bits(instance), out)
    return out


@kernel
def _describe_queues(bits: np.ndarray, sent_bits: np.ndarray, unit: float, out: np.ndarray) -> None:
    for b in range(len(out)):
        for g in range(out.shape[1]):
            _describe_queue(bits[b, g], sent_bits[b, g], unit, out[b, g])
