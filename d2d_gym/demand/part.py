"""The demand of a task, as its step uses it. The base class is that of full buffers."""

from typing import NamedTuple

import numpy as np

from ..problem.allocation import Allocation
from ..problem.channel import problem_of
from ..problem.instance import Instance
from ..problem.outcome import Outcome
from ..radio.source import Source
from ..support.units import dbm_to_w
from .settings import DemandSettings
from .timeline import PayloadTimeline, Timeline

TYPICAL_BITS_PER_CHANNEL = 24
"""The QoS rate, in bit/s/Hz on every channel, that makes a reward of 1."""

Info = dict[str, np.ndarray]


def jain_index(rates: np.ndarray, links: np.ndarray) -> np.ndarray:
    """[B]: Jain's index of rates [B, K], of which so many `links` exist and the rest are 0. It is 0 if all are."""
    squares = links * (rates**2).sum(axis=1)
    return np.divide(rates.sum(axis=1) ** 2, squares, out=np.zeros(len(rates)), where=squares > 0)


def block_value(
    objective: str, circuit_w: float, instance: Instance, allocation: Allocation, outcome: Outcome
) -> np.ndarray:
    """[B]: what a block with full buffers is worth under an objective of one block."""
    if objective == "qos-rate":
        return outcome.qos_rate_bps
    if objective == "proportional-fairness":
        utility = np.log1p(outcome.served_rate_bps / instance.limits.bandwidth_hz)
        return (problem_of(instance).links["weight"] * utility).sum(axis=1)
    groups_w = ((allocation.group_power_w + circuit_w) * allocation.on).sum(axis=1)
    spent_w = groups_w + ((allocation.cu_power_w + circuit_w) * instance.has_cu).sum(axis=1)
    return np.divide(outcome.qos_rate_bps, spent_w, out=np.zeros(len(spent_w)), where=spent_w > 0)


class Played(NamedTuple):
    """What a step played and how it did, with a row per cell."""

    allocation: Allocation
    outcome: Outcome
    reward: np.ndarray
    cu_min_sinr: np.ndarray | None
    """Among several cells, the CUs' thresholds in that block, since those change from block to block."""
    receiver_sinr: np.ndarray | None = None
    """[B, G, R], with payloads or the setting `receiver_sinr`."""


class DemandPart:
    """What a rate is worth, and what is left for later. Its arrays have a row per cell."""

    scale = 1.0
    """The value that makes a reward of 1."""
    idle_value_has_memory = False
    """Whether earlier allocations can change what a block with every group off is worth."""

    def reset(self, rows: np.ndarray, source: Source) -> None:
        """Start an episode in the drops `rows`, which `source` has just drawn."""

    def admitted(self, allocation: Allocation) -> Allocation:
        """The allocation without the groups that have nothing to send."""
        return allocation

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """What the outcome is worth in each cell. Asking changes nothing."""
        raise NotImplementedError

    def value_per_group(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """Each group's own part of that, [B, G]."""
        raise NotImplementedError

    def receiver_sinr(self, source: Source, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """Each receiver's SINR in this outcome, [B, G, R]."""
        return source.receiver_sinr(allocation)

    def advance(self, cells: np.ndarray, played: Played, source: Source) -> Info:
        """End the block in `cells`, before `source` moves on, and return the entries for `info`."""
        return {}

    def begin(self, source: Source) -> None:
        """Take in the blocks that `source` has just moved on to."""

    def measures(self) -> Info:
        """The measures of each cell's episode so far that are no mean over its blocks. NaN stands for none."""
        return {}

    def delay_counts(self) -> np.ndarray:
        """How many packets of all those episodes took 1 block, 2 blocks and so on."""
        return np.zeros(0, np.int64)

    def timeline(self, cells: slice) -> Timeline | PayloadTimeline | None:
        """What a picture shows of these cells' earlier blocks, if anything."""
        return None


class FullBuffers(DemandPart):
    """Links that always have data, so that a block is worth an objective of its own rates."""

    def __init__(self, settings: DemandSettings, source: Source) -> None:
        (channels, groups, _), bandwidth_hz = source.actual.size, source.actual.limits.bandwidth_hz
        self._objective = settings.objective
        self._circuit_w = dbm_to_w(settings.circuit_power_dbm)
        self.scale = {
            "qos-rate": TYPICAL_BITS_PER_CHANNEL * channels * bandwidth_hz,
            "energy-efficiency": 4 * bandwidth_hz / self._circuit_w,
            "proportional-fairness": float(channels + groups),
        }[self._objective]

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return block_value(self._objective, self._circuit_w, instance, allocation, outcome)

    def value_per_group(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return instance.utility.group_weight * outcome.served_rate_bps[:, outcome.channels :]
