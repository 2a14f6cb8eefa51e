"""A queue of packets at each group. A block is worth the packets that it completes in time."""

import numpy as np

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.outcome import Outcome
from ..radio.source import Source
from ..support.compiled import kernel
from .part import DemandPart, Info, Played
from .settings import DemandSettings
from .tally import info_of, measures_of
from .timeline import History, Timeline
from .transmitters import Flow, Transmitters, completed, of_waiting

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
    def __init__(self, settings: DemandSettings, source: Source) -> None:
        if source.actual.limits.rate_per_receiver:
            raise InputError("the instances have rate_per_receiver, which has no meaning for packets; set it to false")
        cells, groups = source.actual.receivers.shape
        arrivals, deadlines = settings.arrivals(cells, groups), settings.deadlines(groups)
        self.transmitters = Transmitters(cells, arrivals, deadlines, settings.block_s)
        self.queues = self.transmitters.queues
        self._history = History(cells, groups, settings.episode_blocks)
        source.carry(queues=self.queues)

    def reset(self, rows: np.ndarray, source: Source) -> None:
        source.seed_beside(rows, self.transmitters.streams)
        self.transmitters.begin(source.cells_of(rows))

    def admitted(self, allocation: Allocation) -> Allocation:
        groups = of_waiting(self.queues.in_order, allocation.channel, allocation.group_power_w)
        return Allocation(*groups, allocation.cu_power_w)

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return self.value_per_group(instance, outcome).sum(axis=1)

    def value_per_group(self, instance: Instance, outcome: Outcome) -> np.ndarray:
        packets = completed(self.queues.in_order, group_rates_bps(outcome), self.queues.block_s)
        return packets * instance.utility.group_weight

    def advance(self, cells: np.ndarray, played: Played, source: Source) -> Info:
        transmitters = self.transmitters
        flow = transmitters.send(cells, group_rates_bps(played.outcome), played.allocation.group_power_w)
        if cells.size:
            self._history.add(cells, transmitters.tally.blocks, flow)
            transmitters.receive(cells)
        return dict(zip(_FLOW_KEYS, flow, strict=True)) | info_of(transmitters.tally, self.queues)

    def measures(self) -> Info:
        return measures_of(self.transmitters.tally, self.queues)

    def delay_counts(self) -> np.ndarray:
        return self.transmitters.tally.delays.sum(axis=0)

    def timeline(self, cells: slice) -> Timeline:
        return self._history.timeline(cells, self.transmitters.tally, self.queues.block_s)
