"""Blocks that follow from one another: users move, fading and shadowing are correlated, and gains are seen late."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..problem.allocation import OFF, Allocation
from ..problem.outcome import score_trusted
from ..support.streams import Streams, room_for_bits
from ..support.units import db_to_ratio
from .estimates import Blocks, Fading, publish
from .fading import by_link
from .jakes import jakes_tones, set_amplitude
from .placement import headings, walk
from .propagation import LIGHT_MPS
from .scenario import Scenario
from .simulator import Simulator

MOST_HISTORY = 32


class DynamicScenario(Scenario):
    episode_blocks: int = Field(20, ge=1)
    block_s: float = Field(0.01, gt=0, le=60)
    speed_mps: float = Field(1.5, ge=0, le=200)
    fading_process: Literal["gauss-markov", "jakes"] = "gauss-markov"
    """The amplitude's correlation at a lag of n blocks is ρⁿ, or J0(2π v f T n / c)."""
    fading_correlation: Annotated[float, Field(ge=-1, le=1)] | None = None
    """Of the amplitude, from one block to the next. None takes J0(2π v f T / c)."""
    delay_blocks: int = Field(1, ge=0, le=100)
    history: int = Field(1, ge=1, le=MOST_HISTORY)
    """Of how many blocks in a row the estimates are seen."""
    estimation_error: float = Field(0.02, ge=0, le=1)
    """The share of the estimated amplitude's power that is independent of the true one."""
    switch_cost: float = Field(0.2, ge=0, le=1)
    cqi_backoff_db: float = Field(0.0, ge=0, le=100)
    """A link's CQI step is chosen for an SINR this far below the one that the seen gains give."""

    @property
    def moves(self) -> bool:
        """Whether the settings of this class are in use."""
        return True

    @model_validator(mode="after")
    def _dynamics_agree(self) -> Self:
        if not self.moves:
            return self
        if self.rate_model != "cqi":
            self.refuse_changed(["cqi_backoff_db"], "applies to rate_model 'cqi' only")
        if 2 * self.speed_mps * self.block_s > self.cell_radius_m - self.min_distance_m:
            raise InputError("users would cross half the cell in one block; lower speed_mps or block_s")
        if self.fading == "none" and self.estimation_error:
            raise InputError("estimation_error acts on the fading amplitude; set it to 0 with fading 'none'")
        if self.fading == "none":
            self.refuse_changed(["fading_correlation", "fading_process"], "has no effect with fading 'none'")
        if self.fading_process == "jakes":
            self.refuse_changed(["fading_correlation"], "follows from the speed with fading_process 'jakes'")
            if self.history > self.episode_blocks:
                raise InputError("Jakes fading holds for the lags of one episode; keep history within episode_blocks")
        if self.site is not None:
            raise InputError("the dynamic task moves its users, and a site's nodes stand still; use a static id")
        return self

    @property
    def doppler_rad(self) -> float:
        """The largest Doppler shift, in radians per block."""
        return 2 * math.pi * self.speed_mps * self.carrier_ghz * 1e9 * self.block_s / LIGHT_MPS

    @property
    def correlation(self) -> float:
        if self.fading_correlation is not None:
            return self.fading_correlation
        from scipy.special import j0  # slow to import, and no other task needs it

        return float(j0(self.doppler_rad))

    @property
    def tones(self) -> np.ndarray:
        """Those of Jakes fading, or none."""
        blocks = self.episode_blocks + self.delay_blocks
        return jakes_tones(self.doppler_rad, blocks) if self.fading_process == "jakes" else np.empty(0)

    @property
    def blocks_stored(self) -> int:
        """For how many blocks' gains a cell counts toward the size limit."""
        return 2 * self.history - 1 + self.delay_blocks + len(self.tones)


class DynamicSimulator(Simulator):
    """Each CU and each group, as a whole, walks in a straight line and turns back at the edge of the cell."""

    def __init__(self, scenario: DynamicScenario, count: int, threads: int | None = None) -> None:
        self._tones, kept = scenario.tones, scenario.history + scenario.delay_blocks
        self._jakes = scenario.fading_process == "jakes"
        scenario.size.check_fits(count, scenario.blocks_stored)
        super().__init__(scenario, count, threads)
        self.dynamics = scenario
        limits = self.actual.limits._replace(switch_cost=scenario.switch_cost)
        self._previous = np.full(self.actual.receivers.shape, OFF)
        self.actual = replace(self.actual, limits=limits, previous_channel=self._previous)
        past = np.zeros((count, scenario.history - 1, *self.size.shape), np.float32)
        self.known = replace(
            self.actual, gains=np.zeros_like(self.actual.gains), past_gains=past if past.size else None
        )
        self._amplitude, self._clock = np.zeros((count, 2 * self._gains), np.float32), np.zeros(count, np.int64)
        self._tone_weights = np.zeros((count, 2 * len(self._tones), 2 * self._gains), np.float32)
        self._estimates, self._past = np.zeros((count, kept, self._gains), np.float32), past
        flat, rician_k = scenario.fading == "none", scenario.rician_k
        power = flat, (not flat) * 0.5 / (1 + rician_k), math.sqrt(2 * rician_k)
        knowledge = scenario.correlation, math.sqrt(1 - scenario.estimation_error)
        self._fading = Fading(*map(np.float32, (*power, *knowledge)))
        self._step_m = np.zeros((count, self.size.channels + self.size.groups, 2), np.float32)
        self._shadow = np.zeros_like(self._mean)
        self._los = np.zeros(self._mean[:, :1].shape, bool)

    def _first_block(self, rows: np.ndarray, distance_m: np.ndarray, los: np.ndarray, shadow: np.ndarray) -> None:
        self._los[rows], self._shadow[rows], self._previous[rows], self._clock[rows] = los, shadow, OFF, 0
        directions = headings(self.streams.uniform(rows, self._step_m.shape[1:2]))
        self._step_m[rows] = directions * (self.dynamics.speed_mps * self.dynamics.block_s)
        if self._jakes:
            self._tone_weights[rows] = self.streams.normal(rows, self._tone_weights.shape[1:])
        else:
            self._amplitude[rows] = self.streams.normal(rows, self._amplitude.shape[1:])
        self._set_mean(rows, distance_m, los, shadow)
        if self.dynamics.history > 1:
            self._look_back(rows)
            self._set_mean(rows, distance_m, los, shadow)
        self._publish(rows, False)
        for _ in range(self.dynamics.delay_blocks):  # the first block, too, has a past to be seen in
            self._next_block(rows)

    def _look_back(self, rows: np.ndarray) -> None:
        """Estimate the blocks before the first by running time backward, which all the processes allow.

        The draws are from a generator of their own, so `history` changes nothing but what is seen.
        """
        states: list[np.ndarray] = [self.streams.states, self._clock, self._step_m, self._shadow, self._amplitude]
        states += self.positions
        first = [state[rows] for state in states]
        own = Streams(len(self.streams.states))
        own.seed_from(self.streams, rows)
        self.streams.states[rows] = own.states[rows]
        self._step_m[rows] *= -1
        for _ in range(self.dynamics.history - 1):
            self._next_block(rows, -1)
        for state, saved in zip(states, first, strict=True):
            state[rows] = saved

    def expected_sinr(self, allocation: Allocation) -> np.ndarray | None:
        if self.scenario.rate_model != "cqi":
            return None
        return score_trusted(self.known, allocation, self.threads).sinr / db_to_ratio(self.dynamics.cqi_backoff_db)

    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        self._previous[rows] = np.where(played.on, played.channel, self._previous)[rows]
        self._in_passes(self._next_block, rows)

    def _next_block(self, rows: np.ndarray, tick: int = 1) -> None:
        self._clock[rows] += tick
        walk(rows, self.positions, self._step_m, self.scenario.min_distance_m, self.scenario.cell_radius_m)
        los, moved_m = self._los[rows], self.dynamics.speed_mps * self.dynamics.block_s
        keep = np.exp(-moved_m / self.propagation.constant("decorrelation_m", los)).astype(np.float32)
        shadow = self.streams.normal(rows, self._shadow.shape[1:]) * np.sqrt(1 - keep * keep)
        shadow += keep * self._shadow[rows]
        self._shadow[rows] = shadow
        self._set_mean(rows, self._distances_m(rows), los, shadow)
        self._publish(rows, not self._jakes)

    def _publish(self, rows: np.ndarray, renew: bool) -> None:
        if self._jakes:
            set_amplitude(rows, self._tone_weights, self._tones, self._clock, self._amplitude)
        actual, known = self.actual.gains.reshape(self.count, -1), self.known.gains.reshape(self.count, -1)
        past = self._past.reshape(*self._past.shape[:2], self._gains)
        blocks = Blocks(self._amplitude, actual, self._estimates, known, past, self._clock)
        room = *room_for_bits(rows, 2 * self._gains), np.empty(2 * self._gains, np.float32)
        publish(self.streams.states, rows, by_link(self._mean), self.size.shape[::2], self._fading, renew, room, blocks)
