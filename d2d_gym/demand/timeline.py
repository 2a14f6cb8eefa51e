"""The queues or the payloads of earlier blocks, which the picture shows."""

from typing import NamedTuple

import numpy as np

from ..support.compiled import lean
from .tally import Tally
from .transmitters import Flow

MOST_BLOCKS = 100


class Timeline(NamedTuple):
    """One drop's last N blocks."""

    blocks: np.ndarray
    """[N]: their numbers, from 1."""
    queued_bits: np.ndarray
    """[N, G]: what waited at the start of each."""
    completed: np.ndarray
    lost: np.ndarray
    """[N, G] packets"""
    on_time: int
    due: int
    """Packets of the whole episode so far."""
    block_s: float


class PayloadTimeline(NamedTuple):
    """One drop's payloads at N times, from the start of its episode to now."""

    blocks: np.ndarray
    """[N]: how many had been played."""
    share_left: np.ndarray
    """[N, G, R]: the share of the payload that each receiver lacked."""
    channel: np.ndarray
    """[N-1, G]: each group's channel in the block before each later time, or -1."""
    v2i_rate_bps: float
    """The mean over the blocks so far, per cell."""
    deadline: int
    block_s: float

    @property
    def delivered(self) -> np.ndarray:
        return ~self.share_left[-1].any(axis=1)


@lean
def keep_payloads(payloads: tuple[np.ndarray, np.ndarray], channel: np.ndarray, every: int, kept: np.ndarray) -> None:
    """Keep each group's channel and then its receivers' bits left in `kept` [B, times, G, 1+R], by the time left."""
    bits_left, blocks_left = payloads
    for b in range(len(kept)):
        now = kept[b, blocks_left[b] // every]
        for g in range(len(now)):
            now[g, 0] = channel[b, g]
            for r in range(bits_left.shape[2]):
                now[g, 1 + r] = bits_left[b, g, r]


@lean
def keep_block(rows: np.ndarray, ring: np.ndarray, blocks: np.ndarray, flow: Flow) -> None:
    """Keep in `ring` [B, blocks, 3, G] the flow of the block that `rows` have just ended, which `blocks` counts."""
    for b in rows:
        kept = ring[b, (blocks[b] - 1) % ring.shape[1]]
        for g in range(kept.shape[1]):
            kept[0, g] = flow.sent_bits[b, g] + flow.lost_bits[b, g] + flow.backlog_bits[b, g]
            kept[1, g], kept[2, g] = flow.packets_completed[b, g], flow.packets_lost[b, g]


def timeline_of(ring: np.ndarray, cells: slice, tally: Tally, block_s: float) -> Timeline:
    """The timeline of the cells of one drop, with their groups one after another."""
    ended, kept = tally.blocks[cells][0], ring.shape[1]
    blocks = np.arange(max(ended - kept, 0), ended)
    queued, completed, lost = np.concatenate(list(ring[cells, blocks % kept]), axis=-1).swapaxes(0, 1)
    return Timeline(blocks + 1, queued, completed, lost, tally.on_time[cells].sum(), tally.due[cells].sum(), block_s)
