"""The observation modes of the multi-cell task. docs/multi-cell.md gives the layouts."""

from collections.abc import Callable

import numpy as np

from ..multicell.simulator import NetworkSimulator
from ..support.threads import in_parts
from .observations import CompactObservations, FullObservations, scale_into, scaled
from .shown_terms import in_units, pack_link_terms

Encoding = Callable[[NetworkSimulator, int | None], np.ndarray]


def _own_state(source: NetworkSimulator) -> list[np.ndarray]:
    """The CUs' reference powers, and the last action. Powers are shares of the largest."""
    seen, limits = source.neighbours, source.actual.limits
    cus = (power_w / limits.cu_max_power_w for power_w in (seen.reference_power_w, seen.last_cu_power_w))
    shares = *cus, seen.last_group_power_w / limits.group_max_power_w
    return [*map(in_units, shares), (seen.last_channel + 1) / source.actual.size.channels]


def _per_cell(own: np.ndarray, gains: list[np.ndarray], source: NetworkSimulator) -> np.ndarray:
    shown = scaled(np.hstack([part.reshape(len(own), part[0].size) for part in gains]))
    return np.hstack([own, shown, *_own_state(source)], dtype=np.float32)


def base_station_full(source: NetworkSimulator, threads: int | None) -> np.ndarray:
    """[B*N, width]"""
    own, seen = FullObservations(source.actual, threads).encode(source.actual), source.neighbours
    return _per_cell(own, [seen.outside_w, seen.to_base_stations], source)


def base_station_compact(source: NetworkSimulator, threads: int | None) -> np.ndarray:
    """[B*N, width], whatever N is."""
    cells, seen = source.actual, source.neighbours
    at_receivers = seen.outside_w[..., 1:].reshape(len(cells), *cells.size).max(axis=-1)
    gains = [seen.outside_w[..., 0], at_receivers, seen.to_base_stations.sum(axis=-1)]
    return _per_cell(CompactObservations.encode(cells), gains, source)


def whole_network(source: NetworkSimulator, threads: int | None) -> np.ndarray:
    """[B, width]"""
    cells, gains = source.actual, source.network.gains.reshape(source.count, -1)
    reference = in_units(source.network.reference_power_w / cells.limits.cu_max_power_w)
    terms = np.hstack([cells.receivers / cells.size.slots, pack_link_terms(cells), reference]).reshape(len(gains), -1)
    out = np.empty((len(gains), gains.shape[1] + terms.shape[1]), np.float32)
    in_parts(lambda rows: scale_into(gains[rows], out[rows]), *gains.shape, threads)
    out[:, gains.shape[1] :] = terms
    return out
