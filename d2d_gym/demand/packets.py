"""A queue of packets at each group. A block is worth the packets that it completes in time."""

import numpy as np

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.outcome import Outcome
from ..radio.source import Source
from ..support.compiled import kernel
from ..support.streams import Streams
from .part import DemandPart, Info, Played
from .settings import DemandSettings
from .tally import empty_tally, info_of, measures_of
from .timeline import MOST_BLOCKS, Timeline, keep_block, timeline_of
from .transmitters import Flow, completed, empty_queues, enqueue, of_waiting, pass_block

_FLOW_KEYS = [f"group_{field}" for field in Flow._fields]


def group_rates_bps(outcome: Outcome) -> np.ndarray:
    """The groups' served rates, [B, G]."""
    return _served(outcome.rate_bps, outcome.served, outcome.channels)


@kernel
def _served(rate_bps: np.ndarray, served: np.ndarray, first: int) -> np.ndarray:
    out = np.empty((len(served), served.shape[1] - first))
    for b in range(len(out)):
        for g in range(out.shape[1]):
            out[b, g] = rate_bps[b, first + g] * served[b, first + g]
    return out


class Packets(DemandPart):
    """`queues` is overwritten in place."""

    def __init__(self, settings: DemandSettings, source: Source) -> None:
        if source.actual.limits.rate_per_receiver:
            raise InputError("the instances have rate_per_receiver, which has no meaning for packets; set it to false")
        cells, groups = source.actual.receivers.shape
        self._arrivals = settings.arrivals(cells, groups)
        self._streams = Streams(cells)
        self.queues = empty_queues(cells, self._arrivals, settings.deadlines(groups), settings.block_s)
        self._delay = np.zeros(self.queues.bits.shape, np.int8)
        """Of the packets that have been sent. They keep their places, since they are counted at their deadlines."""
        self._tally = empty_tally(*self.queues.bits.shape[:3])
        self._latest = np.zeros((cells, min(settings.episode_blocks, MOST_BLOCKS), 3, groups), np.float32)
        source.carry(queues=self.queues)

    def reset(self, rows: np.ndarray, source: Source) -> None:
        source.seed_beside(rows, self._streams)
        cells = source.cells_of(rows)
        for state in (self.queues.bits, self.queues.mean_sent_bits, self._delay, *self._tally):
            state[cells] = 0
        self._arrivals.begin(cells, self._streams)
        self._receive(cells)

    def _receive(self, cells: np.ndarray) -> None:
        new_bits = self._arrivals.draw(cells, self._streams, self._tally.blocks[cells])
        enqueue(self.queues.bits, self.queues.deadline_blocks, cells, new_bits)

    def admitted(self, allocation: Allocation) -> Allocation:
        groups = of_waiting(self.queues.in_order, allocation.channel, allocation.group_power_w)
        return Allocation(*groups, allocation.cu_power_w, backoff_db=allocation.backoff_db)

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return self.value_per_group(instance, allocation, outcome).sum(axis=1)

    def value_per_group(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        packets = completed(self.queues.in_order, group_rates_bps(outcome), self.queues.block_s)
        return packets * instance.utility.group_weight

    def advance(self, cells: np.ndarray, played: Played, source: Source) -> Info:
        queues, rate_bps = self.queues, group_rates_bps(played.outcome)
        amounts, counts = np.zeros((3, *rate_bps.shape)), np.zeros((2, *rate_bps.shape), np.int64)
        flow = Flow(amounts[0], amounts[1], amounts[2], counts[0], counts[1])
        if cells.size:
            state = queues.bits, self._delay, queues.deadline_blocks, queues.mean_sent_bits, queues.block_s
            pass_block(cells, state, rate_bps, played.allocation.group_power_w, flow, self._tally)
            keep_block(cells, self._latest, self._tally.blocks, flow)
            self._receive(cells)
        return dict(zip(_FLOW_KEYS, flow, strict=True)) | info_of(self._tally, queues)

    def measures(self) -> Info:
        return measures_of(self._tally, self.queues)

    def delay_counts(self) -> np.ndarray:
        return self._tally.delays.sum(axis=0)

    def timeline(self, cells: slice) -> Timeline:
        return timeline_of(self._latest, cells, self._tally, self.queues.block_s)
