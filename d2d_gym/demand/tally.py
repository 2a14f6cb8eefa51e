"""What has become of an episode's packets so far, and the measures that follow from it."""

from typing import NamedTuple

import numpy as np

from ..problem.queues import Queues
from ..support.compiled import inlined, kernel, lean

MEASURES = (
    *("on_time_share", "worst_group_share", "median_delay_s", "p99_delay_s"),
    *("age_of_information_s", "energy_per_packet_j"),
)
_SHARES = 2
"""So many of the first MEASURES are shares."""
DELAY_PERCENTILES = {"median_delay_s": 50, "p99_delay_s": 99}


class Tally(NamedTuple):
    blocks: np.ndarray
    """[B]"""
    energy_j: np.ndarray
    """[B]: what the groups have radiated."""
    completed: np.ndarray
    """[B]: packets, whether due yet or not."""
    due: np.ndarray
    """[B, G]: the packets whose deadline has come."""
    on_time: np.ndarray
    """[B, G]: those of them that were completed."""
    delays: np.ndarray
    """[B, D]: how many of those took 1 block, 2 blocks and so on."""
    age: np.ndarray
    """[B, G]: the blocks since the latest completed packet arrived, or since the episode began."""
    summed_age: np.ndarray
    """[B, G]: over the ends of all blocks."""


def empty_tally(count: int, groups: int, longest_deadline: int) -> Tally:
    blocks, completed = np.zeros((2, count), np.int64)
    due, on_time, age, summed_age = np.zeros((4, count, groups), np.int64)
    delays = np.zeros((count, longest_deadline), np.int64)
    return Tally(blocks, np.zeros(count), completed, due, on_time, delays, age, summed_age)


@inlined
def count_block(tally: Tally, b: int, g: int, completed: int, latest_delay: int, energy_j: float) -> None:
    tally.energy_j[b] += energy_j
    tally.completed[b] += completed
    tally.age[b, g] = latest_delay if completed else tally.age[b, g] + 1
    tally.summed_age[b, g] += tally.age[b, g]


@inlined
def count_due(tally: Tally, b: int, g: int, delay: int) -> None:
    """A lost packet has a delay of 0."""
    tally.due[b, g] += 1
    if delay:
        tally.on_time[b, g] += 1
        tally.delays[b, delay - 1] += 1


@lean
def delay_blocks(counts: np.ndarray, percent: int) -> float:
    """The least delay that so many percent of the packets keep; NaN if there are none."""
    total, within = counts.sum(), 0
    for blocks in range(counts.size if total else 0):
        within += counts[blocks]
        if 100 * within >= percent * total:
            return blocks + 1.0
    return np.nan


@kernel
def _measure(
    tally: Tally, arrivals_per_block: np.ndarray, block_s: float, none: float
) -> tuple[np.ndarray, np.ndarray]:
    out, due = np.empty((len(MEASURES), len(tally.blocks))), np.zeros_like(tally.blocks)
    for b in range(len(tally.blocks)):
        worst, ages, senders = np.nan, 0, 0
        for g in range(tally.due.shape[1]):
            if tally.due[b, g]:
                due[b] += tally.due[b, g]
                worst = np.fmin(worst, tally.on_time[b, g] / tally.due[b, g])
            if arrivals_per_block[b, g] > 0:
                ages, senders = ages + tally.summed_age[b, g], senders + 1
        out[0, b], out[1, b] = tally.on_time[b].sum() / due[b], worst
        out[2, b], out[3, b] = block_s * delay_blocks(tally.delays[b], 50), block_s * delay_blocks(tally.delays[b], 99)
        out[4, b] = block_s * ages / (senders * tally.blocks[b])
        out[5, b] = tally.energy_j[b] / tally.completed[b] if tally.completed[b] else np.nan
        for i in range(len(MEASURES)):
            if np.isnan(out[i, b]):
                out[i, b] = none + (i < _SHARES)
    return out, due


def measures_of(tally: Tally, queues: Queues) -> dict[str, np.ndarray]:
    """[B] for each of MEASURES. One that has no packet to go by is NaN."""
    return dict(zip(MEASURES, _measure(tally, queues.arrivals_per_block, queues.block_s, np.nan)[0], strict=True))


def info_of(tally: Tally, queues: Queues) -> dict[str, np.ndarray]:
    """The same, with `packets_due`. Until there is a packet to go by, the shares are 1 and the others 0."""
    measures, due = _measure(tally, queues.arrivals_per_block, queues.block_s, 0.0)
    return {key: measures[i] for i, key in enumerate(MEASURES)} | {"packets_due": due}
