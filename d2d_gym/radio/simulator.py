"""Drawing blocks: positions, path loss and shadowing once per drop, fading once per block."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.limits import PLAIN_RATES, checked_terms
from ..support.streams import Streams
from ..support.threads import in_parts
from ..support.units import NEPERS_PER_DB
from .fading import fade_rayleigh, fading_power
from .placement import Positions, checked_positions, link_distances_m, place, shapes
from .propagation import Propagation
from .scenario import Scenario
from .source import Source

MEAN_GAIN_RANGE_DB = (-300.0, 80.0)
"""Mean gains are clipped to this range, so that extreme settings stay finite in float32."""
GAINS_PER_PASS = 400_000
"""Drops are drawn this many gains at a time, which keeps NumPy's temporary arrays in the cache."""


def empty_instance(scenario: Scenario, count: int) -> Instance:
    """`count` cells with their limits and no gains yet. Every term that is given per link has a row per cell."""
    size, given = scenario.size, scenario.receivers
    receivers = np.full((count, size.groups), size.slots if isinstance(given, dict) else given)
    limits, utility = checked_terms(scenario.limits, count, size), scenario.utility
    if utility is not PLAIN_RATES:
        utility = checked_terms(utility, count, size)
    return Instance(np.zeros((count, *size.shape), np.float32), receivers, limits, None, utility)


def receiver_counts(span: Mapping[Any, int], uniform: np.ndarray) -> np.ndarray:
    return span["min"] + (uniform.astype(np.float64) * (span["max"] - span["min"] + 1)).astype(np.int64)


def draw_los(propagation: Propagation, streams: Streams, rows: np.ndarray, distance_m: np.ndarray) -> np.ndarray:
    """Which of the links [rows, ...] have line of sight."""
    if not propagation.has_los:
        return np.zeros(distance_m.shape, bool)
    return streams.uniform(rows, distance_m.shape[1:]) < propagation.los_probability(distance_m)


def mean_gain(propagation: Propagation, distance_m: np.ndarray, los: np.ndarray, shadow: np.ndarray) -> np.ndarray:
    """`shadow` is in standard deviations."""
    gain_db = shadow * propagation.constant("shadowing_db", los)
    gain_db -= propagation.loss_db(distance_m, los)
    gain_db.clip(*MEAN_GAIN_RANGE_DB, out=gain_db)
    gain_db *= NEPERS_PER_DB
    return np.exp(gain_db, out=gain_db)


def by_channel(mean: np.ndarray, channels: int) -> np.ndarray:
    """Gains before fading [B, 1 or C, C+G, receiver], laid out as `Instance.gains`."""
    gains = np.empty((len(mean), channels, 1 + mean.shape[2] - channels, mean.shape[3]), np.float32)
    gains[:, :, 0] = mean[:, np.arange(channels) % mean.shape[1], np.arange(channels)]
    gains[:, :, 1:] = mean[:, :, channels:]
    return gains


def fade(scenario: Scenario, streams: Streams, rows: np.ndarray, mean: np.ndarray, gains: np.ndarray) -> None:
    """Write a new block into `rows` of `gains`."""
    if scenario.fading == "none":
        gains[rows] = by_channel(mean[rows], scenario.channels)
    elif scenario.fading == "rician":
        amplitude = streams.normal(rows, (2, *gains.shape[1:]))
        gains[rows] = by_channel(mean[rows], scenario.channels) * fading_power(amplitude, scenario.rician_k)
    else:
        fade_rayleigh(streams.states, rows, mean, gains)


class Simulator(Source):
    """`count` cells of one scenario, whose blocks are independent given the drop."""

    reset_options: ClassVar[tuple[str, ...]] = ("positions",)

    def __init__(self, scenario: Scenario, count: int, threads: int | None = None) -> None:
        self.size = size = scenario.size
        self._gains = size.gains
        size.check_fits(count)
        super().__init__(empty_instance(scenario, count))
        self.scenario, self.threads = scenario, threads
        self.propagation = Propagation(scenario)
        self.positions: Positions = Positions(*(np.zeros((count, *shape), np.float32) for shape in shapes(size)))
        layers = size.channels if scenario.shadowing_per_channel else 1
        self._mean = np.zeros((count, layers, size.channels + size.groups, size.shape[2]), np.float32)
        """[B, 1 or C, C+G, 1+G*R]: the gain of each link before fading."""

    def _begin(self, rows: np.ndarray, options: Mapping[str, Any]) -> None:
        given = checked_positions(options["positions"], self.size) if "positions" in options else None
        self._in_passes(lambda some: self._drop(some, given), rows)

    def _in_passes(self, work: Callable[[np.ndarray], None], rows: np.ndarray) -> None:
        step = max(1, GAINS_PER_PASS // self._gains)

        def run_part(part: slice) -> None:
            for start in range(part.start, part.stop, step):
                work(rows[start : min(start + step, part.stop)])

        users_code = callable(self.scenario.path_loss) or self.scenario.placement is not None
        in_parts(run_part, len(rows), self._gains, 1 if users_code else self.threads)

    def _drop(self, rows: np.ndarray, given: Positions | None) -> None:
        for stored, new in zip(self.positions, given or place(self.scenario, self.streams, rows), strict=True):
            stored[rows] = new
        self._draw_receiver_counts(rows)
        self._propagate(rows)

    def _draw_receiver_counts(self, rows: np.ndarray) -> None:
        if isinstance(span := self.scenario.receivers, dict):
            self.actual.receivers[rows] = receiver_counts(span, self.streams.uniform(rows, (self.size.groups,)))

    def _propagate(self, rows: np.ndarray) -> None:
        distance_m = self._distances_m(rows)
        los = draw_los(self.propagation, self.streams, rows, distance_m)
        self._first_block(rows, distance_m, los, self.streams.normal(rows, self._mean.shape[1:]))

    def _first_block(self, rows: np.ndarray, distance_m: np.ndarray, los: np.ndarray, shadow: np.ndarray) -> None:
        self._set_mean(rows, distance_m, los, shadow)
        self._new_fading(rows)

    def _distances_m(self, rows: np.ndarray) -> np.ndarray:
        return link_distances_m(rows, *self.positions)

    def _set_mean(self, rows: np.ndarray, distance_m: np.ndarray, los: np.ndarray, shadow: np.ndarray) -> None:
        mean = mean_gain(self.propagation, distance_m, los, shadow)
        if not isinstance(self.scenario.receivers, int):
            mean[..., 1:] *= self.actual.used[rows].reshape(len(rows), 1, 1, -1)
        self._mean[rows] = mean

    def _new_fading(self, rows: np.ndarray) -> None:
        fade(self.scenario, self.streams, rows, self._mean, self.actual.gains)

    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        in_parts(lambda part: self._new_fading(rows[part]), len(rows), self._gains, self.threads)
