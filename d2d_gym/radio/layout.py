"""The layout of a task: where its nodes stand, and the gains between them before fading."""

from abc import ABC, abstractmethod

import numpy as np

from ..problem.instance import Instance
from ..problem.limits import PLAIN_RATES, checked_terms
from ..problem.network import rows_of_cells
from ..support.streams import Streams
from ..support.units import NEPERS_PER_DB
from .placement import Positions, link_distances_m, place, shapes
from .propagation import Paths, Propagation, Shadowing
from .scenario import Scenario
from .settings import RadioSettings

MEAN_GAIN_RANGE_DB = (-300.0, 80.0)
"""Mean gains are clipped to this range, so that extreme settings stay finite in float32."""


def draw_shadowing(
    propagation: Propagation, streams: Streams, rows: np.ndarray, distance_m: np.ndarray, layers: int
) -> Shadowing:
    """The shadowing of links whose distances are [rows, 1, ...]. It has `layers` draws on that second axis."""
    if propagation.has_los:
        los = streams.uniform(rows, distance_m.shape[1:]) < propagation.los_probability(distance_m)
    else:
        los = np.zeros(distance_m.shape, bool)
    deviation = streams.normal(rows, (layers, *distance_m.shape[2:]))
    if propagation.between_devices.blocked_by_vehicles:
        return Shadowing(los, deviation, streams.normal(rows, distance_m.shape[1:]))
    return Shadowing(los, deviation, np.zeros(distance_m.shape, np.float32))


def mean_gain(propagation: Propagation, paths: Paths, shadowing: Shadowing) -> np.ndarray:
    gain_db = propagation.gain_db(paths, shadowing)
    gain_db.clip(*MEAN_GAIN_RANGE_DB, out=gain_db)
    gain_db *= NEPERS_PER_DB
    return np.exp(gain_db, out=gain_db)


def empty_instance(scenario: Scenario, count: int) -> Instance:
    """`count` cells with their limits and no gains yet. Every term that is given per link has a row per cell."""
    size, given = scenario.size, scenario.receivers
    receivers = np.full((count, size.groups), size.slots if isinstance(given, dict) else given)
    limits, utility = checked_terms(scenario.limits, count, size), scenario.utility
    if utility is not PLAIN_RATES:
        utility = checked_terms(utility, count, size)
    return Instance(np.zeros((count, *size.shape), np.float32), receivers, limits, None, utility)


class Layout(ABC):
    """The drops of a batch, with N cells each. Arrays have a row per cell, and are overwritten in place."""

    takes_positions = False
    """Whether a reset may be given the positions."""
    stations_m = np.zeros((1, 2), np.float32)
    """[N, 2]: where the base stations stand."""
    has_routes = False
    """Whether under `mobility` its nodes follow routes of its own, and do not walk."""
    route_state: tuple[np.ndarray, ...] = ()
    """The arrays beside `positions` that `follow_routes` changes."""

    def __init__(self, scenario: RadioSettings, count: int, cells: int = 1, layers: int = 1) -> None:
        size, rows = scenario.size, count * cells
        self.scenario = scenario
        self.cells = cells
        self.propagation = Propagation(scenario)
        self.instance = empty_instance(scenario, rows)
        """The cells' limits, and the number of receivers in each group."""
        self.positions: Positions | None = Positions(*(np.zeros((rows, *shape), np.float32) for shape in shapes(size)))
        self.layers = size.channels if scenario.shadowing_per_channel else layers
        self.mean = np.zeros((rows, self.layers, size.channels + size.groups, cells * size.shape[2]), np.float32)
        """[B*N, 1 or C, C+G, N*(1+G*R)]: the gain before fading, from a cell's senders to all listeners of the drop."""
        self.first_slot: np.ndarray | None = None
        """[B*N, N*(1+G*R)]: where a node may listen in several groups, the first of its places."""

    @abstractmethod
    def drop(self, rows: np.ndarray, streams: Streams, given: Positions | None) -> Shadowing | None:
        """Draw the drops `rows`, and return their shadowing if their gains follow from distances."""

    def distances_m(self, cells: np.ndarray) -> np.ndarray:
        """[cells, 1, C+G, ..., 1+G*R]: from the senders of these cells to the listeners of their drops."""
        assert self.positions is not None
        return link_distances_m(cells, *self.positions)

    def paths(self, cells: np.ndarray) -> Paths:
        if self.propagation.between_devices.other_street is None:
            return Paths(self.distances_m(cells))
        cus_m, transmitters_m, receivers_m = (points_m[cells] for points_m in self.positions or ())
        listeners_m = np.insert(receivers_m.reshape(len(cells), -1, 2), 0, 0, axis=1)
        apart_m = np.abs(np.hstack([cus_m, transmitters_m])[:, None, :, None] - listeners_m[:, None, None])
        return Paths(self.distances_m(cells), np.ascontiguousarray(np.moveaxis(apart_m, -1, 0)))

    def follow_routes(self, cells: np.ndarray, step_s: float, streams: Streams) -> None:
        """Move the `positions` in these cells ahead, or with a negative step back. `streams` has a row per cell."""
        raise NotImplementedError

    def travel_m(self, cells: np.ndarray, step_s: float) -> np.ndarray | float:
        """The distance over which each link's shadowing changes in a step: one number, or one as in `distances_m`."""
        return self.scenario.speed_mps * abs(step_s)

    def share_shadowing(self, cells: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Draws [cells, layers, C+G, ...] for each link, made equal for links that have the same shadowing."""
        return draws

    def share_fading(self, cells: np.ndarray, gains: np.ndarray) -> None:
        """Make the gains [B*N, C, 1+G, listener] of these cells equal where they join the same two nodes."""
        if (first_slot := self.first_slot) is not None:
            row, slot = np.nonzero(first_slot[cells] != np.arange(first_slot.shape[1]))
            gains[cells[row], :, :, slot] = gains[cells[row], :, :, first_slot[cells[row], slot]]

    def set_mean(self, cells: np.ndarray, mean: np.ndarray) -> None:
        """Store mean gains whose last axis is 1+G*R, with those to unused receiver slots set to 0."""
        if not isinstance(self.scenario.receivers, int):
            used = self.instance.used.reshape(-1, self.cells, mean.shape[-1] - 1)[cells // self.cells]
            mean[..., 1:] *= used.reshape(len(cells), 1, 1, *mean.shape[3:-1], -1)
        self.mean[cells] = mean.reshape(*mean.shape[:3], -1)

    def _draw_receiver_counts(self, rows: np.ndarray, streams: Streams) -> None:
        if isinstance(span := self.scenario.receivers, dict):
            uniform = streams.uniform(rows, (self.cells, self.scenario.groups)).astype(np.float64)
            counts = span["min"] + (uniform * (span["max"] - span["min"] + 1)).astype(np.int64)
            self.instance.receivers[rows_of_cells(rows, self.cells)] = counts.reshape(-1, self.scenario.groups)

    def _place(self, cells: np.ndarray, senders_m: np.ndarray, receivers_m: np.ndarray) -> None:
        """Store the positions of these cells' C+G senders and G*R receivers."""
        assert self.positions is not None
        channels, groups, slots = self.scenario.size
        self.positions.cus_m[cells], self.positions.transmitters_m[cells] = np.split(senders_m, [channels], axis=1)
        self.positions.receivers_m[cells] = receivers_m.reshape(-1, groups, slots, 2)


class OneCell(Layout):
    """A round cell, whose users are uniform over it or stand where `placement` puts them."""

    takes_positions = True

    def drop(self, rows: np.ndarray, streams: Streams, given: Positions | None) -> Shadowing | None:
        for stored, new in zip(self.positions or (), given or self._drawn_positions(rows, streams), strict=True):
            stored[rows] = new
        self._draw_receiver_counts(rows, streams)
        return self._propagate(rows, streams)

    def _drawn_positions(self, rows: np.ndarray, streams: Streams) -> Positions:
        return place(self.scenario, streams, rows)

    def _propagate(self, rows: np.ndarray, streams: Streams) -> Shadowing:
        paths = self.paths(rows)
        drawn = draw_shadowing(self.propagation, streams, rows, paths.distance_m, self.layers)
        shadowing = Shadowing(*(self.share_shadowing(rows, draws) for draws in drawn))
        self.set_mean(rows, mean_gain(self.propagation, paths, shadowing))
        return shadowing
