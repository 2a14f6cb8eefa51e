"""The settings of the layout, the channel and the channel state information (CSI), beyond those of one still cell."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError, unknown
from ..problem.instance import MAX_BATCH_GAINS, MAX_GAINS
from .base_stations import CLUSTERS
from .jakes import jakes_tones
from .propagation import LIGHT_MPS
from .scenario import Count, Decibels, Scenario
from .sites.site import Site
from .sites.site_file import load_site

MOST_HISTORY = 32
_ROAD_SPEEDS_MPS = {"highway": 30.0, "urban-grid": 12.0}
NamedCsi = Literal["full", "direct", "base-station", "statistical"]
Mask = tuple[tuple[bool, ...], ...]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


class RadioSettings(Scenario):
    """Where the nodes are and how they move, how their gains fade, and what is known of those gains."""

    cells: Count | None = None
    """1, 7 or 19 hexagons of the radius `cell_radius_m`, or the number of `base_stations`. None is one round cell."""
    wrap_around: bool = True
    base_stations: tuple[tuple[Coordinate, Coordinate], ...] | tuple[str | int, ...] | None = None
    """Base stations in place of the hexagons: x and y in metres, or the names of nodes of a `site` without times."""
    reference_target_dbm: Decibels = -70.0
    reference_compensation: float = Field(0.8, ge=0, le=1)
    """In the reference state a CU sends `reference_target_dbm`, plus this share of its mean loss in dB."""
    reference_backoff_db: float = Field(3.0, ge=0.01, le=100)
    """A CU's threshold is at least this far below its SINR in the reference state."""

    mobility: bool | Callable[..., Any] = False
    """Whether users move and fading is correlated in time; or `mobility(positions, step_s)`, which moves them."""
    block_s: float = Field(0.01, gt=0, le=60)
    speed_mps: float = Field(1.5, ge=0, le=200)
    fading_process: Literal["gauss-markov", "jakes"] = "gauss-markov"
    """The amplitude's correlation at a lag of n blocks is ρⁿ, or J0(2π v f T n / c)."""
    fading_correlation: Annotated[float, Field(ge=-1, le=1)] | None = None
    """The correlation ρ of an amplitude from one block to the next. None takes J0(2π v f T / c)."""
    switch_cost: float = Field(0.0, ge=0, le=1)

    csi: NamedCsi | Mask | tuple[Mask, ...] | Callable[..., Any] = "full"
    """The gains that are known: all, those to the base station and each group's own, the first of these, or none. Or
    a mask [C, 1+G, 1+G*R], with or without its first axis; or `csi(instance)`, which makes one from the mean gains."""
    delay_blocks: int = Field(0, ge=0, le=100)
    history: int = Field(1, ge=1, le=MOST_HISTORY)
    """The number of blocks in a row whose estimates a policy is shown."""
    estimation_error: float = Field(0.0, ge=0, le=1)
    """The share of the estimated amplitude's power that is independent of the true one."""
    rate_adaptation: Literal["ideal", "committed"] = "ideal"
    """Whether a link is paid the rate of its true SINR, or picks one from the shown gains and gets it or nothing."""
    cqi_backoff_db: float = Field(0.0, ge=0, le=100)
    """A link whose policy gives it no back-off picks its rate for an SINR this far below the one that is shown."""

    @model_validator(mode="before")
    @classmethod
    def _count_base_stations(cls, values: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(given := values.get("base_stations"), list | tuple):
            return values
        if not given:
            raise InputError("base_stations is empty; list at least one, or remove it")
        if any(isinstance(each, list | tuple) and len(each) != 2 for each in given):
            raise InputError("a position in base_stations must be x and y, with no height")
        names = [str(each) if isinstance(each, float) else each for each in given]
        return {"cells": len(given), **values, "base_stations": names}

    @model_validator(mode="before")
    @classmethod
    def _default_speed(cls, values: dict[str, Any]) -> dict[str, Any]:
        speed_mps = _ROAD_SPEEDS_MPS.get(str(values.get("road")))
        if isinstance(site := values.get("site"), str | Path) and (tracks := load_site(site).tracks) is not None:
            speed_mps = tracks.mean_speed_mps
        return {"speed_mps": speed_mps} | values if speed_mps is not None and values.get("mobility") else values

    @model_validator(mode="after")
    def _radio_agrees(self) -> Self:
        if self.cells is not None:
            self._check_cells()
        if self.mobility:
            self._check_mobility()
        return self

    def _check_cells(self) -> None:
        if self.base_stations is None:
            if self.cells not in CLUSTERS:
                raise InputError(f"cells must be 1, 7 or 19, not {self.cells}; for another number, give base_stations")
        else:
            if len(set(self.base_stations)) < len(self.base_stations):
                raise InputError("base_stations lists one twice")
            if self.cells != len(self.base_stations):
                raise InputError(f"cells is {self.cells}, but base_stations lists {len(self.base_stations)}; remove it")
            if self.site is None and not isinstance(self.base_stations[0], tuple):
                raise InputError("base_stations must be pairs of x and y in metres, or else names of a site's nodes")
        if self.gains_per_drop > MAX_GAINS:
            raise InputError(
                f"{self.cells} cells of this size make {self.gains_per_drop:,} gains per network, past the limit of "
                f"{MAX_GAINS:,}; use fewer cells, groups, channels or receivers"
            )

    def _check_mobility(self) -> None:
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

    def _check_site(self, name: str | Path) -> None:
        if self.cells is None:
            return super()._check_site(name)
        site = load_site(name)
        if site.roles is not None:
            raise InputError("the site has fixed roles, which make one cell; import it without them")
        super()._check_site(name)
        needed = len(self.base_station_nodes(site)) * (1 + self.channels + self.groups) + self.size.slots
        if site.tracks is None and len(site.nodes) < needed:
            raise InputError(
                f"{self.cells} cells need {needed} nodes, but the site has {len(site.nodes)}; lower groups"
            )
        return None

    def base_station_nodes(self, site: Site) -> np.ndarray:
        if site.tracks is not None:
            if self.base_stations is None or not isinstance(self.base_stations[0], tuple):
                raise InputError("on a site with times, base_stations must list pairs of x and y in metres")
            return np.arange(self.cells_per_drop)
        if self.base_stations is None or isinstance(self.base_stations[0], tuple):
            raise InputError(f"on a site, base_stations must list the names of nodes, such as {list(site.nodes[:2])}")
        names = [str(name) for name in self.base_stations]
        for name in names:
            if name not in site.nodes:
                raise unknown("node", name, site.nodes[:1000])
        return np.array([site.nodes.index(name) for name in names])

    @property
    def cells_per_drop(self) -> int:
        return self.cells or 1

    @property
    def gains_per_drop(self) -> int:
        """The number of gains in one block, within the cells and between them."""
        return self.cells_per_drop**2 * self.size.gains

    @property
    def blocks_stored(self) -> int:
        """The number of blocks whose gains a drop keeps, which counts toward the size limit."""
        masked = self.history + 1 if self.partial_csi else 0
        return 2 * self.history - 1 + self.delay_blocks + len(self.tones) + masked

    def check_drops_fit(self, count: int) -> None:
        """Refuse a batch of `count` drops that passes the size limit."""
        if self.cells is None:
            self.size.check_fits(count, self.blocks_stored)
        elif count * (gains := self.gains_per_drop * self.blocks_stored) > MAX_BATCH_GAINS:
            most = MAX_BATCH_GAINS // gains
            raise InputError(
                f"{count:,} networks of {gains:,} gains pass the limit of {MAX_BATCH_GAINS:,} gains in all; "
                + (f"use at most {most:,} at a time" if most else "use fewer cells, or less delay, history or speed")
            )

    @property
    def partial_csi(self) -> bool:
        """Whether some gains are shown as their means."""
        return self.csi != "full"

    @property
    def stale_csi(self) -> bool:
        """Whether the gains that are known are late or noisy."""
        return bool(self.delay_blocks or self.estimation_error)

    @property
    def exact_csi(self) -> bool:
        """Whether policies are shown the gains that they are scored on."""
        return not (self.stale_csi or self.partial_csi)

    @property
    def doppler_rad(self) -> float:
        """The largest Doppler shift, in radians per block."""
        return 2 * math.pi * self.speed_mps * self.carrier_ghz * 1e9 * self.block_s / LIGHT_MPS

    @property
    def correlation(self) -> float:
        """The correlation of a fading amplitude from one block to the next."""
        if self.fading_correlation is not None:
            return self.fading_correlation
        from scipy.special import j0  # slow to import, and users who stand still do not need it

        return float(j0(self.doppler_rad))

    @property
    def tones(self) -> np.ndarray:
        """The frequencies of Jakes fading in radians per block, or none."""
        blocks = self.episode_blocks + self.delay_blocks
        return jakes_tones(self.doppler_rad, blocks) if self.fading_process == "jakes" else np.empty(0)
