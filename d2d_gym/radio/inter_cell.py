"""The blocks of B networks: the gains, the CUs' thresholds, and what each cell measures of the others."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.allocation import MIN_SHARE, OFF, Allocation
from ..problem.neighbours import Neighbours
from ..problem.network import Network, rows_of_cells
from ..problem.outside import fill_outside, outside_w
from ..support.compiled import lean
from ..support.streams import Streams
from ..support.threads import in_parts
from ..support.units import db_to_ratio, dbm_to_w
from .multi_cell import Drops, SiteDrops, UniformDrops
from .network_scenario import NetworkScenario
from .placement import Positions, shapes
from .simulator import empty_instance, fade, receiver_counts
from .sites.site_file import load_site
from .source import Source


@lean
def _set_thresholds(
    rows: np.ndarray,
    gains: np.ndarray,
    reference_w: np.ndarray,
    noise_w: np.ndarray,
    backoff: float,
    asked: np.ndarray,
    out: np.ndarray,
) -> None:
    """The lower of the `asked` threshold, and the CU's SINR in the reference state over `backoff`."""
    cells = gains.shape[1]
    for b in rows:
        for n in range(cells):
            row = b * cells + n
            for k in range(out.shape[1]):
                heard_w = noise_w[row, 0]
                for m in range(cells):
                    heard_w += reference_w[b * cells + m, k] * gains[b, m, k, 0, n, 0] if m != n else 0.0
                out[row, k] = min(asked[row, k], reference_w[row, k] * gains[b, n, k, 0, n, 0] / heard_w / backoff)


@lean
def _take_own(
    rows: np.ndarray, gains: np.ndarray, noise_w: np.ndarray, heard_w: np.ndarray, own: np.ndarray, folded: np.ndarray
) -> None:
    """Each cell's `own` gains, and those `folded` with the outside interference."""
    cells = gains.shape[1]
    for b in rows:
        for n in range(cells):
            row = b * cells + n
            for k in range(own.shape[1]):
                for j in range(own.shape[2]):
                    source, noise, heard = gains[b, n, k, j, n], noise_w[row], heard_w[row, k]
                    plain, divided = own[row, k, j], folded[row, k, j]
                    for r in range(source.size):
                        plain[r], divided[r] = source[r], source[r] * noise[r] / (noise[r] + heard[r])


class NetworkSimulator(Source):
    """`actual` has each cell's own gains, `known` what its base station knows, and `network` every gain."""

    def __init__(self, scenario: NetworkScenario, count: int, threads: int | None = None) -> None:
        scenario.check_networks_fit(count)
        cells, size = scenario.cells, scenario.size
        total, (channels, transmitters, listeners) = count * cells, size.shape
        own = empty_instance(scenario, total)
        self._asked = np.full((total, channels), own.limits.cu_min_sinr)
        self._noise_w = np.full((total, listeners), own.limits.noise_w)
        self._thresholds = self._asked.copy()
        super().__init__(replace(own, limits=own.limits._replace(cu_min_sinr=self._thresholds)), cells)
        self.scenario, self.threads = scenario, threads
        site = None if scenario.site is None else load_site(scenario.site)
        self.drops: Drops = SiteDrops(scenario, self.streams, site) if site else UniformDrops(scenario, self.streams)
        if self.drops.layout is not None:
            self.positions = Positions(*(np.zeros((total, *shape), np.float32) for shape in shapes(size)))
        gains = np.zeros((count, cells, channels, transmitters, cells, listeners), np.float32)
        self.network = Network(gains, own.receivers, self.actual.limits, np.zeros((total, channels)), own.utility)
        self.on_air = on_air = self.network.reference_state()
        """The last action."""
        self.scored_thresholds = self._asked.copy()
        """The CUs' thresholds in the block of that action."""
        self.neighbours = Neighbours(
            np.zeros((total, channels, listeners)),
            np.zeros((total, channels + size.groups, cells - 1)),
            *(self.network.reference_power_w, on_air.channel, on_air.group_power_w, on_air.cu_power_w),
        )
        self.known = replace(self.actual, gains=np.zeros(own.gains.shape), neighbours=self.neighbours)
        self._mean = np.zeros((total, self.drops.layers, channels + size.groups, cells * listeners), np.float32)
        self._fading = Streams(total)
        self._first_slot: dict[int, np.ndarray] = {}

    def _in_parts(self, work: Callable[[np.ndarray], None], rows: np.ndarray) -> None:
        threads = 1 if callable(self.scenario.path_loss) else self.threads
        in_parts(lambda part: work(rows[part]), len(rows), self.scenario.network_gains, threads)

    def _begin(self, rows: np.ndarray, options: Mapping[str, Any]) -> None:
        seeds = Streams(self.count)
        for n in range(self.cells):
            seeds.seed_from(self.streams, rows)
            self._fading.states[rows * self.cells + n] = seeds.states[rows]
        self._in_parts(self._drop, rows)

    def _drop(self, rows: np.ndarray) -> None:
        for row in rows[:, None]:
            own = rows_of_cells(row, self.cells)
            if isinstance(span := self.scenario.receivers, dict):
                uniform = self.streams.uniform(row, (self.cells, self.scenario.groups))[0]
                self.actual.receivers[own] = receiver_counts(span, uniform)
            mean, positions, first_slot = self.drops.draw(row, self.actual.receivers[own])
            if not isinstance(self.scenario.receivers, int):
                mean[..., 1:] *= self.actual.used[own].reshape(self.cells, -1)
            self._mean[own] = mean.reshape(*mean.shape[:3], -1)
            for stored, new in zip(self.positions or (), positions or (), strict=True):
                stored[own] = new
            if first_slot is not None:
                self._first_slot[int(row[0])] = first_slot
            self._start_from_reference(own, mean[..., 0].astype(np.float64))
            self._new_block(row)

    def _start_from_reference(self, own: np.ndarray, to_stations: np.ndarray) -> None:
        """For the cells of one network, whose mean gains `to_stations` are [N, 1 or C, C+G, N]."""
        scenario, cells, cus = self.scenario, np.arange(self.cells), np.arange(self.scenario.channels)
        per_sender = to_stations.mean(axis=1)
        per_sender[:, cus] = to_stations[:, cus % to_stations.shape[1], cus]
        in_turn = np.take_along_axis(per_sender, ((cells[:, None] + cells) % self.cells)[:, None], axis=2)
        self.neighbours.to_base_stations[own] = in_turn[..., 1:]
        most_w = np.broadcast_to(self.actual.limits.cu_max_power_w, self._asked.shape)[own]
        loss = 1 / np.maximum(in_turn[:, cus, 0], 1e-300)
        reference_w = dbm_to_w(scenario.reference_target_dbm) * loss**scenario.reference_compensation
        self.network.reference_power_w[own] = self.on_air.cu_power_w[own] = reference_w.clip(MIN_SHARE * most_w, most_w)
        self.on_air.channel[own], self.on_air.group_power_w[own] = OFF, 0

    def _new_block(self, rows: np.ndarray) -> None:
        gains, on_air, heard_w = self.network.gains, self.on_air, self.neighbours.outside_w
        to_all = gains.reshape(len(self._mean), *gains.shape[2:4], -1)
        fade(self.scenario, self._fading, rows_of_cells(rows, self.cells), self._mean, to_all)
        for row in rows.tolist() if self._first_slot else ():  # a node in several groups has one channel per sender
            own = np.s_[row * self.cells : (row + 1) * self.cells]
            to_all[own] = to_all[own][..., self._first_slot[row]]
        backoff, reference_w = db_to_ratio(self.scenario.reference_backoff_db), self.network.reference_power_w
        _set_thresholds(rows, gains, reference_w, self._noise_w, backoff, self._asked, self._thresholds)
        fill_outside(rows, gains, on_air.channel, on_air.group_power_w, on_air.cu_power_w, heard_w)
        _take_own(rows, gains, self._noise_w, heard_w, self.actual.gains, self.known.gains)

    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        own, on = rows_of_cells(rows, self.cells), played.on
        self.on_air.channel[own] = np.where(on, played.channel, OFF)[own]
        self.on_air.group_power_w[own] = (played.group_power_w * on)[own]
        self.on_air.cu_power_w[own] = played.cu_power_w[own]
        self.scored_thresholds[own] = self._thresholds[own]
        self._in_parts(self._new_block, rows)

    def outside_w(self, allocation: Allocation) -> np.ndarray:
        return outside_w(self.network, allocation, self.threads)
