"""The queues of a batch from block to block: packets come in, are sent or lost, and are counted."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..problem.allocation import OFF
from ..problem.queues import Queues, checked_queues
from ..support.compiled import inlined, kernel, lean
from .arrivals import Arrivals
from .tally import Tally, count_block, count_due

MAX_PLACES = 50_000_000
"""For packets, in all the queues of a batch."""
_LATEST_WEIGHT = 0.1
_State = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]
"""The queues' bits, their packets' delays, the deadlines, the mean bits sent, and the length of a block."""


class Flow(NamedTuple):
    """What became of each group's packets in one block, as [B, G]."""

    sent_bits: np.ndarray
    lost_bits: np.ndarray
    """What was left of the packets that expired."""
    backlog_bits: np.ndarray
    """What then waits, before the next block's arrivals."""
    packets_completed: np.ndarray
    packets_lost: np.ndarray


@kernel
def of_waiting(in_order: np.ndarray, channel: np.ndarray, power_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The groups' channels and powers, with those that have no packet off."""
    channel, power_w = channel.copy(), power_w.copy()
    for b in range(channel.shape[0]):
        for g in range(channel.shape[1]):
            if channel[b, g] == OFF or not in_order[b, g].any():
                channel[b, g], power_w[b, g] = OFF, 0.0
    return channel, power_w


@kernel
def completed(in_order: np.ndarray, rate_bps: np.ndarray, block_s: float) -> np.ndarray:
    """[B, G]: how many packets each group finishes in a block at these rates."""
    counts = np.zeros(rate_bps.shape)
    for b in range(rate_bps.shape[0]):
        for g in range(rate_bps.shape[1]):
            room = rate_bps[b, g] * block_s
            for i in range(in_order.shape[2] if room > 0 else 0):
                room -= in_order[b, g, i]
                counts[b, g] += (in_order[b, g, i] > 0) & (room >= 0)
    return counts


@inlined
def _send(bits: np.ndarray, delay: np.ndarray, deadline: int, room: float) -> tuple[float, int, int]:
    """From one queue [D, K]. Returns the bits sent, the packets completed, and the delay of the last of those."""
    sent, count, latest = 0.0, 0, 0
    for d in range(bits.shape[0] if room > 0 else 0):
        for k in range(bits.shape[1]):
            if bits[d, k] > 0 and room > 0:
                amount = min(bits[d, k], room)
                bits[d, k], room, sent = bits[d, k] - amount, room - amount, sent + amount
                if bits[d, k] == 0:
                    delay[d, k] = latest = deadline - d
                    count += 1
    return sent, count, latest


@inlined
def _grow_older(bits: np.ndarray, delay: np.ndarray) -> float:
    """Returns the bits that still wait."""
    backlog = 0.0
    for d in range(1, bits.shape[0]):
        for k in range(bits.shape[1]):
            bits[d - 1, k], delay[d - 1, k] = bits[d, k], delay[d, k]
            backlog += bits[d, k]
    for k in range(bits.shape[1]):
        bits[-1, k], delay[-1, k] = 0.0, 0
    return backlog


@inlined
def _expire(bits: np.ndarray, delay: np.ndarray, b: int, g: int, flow: Flow, tally: Tally) -> None:
    """Count the packets of one queue whose deadline has come."""
    for k in range(bits.shape[1]):
        lost = bits[0, k] > 0
        flow.lost_bits[b, g] += bits[0, k]
        flow.packets_lost[b, g] += lost
        if lost or delay[0, k]:
            count_due(tally, b, g, delay[0, k])


@lean
def pass_block(
    rows: np.ndarray, state: _State, rate_bps: np.ndarray, power_w: np.ndarray, flow: Flow, tally: Tally
) -> None:
    bits, delay, deadlines, mean_bits, block_s = state
    for b in rows:
        tally.blocks[b] += 1
        for g in range(bits.shape[1]):
            sent, count, latest = _send(bits[b, g], delay[b, g], deadlines[b, g], rate_bps[b, g] * block_s)
            flow.sent_bits[b, g], flow.packets_completed[b, g] = sent, count
            mean_bits[b, g] += _LATEST_WEIGHT * (sent - mean_bits[b, g])
            count_block(tally, b, g, count, latest, power_w[b, g] * block_s)
            _expire(bits[b, g], delay[b, g], b, g, flow, tally)
            flow.backlog_bits[b, g] = _grow_older(bits[b, g], delay[b, g])


@lean
def enqueue(bits: np.ndarray, deadlines: np.ndarray, rows: np.ndarray, new_bits: np.ndarray) -> None:
    for i, b in enumerate(rows):
        for g in range(bits.shape[1]):
            for k in range(bits.shape[3]):
                bits[b, g, deadlines[b, g] - 1, k] = new_bits[i, g, k]


def places_per_cell(arrivals: Arrivals, deadlines: np.ndarray) -> int:
    return len(deadlines) * int(deadlines.max()) * arrivals.most


def empty_queues(count: int, arrivals: Arrivals, deadlines: np.ndarray, block_s: float) -> Queues:
    if count * (places := places_per_cell(arrivals, deadlines)) > MAX_PLACES:
        most = MAX_PLACES // places
        raise InputError(
            f"{count:,} cells with room for {places:,} packets each pass the limit of {MAX_PLACES:,}; "
            + (f"use at most {most:,} at a time" if most else "use fewer groups, or a shorter deadline")
        )
    bits = np.zeros((count, len(deadlines), deadlines.max(), arrivals.most))
    deadline, per_block, mean_bits = (
        np.tile(values, (count, 1)) for values in (deadlines, arrivals.per_block, arrivals.mean_bits)
    )
    queues = Queues(bits, deadline, per_block, mean_bits, np.zeros(bits.shape[:2]), block_s)
    return checked_queues(queues, *deadline.shape)
