"""The settings of a network. Those of a cell hold for each of its cells."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError, unknown
from ..problem.instance import MAX_BATCH_GAINS, MAX_GAINS
from .base_stations import CLUSTERS, Layout
from .scenario import Count, Decibels, Scenario
from .sites.site import Site
from .sites.site_file import load_site

Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


class NetworkScenario(Scenario):
    cells: Count = 7
    """1, 7 or 19 hexagons, whose radius is `cell_radius_m`; or the number of `base_stations`."""
    wrap_around: bool = True
    base_stations: tuple[tuple[Coordinate, Coordinate], ...] | tuple[str | int, ...] | None = None
    """Your own, in place of the hexagons: x and y in metres, or the names of nodes of the `site`."""
    reference_target_dbm: Decibels = -70.0
    reference_compensation: float = Field(0.8, ge=0, le=1)
    """In the reference state a CU sends that target, plus this share of its mean loss in dB."""
    reference_backoff_db: float = Field(3.0, ge=0.01, le=100)
    """A CU's threshold is at least this far below its SINR in the reference state."""

    @model_validator(mode="before")
    @classmethod
    def _count_base_stations(cls, values: dict[str, Any]) -> dict[str, Any]:
        if isinstance(given := values.get("base_stations"), list | tuple):
            if not given:
                raise InputError("base_stations is empty; list at least one, or remove it")
            if any(isinstance(each, list | tuple) and len(each) != 2 for each in given):
                raise InputError("a position in base_stations must be x and y, with no height")
            names = [str(each) if isinstance(each, float) else each for each in given]
            return {"cells": len(given), **values, "base_stations": names}
        return values

    @model_validator(mode="after")
    def _network_agrees(self) -> Self:
        self.refuse_changed(["placement"], "does not apply to several cells, which take a site's nodes instead")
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
        self.check_networks_fit(1)
        return self

    def _check_site(self, name: str | Path) -> None:
        site = load_site(name)
        if site.roles is not None:
            raise InputError("the site has fixed roles, which make one cell; import it without them")
        super()._check_site(name)
        needed = len(self.base_station_nodes(site)) * (1 + self.channels + self.groups) + self.size.slots
        if len(site.nodes) < needed:
            raise InputError(
                f"{self.cells} cells need {needed} nodes, but the site has {len(site.nodes)}; lower groups"
            )

    def base_station_nodes(self, site: Site) -> np.ndarray:
        if self.base_stations is None or isinstance(self.base_stations[0], tuple):
            raise InputError(f"on a site, base_stations must list the names of nodes, such as {list(site.nodes[:2])}")
        names = [str(name) for name in self.base_stations]
        for name in names:
            if name not in site.nodes:
                raise unknown("node", name, site.nodes[:1000])
        return np.array([site.nodes.index(name) for name in names])

    @property
    def network_gains(self) -> int:
        return self.cells**2 * self.size.gains

    def check_networks_fit(self, count: int) -> None:
        if (gains := self.network_gains) > MAX_GAINS:
            raise InputError(
                f"{self.cells} cells of this size make {gains:,} gains per network, past the limit of {MAX_GAINS:,}; "
                "use fewer cells, groups, channels or receivers"
            )
        if count * gains > MAX_BATCH_GAINS:
            raise InputError(
                f"{count:,} networks of {gains:,} gains pass the limit of {MAX_BATCH_GAINS:,} gains in all; "
                f"use at most {MAX_BATCH_GAINS // gains:,} at a time"
            )

    @property
    def layout(self) -> Layout:
        """Where there is no site."""
        if self.base_stations is None:
            return Layout.hexagons(self.cells, self.cell_radius_m, self.wrap_around)
        return Layout.discs(np.array(self.base_stations), self.cell_radius_m)
