"""The full and compact observations where there are several cells. docs/multi-cell.md gives the layouts."""

import numpy as np

from ..radio.source import Source
from ..support.buffers import Recycler
from ..support.threads import in_parts
from .observations import CompactObservations, FullObservations, Observations, box, scale_into, scaled
from .shown_queues import shown_queues
from .shown_terms import in_units, pack_link_terms


class CellObservations(Observations):
    """What each base station knows: its own cell, what it measures of the others, and its last action."""

    def __init__(self, source: Source, mode: str) -> None:
        self._is_compact = mode == "compact"
        self._own = (CompactObservations if self._is_compact else FullObservations)(source.own, source.threads)
        self.space = box(self.of(source).shape[1])

    def of(self, source: Source) -> np.ndarray:
        cells, seen = source.own, source.known.neighbours
        assert seen is not None
        gains = [seen.outside_w, seen.to_base_stations]
        if self._is_compact:  # whose width does not depend on the number of cells
            at_receivers = seen.outside_w[..., 1:].reshape(len(cells), *cells.size).max(axis=-1)
            gains = [seen.outside_w[..., 0], at_receivers, seen.to_base_stations.sum(axis=-1)]
        outside = scaled(np.hstack([part.reshape(len(cells), part[0].size) for part in gains]))
        cus = (power_w / cells.limits.cu_max_power_w for power_w in (seen.reference_power_w, seen.last_cu_power_w))
        powers = in_units(np.hstack([*cus, seen.last_group_power_w / cells.limits.group_max_power_w]))
        channels = (seen.last_channel + 1) / cells.size.channels
        return np.hstack([self._own.encode(cells), outside, powers, channels], dtype=np.float32)


class NetworkObservations(Observations):
    """Every gain of a network, and then each cell's terms. With `true_gains` it is what a central critic sees."""

    shows_network = True

    def __init__(self, source: Source, true_gains: bool = False) -> None:
        self._true_gains = true_gains
        self._memory = Recycler()
        self.space = box(self.of(source).shape[1])

    def of(self, source: Source) -> np.ndarray:
        cells, network = source.own, source.network if self._true_gains else source.known_network
        assert network is not None
        gains = network.gains.reshape(len(network), -1)
        reference = in_units(network.reference_power_w / cells.limits.cu_max_power_w)
        per_cell = [cells.receivers / cells.size.slots, pack_link_terms(cells), reference]
        if cells.previous_channel is not None:
            per_cell.append((cells.previous_channel + 1) / cells.size.channels)
        if cells.past_gains is not None:
            per_cell.append(scaled(cells.past_gains))
        if cells.queues is not None:
            per_cell.append(shown_queues(cells.queues, cells.limits.bandwidth_hz))
        terms = np.hstack([part.reshape(len(cells), -1) for part in per_cell]).reshape(len(gains), -1)
        out = self._memory.empty((len(gains), gains.shape[1] + terms.shape[1]))
        in_parts(lambda rows: scale_into(gains[rows], out[rows], 0), *gains.shape, source.threads)
        out[:, gains.shape[1] :] = terms
        return out
