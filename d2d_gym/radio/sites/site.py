"""A site, and the roles that its nodes can play."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .tracks import Tracks

NOBODY = -1
MAX_NODES = 5_000
MAX_SITE_GAINS = 25_000_000
MAX_NAME = 200
MAX_COORDINATE_M = 1e8


class Roles(NamedTuple):
    """Numbers of nodes, counting from 0."""

    base_station: int
    cus: np.ndarray
    """[C]"""
    transmitters: np.ndarray
    """[G]"""
    receivers: np.ndarray
    """[G, R], with NOBODY in the unused slots at the end."""

    @property
    def receiver_counts(self) -> np.ndarray:
        return (self.receivers != NOBODY).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Site:
    nodes: tuple[str, ...]
    """The names of its n nodes."""
    gains: np.ndarray | None = None
    """[1 or channels, n, n] linear, from sender to receiver. Without them, a path loss model gives them."""
    positions_m: np.ndarray | None = None
    """[n, 2]"""
    base_station: int = NOBODY
    """With NOBODY, each drop draws one."""
    roles: Roles | None = None
    """Without them, each drop draws them."""
    tracks: Tracks | None = None
    """Positions over time, with a track for each of `nodes`. A site that has them has none of the four above."""

    def check_holds(self, channels: int, groups: int, slots: int) -> None:
        """Refuse a cell for which the site has too few nodes or channels."""
        if self.gains is not None and 1 < len(self.gains) < channels:
            raise InputError(f"the site has gains for {len(self.gains)} channels, not {channels}; lower channels")
        needed = 1 + channels + groups + slots
        if self.roles is None and self.tracks is None and len(self.nodes) < needed:
            raise InputError(
                f"a base station, {channels} CUs, {groups} transmitters and {slots} receivers need {needed} nodes, "
                f"but the site has {len(self.nodes)}; lower groups, channels or receivers"
            )


def check_site_size(nodes: int, channels: int = 1) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"it has {nodes:,} nodes, past the limit of {MAX_NODES:,}; keep a part of them")
    if channels * nodes**2 > MAX_SITE_GAINS:
        raise InputError(
            f"{nodes:,} nodes on {channels:,} channels pass the limit of {MAX_SITE_GAINS:,} gains; keep fewer of either"
        )
