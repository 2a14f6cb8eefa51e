"""How an observation shows the queues, and how they are read from it again."""

import math

import numpy as np

from ..problem.queues import Queues, checked_queues
from ..support.compiled import inlined, lean
from ..support.float32 import log32
from .shown_terms import BOUND, not_ours

QUEUE_FEATURES = ("deadline_blocks", "arrivals_per_block", "mean_packet_bits", "mean_sent_bits")
"""A group's row has its D × K packets, and then these."""
QUEUE_CONSTANTS = 5
_MARK = -1
"""The last of the constants. No observation without queues ends in a negative number."""
_UNITS_PER_NEPER = 1 / (4 * math.log(2))


@inlined
def _in_units(amounts: np.ndarray) -> None:
    """log2(1 + amount) / 4, in place. The second term gives a small amount back what the sum has rounded off."""
    one, slope, bound = np.float32(1), np.float32(_UNITS_PER_NEPER), np.float32(BOUND)
    for i in range(amounts.size):
        total = one + amounts[i]
        amounts[i] = min((log32(total) + (amounts[i] - (total - one)) / total) * slope, bound)


@lean
def _show(
    in_order: np.ndarray,
    counts: tuple[np.ndarray, np.ndarray],
    sizes_bits: tuple[np.ndarray, np.ndarray],
    block_bits: float,
    out: np.ndarray,
    start: int,
) -> None:
    """Bits count in `block_bits`, which is what 1 bit/s/Hz carries in a block."""
    (count, groups, places), per_bit = in_order.shape, 1 / block_bits
    width = places + len(QUEUE_FEATURES)
    for b in range(count):
        rows = out[b, start : start + groups * width]
        for g in range(groups):
            row = rows[g * width :]
            for i in range(places):
                row[i] = in_order[b, g, i] * per_bit
            row[places], row[places + 1] = counts[0][b, g], counts[1][b, g]
            row[places + 2], row[places + 3] = sizes_bits[0][b, g] * per_bit, sizes_bits[1][b, g] * per_bit
        _in_units(rows)


def row_width(queues: Queues) -> int:
    return queues.in_order.shape[-1] + len(QUEUE_FEATURES)


def write_queues(queues: Queues, bandwidth_hz: float, out: np.ndarray, start: int) -> None:
    """Fill `out` [B, width] with a row per group, from column `start` on."""
    counts, sizes = (
        (queues.deadline_blocks, queues.arrivals_per_block),
        (queues.mean_packet_bits, queues.mean_sent_bits),
    )
    _show(queues.in_order, counts, sizes, bandwidth_hz * queues.block_s, out, start)


def shown_queues(queues: Queues, bandwidth_hz: float) -> np.ndarray:
    """[B, G, D*K + QUEUE_FEATURES]"""
    out = np.empty((*queues.bits.shape[:2], row_width(queues)), np.float32)
    write_queues(queues, bandwidth_hz, out.reshape(len(out), -1), 0)
    return out


def queue_constants(queues: Queues) -> np.ndarray:
    return np.array([*np.log2(queues.bits.shape[1:]) / 8, math.log10(queues.block_s) / 4, _MARK], np.float32)


def split_off_queues(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Observations [B, width] as what comes before any queues, and the queues with their constants."""
    if flat.shape[1] <= QUEUE_CONSTANTS or flat[0, -1] != _MARK:
        return flat, None
    groups, deadline, most = _shape(flat)
    if (start := flat.shape[1] - QUEUE_CONSTANTS - groups * (deadline * most + len(QUEUE_FEATURES))) <= 0:
        raise not_ours()
    return flat[:, :start], flat[:, start:]


def _shape(flat: np.ndarray) -> list[int]:
    if not (np.abs(flat[0, -QUEUE_CONSTANTS:]) <= BOUND).all() or flat[0, -QUEUE_CONSTANTS:-2].min() < 0:
        raise not_ours()
    return [round(2 ** (8 * value)) for value in flat[0, -QUEUE_CONSTANTS:-2].tolist()]


def read_queues(shown: np.ndarray, groups: int, bandwidth_hz: float) -> Queues:
    shape, block_s = _shape(shown), 10 ** (4 * float(shown[0, -2]))
    rows = np.expm1(shown[:, :-QUEUE_CONSTANTS].astype(np.float64) / _UNITS_PER_NEPER).reshape(len(shown), shape[0], -1)
    deadline, per_block, mean_size, mean_sent = np.moveaxis(rows[..., -len(QUEUE_FEATURES) :], -1, 0)
    block_bits = bandwidth_hz * block_s
    bits = rows[..., : -len(QUEUE_FEATURES)].reshape(len(shown), *shape) * block_bits
    queues = Queues(bits, deadline.round(), per_block, mean_size * block_bits, mean_sent * block_bits, block_s)
    return checked_queues(queues, len(shown), groups)
