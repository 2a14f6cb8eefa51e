"""Drawn blocks, which go from the layout through the channel to what is known of it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..problem.allocation import OFF, Allocation
from ..problem.network import Network
from ..support.compiled import lean
from ..support.streams import Streams
from ..support.threads import in_parts
from .channels import CorrelatedChannel, FreshChannel
from .csi import EstimatedCsi, ExactCsi, PartialCsi
from .highway import Highway
from .inter_cell import InterCell
from .layout import Layout, OneCell
from .mobility import Moving, Standing
from .multi_cell import Cells, CellsOnSite, UniformCells
from .on_site import CellOnSite
from .on_tracks import CellOnTracks, CellsOnTracks
from .placement import Positions, checked_positions
from .scenario import USERS_FUNCTIONS, Scenario
from .settings import RadioSettings
from .sites.site_file import load_site
from .source import Source
from .urban_grid import UrbanGrid

GAINS_PER_PASS = 400_000
"""Blocks are drawn this many gains at a time, which keeps NumPy's temporary arrays in the cache."""


def _layout_of(settings: RadioSettings, count: int) -> Layout:
    if settings.road is not None:
        return Highway(settings, count) if settings.road == "highway" else UrbanGrid(settings, count)
    site = None if settings.site is None else load_site(settings.site)
    if site is not None and site.tracks is not None:
        return CellOnTracks(settings, count, site) if settings.cells is None else CellsOnTracks(settings, count, site)
    if settings.cells is None:
        return OneCell(settings, count) if site is None else CellOnSite(settings, count, site)
    return UniformCells(settings, count) if site is None else CellsOnSite(settings, count, site)


@lean
def _note_channels(cells: np.ndarray, channel: np.ndarray, power_w: np.ndarray, previous: np.ndarray) -> None:
    """Make the channel of each group that transmits its previous one."""
    for b in cells:
        for g in range(channel.shape[1]):
            if channel[b, g] != OFF and power_w[b, g] > 0:
                previous[b, g] = channel[b, g]


class Simulator(Source):
    """`count` drops of a scenario. A plain `Scenario` is one cell of users who stand still, with exact CSI."""

    def __init__(self, scenario: Scenario, count: int, threads: int | None = None) -> None:
        settings = scenario if isinstance(scenario, RadioSettings) else RadioSettings.model_construct(**dict(scenario))
        settings.check_drops_fit(count)
        self.settings = settings
        self.layout = layout = _layout_of(settings, count)
        super().__init__(layout.instance, layout.cells, threads)
        self.positions = layout.positions
        self.reset_options = ("positions",) if layout.takes_positions else ()
        self._gains = settings.gains_per_drop
        self._has_users_code = any(callable(getattr(settings, key, None)) for key in USERS_FUNCTIONS)

        self._cell_streams, gains = self.streams, self.actual.gains
        if settings.cells is not None:
            self._cell_streams = Streams(len(gains))
            gains = np.zeros((*gains.shape[:-1], layout.mean.shape[-1]), np.float32)
        self.mobility = Standing()
        self.channel = FreshChannel(layout, self._cell_streams, gains)
        self.csi = ExactCsi(self.channel)
        if settings.mobility:
            self.mobility = Moving(settings, layout, self._cell_streams)
            self.channel = CorrelatedChannel(settings, layout, self._cell_streams, gains)
            self.csi = EstimatedCsi(settings, self.channel)
            limits = self.actual.limits._replace(switch_cost=settings.switch_cost)
            self.carry(limits=limits, previous_channel=np.full(self.actual.receivers.shape, OFF))
        if settings.partial_csi:
            self.csi = PartialCsi(settings.csi, self.csi, layout)

        self.inter_cell = InterCell(settings, layout) if isinstance(layout, Cells) else None
        if self.inter_cell is None:
            csi = self.csi
            self.show(gains=csi.gains, past_gains=csi.past_gains, mean_gains=csi.mean_gains, csi_mask=csi.mask)
        else:
            self._make_networks(self.inter_cell)

    def _make_networks(self, inter_cell: InterCell) -> None:
        self.carry(limits=self.actual.limits._replace(cu_min_sinr=inter_cell.thresholds))
        cells, seen, shape = self.actual, inter_cell.neighbours, self.actual.gains.shape
        terms = cells.receivers, cells.limits, seen.reference_power_w, cells.utility, cells.previous_channel
        self.network = self.known_network = Network(self._by_network(self.channel.gains), *terms)
        self._view_networks()
        past_shape = shape[0], self.csi.history - 1, *shape[1:]
        if self.csi.gains is not self.channel.gains:
            own_past = None if self.csi.past_gains is None else np.zeros(past_shape, np.float32)
            self.own = replace(cells, gains=np.zeros_like(cells.gains), past_gains=own_past)
        past = None if self.csi.past_gains is None else np.zeros(past_shape)
        self.known = replace(cells, gains=np.zeros(shape), past_gains=past, neighbours=seen)
        if self.csi.mask is not None:
            mask = np.zeros(shape, bool)
            self.own = replace(self.own, mean_gains=np.zeros_like(cells.gains), csi_mask=mask)
            self.known = replace(self.known, mean_gains=np.zeros(shape), csi_mask=mask)
        self.show(limits=cells.limits._replace(cu_min_sinr=inter_cell.known_thresholds))

    def _by_network(self, gains: np.ndarray) -> np.ndarray:
        """A channel's gains in the shape of `Network.gains`."""
        return gains.reshape(self.count, self.cells, *gains.shape[1:3], self.cells, -1)

    def _view_networks(self) -> None:
        """Make the networks' arrays views of those that the channel and the CSI write."""
        if self.network is not None and self.known_network is not None:
            shown = {"gains": self.csi.gains, "mean_gains": self.csi.mean_gains, "csi_mask": self.csi.mask}
            views: dict[str, Any] = {key: self._by_network(part) for key, part in shown.items() if part is not None}
            self.network = replace(self.network, gains=self._by_network(self.channel.gains))
            self.known_network = replace(self.known_network, **views)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the views, which a copy or a pickle parts from their arrays."""
        vars(self).update(state)
        self._view_networks()

    def _begin(self, rows: np.ndarray, options: Mapping[str, Any]) -> None:
        given = checked_positions(options["positions"], self.actual.size) if "positions" in options else None
        if self.inter_cell is not None:
            self._seed_cells(rows, self.streams, self._cell_streams)
        self._in_passes(partial(self._drop, given), rows)

    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        if (previous := self.actual.previous_channel) is not None:
            _note_channels(self.cells_of(rows), played.channel, played.group_power_w, previous)
        if self.inter_cell is not None:
            self.inter_cell.note_action(self.cells_of(rows), played)
        if len(rows) * self._gains <= GAINS_PER_PASS:
            self._advance(rows)
        elif self.settings.mobility or self.settings.partial_csi:
            self._in_passes(self._advance, rows)
        else:  # fresh fading makes no temporary arrays, and draws several rows at a time
            in_parts(lambda part: self._advance(rows[part]), len(rows), self._gains, self.threads)

    def _in_passes(self, work: Callable[[np.ndarray], None], rows: np.ndarray) -> None:
        step = max(1, GAINS_PER_PASS // self._gains)

        def run_part(part: slice) -> None:
            for start in range(part.start, part.stop, step):
                work(rows[start : min(start + step, part.stop)])

        in_parts(run_part, len(rows), self._gains, 1 if self._has_users_code else self.threads)

    def _drop(self, given: Positions | None, rows: np.ndarray) -> None:
        cells = self.cells_of(rows)
        self.mobility.begin(cells, self.layout.drop(rows, self.streams, given))
        self.channel.begin(cells)
        if self.actual.previous_channel is not None:
            self.actual.previous_channel[cells] = OFF
        if self.csi.history > 1:
            self._look_back(cells)
        self.channel.fade(cells, 0)
        self.csi.estimate(cells)
        for _ in range(self.csi.delay_blocks):  # the first block, too, has a past to be seen in
            self._next_block(cells, 1)
        if self.inter_cell is not None:
            self.inter_cell.begin(rows)
            self._measure(rows, self.inter_cell)

    def _advance(self, rows: np.ndarray) -> None:
        self._next_block(self.cells_of(rows), 1)
        if self.inter_cell is not None:
            self._measure(rows, self.inter_cell)

    def _next_block(self, cells: np.ndarray, tick: int) -> None:
        self.mobility.move(cells, tick)
        self.channel.fade(cells, tick)
        self.csi.estimate(cells)

    def _look_back(self, cells: np.ndarray) -> None:
        """Estimate the blocks before the first by running time backward, which all the processes allow.

        The draws are from a generator of their own, so `history` changes nothing but what is shown.
        """
        streams = self._cell_streams
        states = streams.states, *self.mobility.state, *self.channel.state
        first = [state[cells] for state in states]
        own = Streams(len(streams.states))
        own.seed_from(streams, cells)
        streams.states[cells] = own.states[cells]
        for _ in range(self.csi.history - 1):
            self._next_block(cells, -1)
        for state, saved in zip(states, first, strict=True):
            state[cells] = saved

    def _measure(self, rows: np.ndarray, inter_cell: InterCell) -> None:
        """Fill each cell's instances from the gains of its network."""
        assert self.network is not None and self.known_network is not None
        inter_cell.measure(rows, self.network.gains, self.known_network.gains)
        if self.own.gains is not self.actual.gains:
            inter_cell.split(rows, self.network.gains, self.actual.gains, self.known.gains)
        if self.csi.past_gains is not None and self.own.past_gains is not None and self.known.past_gains is not None:
            for age in range(self.csi.history - 1):
                past = self._by_network(self.csi.past_gains[:, age])
                inter_cell.split(rows, past, self.own.past_gains[:, age], self.known.past_gains[:, age])
        inter_cell.split(rows, self.known_network.gains, self.own.gains, self.known.gains)
        inter_cell.split_csi(rows, self.known_network, self.own, self.known)

    def mean_gains(self) -> np.ndarray:
        return self.layout.mean.mean(axis=1)
