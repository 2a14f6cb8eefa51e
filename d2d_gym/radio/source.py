"""What a task needs from whatever makes its blocks: the simulator, its dynamic form, or a user's file."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError, unknown
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..support.streams import Streams
from .placement import Positions


class Source(ABC):
    """The current block of each of B cells. Its arrays are overwritten in place; `rows` are int64 indices.

    Weights, caps and limits that are given per link are arrays with a row per cell, which `actual` and `known` share.
    A task may write to them between blocks: everything reads them anew at each step.

    Each episode draws from a generator of its own, which the cell's generator seeds. So the n-th drop after a seed is
    the same however long the earlier episodes ran.
    """

    reset_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, actual: Instance, cells: int = 1) -> None:
        self.count, self.cells = len(actual) // cells, cells
        """Where each of the B is a network of several `cells`, the instances have a row per cell."""
        self.actual = actual
        """The gains that allocations are scored on."""
        self.known = actual
        """The gains that policies see."""
        self.positions: Positions | None = None
        self.streams = Streams(self.count)
        self._episode_seeds = Streams(self.count)
        self.seeds: list[int | None] = [None] * self.count
        """What each cell's generator was last seeded with: the user's seed, or else a random one."""

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        """Start an episode in `rows`, with one seed each. Without a seed a row's draws go on."""
        for key in options or ():
            if key not in self.reset_options:
                raise unknown("reset option", key, self.reset_options)
        if seeds is not None or None in self.seeds:
            for row, seed in zip(rows, [None] * len(rows) if seeds is None else seeds, strict=True):
                if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
                    raise InputError(f"a seed must be a whole number from 0, not {seed!r}")
                if seed is not None or self.seeds[row] is None:
                    self.seeds[row] = secrets.randbits(63) if seed is None else int(seed)
                    self._episode_seeds.seed(row, self.seeds[row])
        self.streams.seed_from(self._episode_seeds, rows)
        self._begin(rows, options or {})

    def seed_beside(self, rows: np.ndarray, streams: Streams) -> None:
        """After a reset, seed another part's generators for the episode. No gain depends on whether this is done."""
        parents = Streams(self.count)
        parents.states = ~self._episode_seeds.states
        streams.seed_from(parents, rows)

    def expected_sinr(self, allocation: Allocation) -> np.ndarray | None:
        """[B, C+G]: the SINR for which the links choose their rates, if that is not the true one."""
        return None

    def outside_w(self, allocation: Allocation) -> np.ndarray | None:
        """[B, C, 1+G*R]: the interference from other cells, if there are any."""
        return None

    def known_in(self, row: int) -> Instance:
        """A copy of what policies see of one of the B."""
        return self.known[row * self.cells : (row + 1) * self.cells].copy()

    @abstractmethod
    def _begin(self, rows: np.ndarray, options: Mapping[str, Any]) -> None:
        """Draw the first block of an episode."""

    @abstractmethod
    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        """Move `rows` to their next block. `played` covers all B cells and never affects the gains."""
