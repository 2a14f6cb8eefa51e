"""The observation modes of the multi-cell task. docs/multi-cell.md gives the layouts."""

import numpy as np

from ..radio.inter_cell import NetworkSimulator
from ..support.buffers import Recycler
from ..support.threads import in_parts
from .observations import CompactObservations, FullObservations, scale_into, scaled
from .shown_terms import in_units, pack_link_terms


class NetworkObservations:
    """Of the current block of `source`."""

    def __init__(self, source: NetworkSimulator, threads: int | None) -> None:
        self._source, self._threads, self._own = source, threads, FullObservations(source.actual, threads)
        self._memory = Recycler()

    def _own_state(self) -> list[np.ndarray]:
        """The CUs' reference powers, and the last action. Powers are shares of the largest."""
        seen, cells = self._source.neighbours, self._source.actual
        cus = (power_w / cells.limits.cu_max_power_w for power_w in (seen.reference_power_w, seen.last_cu_power_w))
        shares = *cus, seen.last_group_power_w / cells.limits.group_max_power_w
        return [in_units(np.concatenate(shares, axis=1)), (seen.last_channel + 1) / cells.size.channels]

    def _per_cell(self, own: np.ndarray, gains: list[np.ndarray]) -> np.ndarray:
        shown = scaled(np.hstack([part.reshape(len(own), part[0].size) for part in gains]))
        return np.hstack([own, shown, *self._own_state()], dtype=np.float32)

    def base_station_full(self) -> np.ndarray:
        """[B*N, width]"""
        seen = self._source.neighbours
        return self._per_cell(self._own.encode(self._source.actual), [seen.outside_w, seen.to_base_stations])

    def base_station_compact(self) -> np.ndarray:
        """[B*N, width], whatever N is."""
        cells, seen = self._source.actual, self._source.neighbours
        at_receivers = seen.outside_w[..., 1:].reshape(len(cells), *cells.size).max(axis=-1)
        gains = [seen.outside_w[..., 0], at_receivers, seen.to_base_stations.sum(axis=-1)]
        return self._per_cell(CompactObservations.encode(cells), gains)

    def whole_network(self) -> np.ndarray:
        """[B, width]"""
        cells, network = self._source.actual, self._source.network
        gains = network.gains.reshape(len(network), -1)
        reference = in_units(network.reference_power_w / cells.limits.cu_max_power_w)
        terms = np.hstack([cells.receivers / cells.size.slots, pack_link_terms(cells), reference])
        out = self._memory.empty((len(gains), gains.shape[1] + terms.size // len(gains)))
        in_parts(lambda rows: scale_into(gains[rows], out[rows], 0), *gains.shape, self._threads)
        out[:, gains.shape[1] :] = terms.reshape(len(gains), -1)
        return out
