"""What a task needs from whatever makes its blocks: the simulator, or a user's file."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.network import Network, rows_of_cells
from ..problem.outcome import Outcome, score_trusted
from ..problem.outside import outside_w
from ..problem.receivers import receiver_sinr
from ..support.streams import Streams
from .placement import Positions


class Source(ABC):
    """The current block of B drops of N cells each. Its instances have a row per cell, and are overwritten in place.

    `rows` are the int64 numbers of drops, and `cells` those of their cells. Each episode draws from a generator of its
    own, which the drop's generator seeds. So the n-th drop after a seed is the same however long the earlier ones ran.
    """

    reset_options: tuple[str, ...] = ()

    def __init__(self, actual: Instance, cells: int = 1, threads: int | None = None) -> None:
        self.count = len(actual) // cells
        self.cells = cells
        self.threads = threads
        self.actual = actual
        """Each cell's true gains, on which allocations are scored."""
        self.known = actual
        """What each cell's policy is shown. Among other cells, the gains count the interference that it measures."""
        self.own = actual
        """The same without that interference."""
        self.network: Network | None = None
        """Where there are several cells, all their true gains."""
        self.known_network: Network | None = None
        """And those gains as a central policy is shown them."""
        self.positions: Positions | None = None
        self.streams = Streams(self.count)
        self._episode_seeds = Streams(self.count)
        self.seeds: list[int | None] = [None] * self.count
        """What each drop's generator was last seeded with: the user's seed, or else a random one."""

    def cells_of(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.cells == 1 else rows_of_cells(rows, self.cells)

    def show(self, **fields: Any) -> None:
        """Replace fields of the instances and the network that policies are shown."""
        self.known, self.own = replace(self.known, **fields), replace(self.own, **fields)
        if self.known_network is not None:
            self.known_network = replace(self.known_network, **fields)

    def carry(self, **fields: Any) -> None:
        """Replace fields of those, and of the true ones too."""
        self.show(**fields)
        self.actual = replace(self.actual, **fields)
        if self.network is not None:
            self.network = replace(self.network, **fields)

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
        """After a reset, seed another part's generator for each cell. No gain depends on whether this is done."""
        parents = Streams(self.count)
        parents.states = ~self._episode_seeds.states
        self._seed_cells(rows, parents, streams)

    def _seed_cells(self, rows: np.ndarray, parents: Streams, streams: Streams) -> None:
        seeds = Streams(self.count)
        for n in range(self.cells):
            seeds.seed_from(parents, rows)
            streams.states[rows * self.cells + n] = seeds.states[rows]

    def score(self, allocation: Allocation, expected_sinr: np.ndarray | None = None) -> Outcome:
        """The outcome on the true gains. Links pick their rates for `expected_sinr`, or else for their true SINRs."""
        return score_trusted(self.actual, allocation, self.threads, expected_sinr, self._outside_w(allocation))

    def receiver_sinr(self, allocation: Allocation) -> np.ndarray:
        """[B*N, G, R]: each receiver's linear SINR on the true gains."""
        return receiver_sinr(self.actual, allocation, self._outside_w(allocation))

    def _outside_w(self, allocation: Allocation) -> np.ndarray | None:
        return None if self.network is None else outside_w(self.network, allocation, self.threads)

    @abstractmethod
    def mean_gains(self) -> np.ndarray:
        """[B*N, C+G, N*(1+G*R)]: the gains before fading, from a cell's senders to all listeners of its drop."""

    def idle(self) -> Allocation:
        """Every group off, with the CUs at full power or, among other cells, at their reference powers."""
        return Allocation.cellular_only(self.actual) if self.network is None else self.network.reference_state()

    @abstractmethod
    def _begin(self, rows: np.ndarray, options: Mapping[str, Any]) -> None:
        """Draw the first block of an episode."""

    @abstractmethod
    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        """Move `rows` to their next block. `played` covers all cells and never affects the true gains."""
