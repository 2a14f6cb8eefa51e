"""The layout of a task: where its nodes stand, and the gains between them before fading."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..problem.instance import Instance
from ..problem.limits import PLAIN_RATES, checked_terms
from ..problem.network import rows_of_cells
from ..support.streams import Streams
from ..support.units import NEPERS_PER_DB
from .placement import Positions, link_distances_m, place, shapes
from .propagation import Propagation
from .scenario import Scenario

MEAN_GAIN_RANGE_DB = (-300.0, 80.0)
"""Mean gains are clipped to this range, so that extreme settings stay finite in float32."""


class Shadowing(NamedTuple):
    """What stands between the two ends of each link."""

    los: np.ndarray
    """Whether it has line of sight."""
    deviation: np.ndarray
    """Its shadowing, in standard deviations."""


def draw_shadowing(
    propagation: Propagation, streams: Streams, rows: np.ndarray, distance_m: np.ndarray, layers: int
) -> Shadowing:
    """The shadowing of links whose distances are [rows, 1, ...]. It has `layers` draws on that second axis."""
    if propagation.has_los:
        los = streams.uniform(rows, distance_m.shape[1:]) < propagation.los_probability(distance_m)
    else:
        los = np.zeros(distance_m.shape, bool)
    return Shadowing(los, streams.normal(rows, (layers, *distance_m.shape[2:])))


def mean_gain(propagation: Propagation, distance_m: np.ndarray, shadowing: Shadowing) -> np.ndarray:
    gain_db = shadowing.deviation * propagation.constant("shadowing_db", shadowing.los)
    gain_db -= propagation.loss_db(distance_m, shadowing.los)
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

    def __init__(self, scenario: Scenario, count: int, cells: int = 1, layers: int = 1) -> None:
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
        for stored, new in zip(self.positions or (), given or place(self.scenario, streams, rows), strict=True):
            stored[rows] = new
        self._draw_receiver_counts(rows, streams)
        return self._propagate(rows, streams)

    def _propagate(self, rows: np.ndarray, streams: Streams) -> Shadowing:
        distance_m = self.distances_m(rows)
        shadowing = draw_shadowing(self.propagation, streams, rows, distance_m, self.layers)
        self.set_mean(rows, mean_gain(self.propagation, distance_m, shadowing))
        return shadowing
