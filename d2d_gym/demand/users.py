"""A demand that a user writes, and the part that plays it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance, Size
from ..problem.limits import MAX_WEIGHT
from ..problem.outcome import Outcome
from ..radio.source import Source
from ..support.streams import Streams
from .part import DemandPart, Info, Played

_OUR_NAMES = re.compile(
    r"(cu|group|cell|reward|action|qos_rate|difference|final)?(_.*)?|sum_rate_bps|violations|cost|block_finished"
    r"|channel_order|episode|groups_served|fairness|ratio_to_ia_stim|share|decision_time_s|drops|ignores_objective"
    r"|cost_.*|geometric_mean_.*|long_term_jain_index|min_rate_share.*"
    r"|rate_outage.*|breaks_max_.*|policy|drop|env|method|seed|status|agent"
)
"""The names, and the first words of names, that have a meaning in `info`, in reports or in sweeps."""


def demands_measures(names: Iterable[str]) -> list[str]:
    """Those of these measures that a demand brings, and that not every task has."""
    return [name for name in names if not _OUR_NAMES.fullmatch(name)]


class Demand(ABC):
    """The base of a demand of your own: what a block's rates are worth, and what they leave for later blocks.

    Give the subclass as the setting `demand`. One object serves a batch, so keep its state in arrays with a row per
    cell. A drop of several cells has a row for each.

    Args:
        count: The number of cells, B.
        size: The named tuple `(channels, groups, slots)` of a cell, which is C, G and R.
    """

    def __init__(self, count: int, size: Size) -> None:
        self.count = count
        """The number of cells, B."""
        self.size = size
        """The named tuple `(channels, groups, slots)` of a cell."""

    def reset(self, row: int, rng: np.random.Generator) -> None:  # noqa: B027
        """Start an episode in one cell. `rng` depends on the seed alone; keep it for any later draws of the episode."""

    @abstractmethod
    def value(self, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """What this allocation of the present block and its outcome are worth in each cell, `[B]`, at about 1.

        The reward is this, less the penalties for violations. It may be asked about several allocations of one block,
        so it must change nothing.
        """

    def advance(self, rows: np.ndarray, allocation: Allocation, outcome: Outcome) -> None:  # noqa: B027
        """End the block in the cells `rows`, an array of their numbers. The other arguments have all B cells."""

    def group_weights(self) -> np.ndarray | None:
        """How much each group's rate matters in the present block, `[B, G]` from 0; or None if it does not vary.

        This is how policies see the state: it multiplies `group_weight` in their instances and observations. The
        rates that are reported do not have it.
        """
        return None

    def measures(self) -> Mapping[str, np.ndarray]:
        """Figures of each cell's episode so far, each `[B]`, by name. They go to `info`, reports and sweeps.

        A name that those already use is refused, as is one that opens like theirs, such as `cu_` or `group_`.
        """
        return {}


class UsersDemand(DemandPart):
    """Plays a `Demand`, and checks what it returns."""

    idle_value_has_memory = True

    def __init__(self, make: Callable[..., Any], source: Source) -> None:
        cells = source.actual
        if isinstance(make, type) and (not issubclass(make, Demand) or make.__abstractmethods__):
            raise InputError(f"demand must be a subclass of d2d_gym.Demand with a method value; {make.__name__} is not")
        self.demand = make(len(cells), cells.size)
        if not isinstance(self.demand, Demand):
            raise InputError(
                f"demand must be a subclass of d2d_gym.Demand, but it makes a {type(self.demand).__name__}"
            )
        self._shape = cells.receivers.shape
        self._streams = Streams(len(cells))
        self._weights = None
        if type(self.demand).group_weights is not Demand.group_weights:
            self._weights = np.ones(self._shape)
            source.show(utility=cells.utility._replace(group_weight=self._weights))

    def reset(self, rows: np.ndarray, source: Source) -> None:
        source.seed_beside(rows, self._streams)
        for cell in source.cells_of(rows).tolist():
            self.demand.reset(cell, self._streams.generator(cell))
        self.begin(source)

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return _checked("value", self.demand.value(*deepcopy((allocation, outcome))), self._shape[:1])

    def advance(self, cells: np.ndarray, played: Played, source: Source) -> Info:
        if cells.size:
            self.demand.advance(*deepcopy((cells, played.allocation, played.outcome)))
        return self.measures()

    def measures(self) -> Info:
        given = self.demand.measures()
        if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
            raise InputError(f"the demand's measures must return a dict of arrays by name, not {given!r:.60}")
        for key in filter(_OUR_NAMES.fullmatch, given):
            raise InputError(f"the demand's measure {key} has the name of one of ours, or its first word; rename it")
        return {key: _checked(f"measure {key}", values, self._shape[:1]) for key, values in given.items()}

    def begin(self, source: Source) -> None:
        """Show the policies the groups' present weights."""
        if self._weights is None:
            return
        given = self.demand.group_weights()
        factors = 1.0 if given is None else _checked("group_weights", given, self._shape)
        self._weights[:] = factors * source.actual.utility.group_weight
        if not 0 <= self._weights.min() <= self._weights.max() <= MAX_WEIGHT:
            raise InputError(f"the demand's group_weights must be from 0 to {MAX_WEIGHT:g}")


def _checked(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    values = np.array(given)
    if values.shape != shape or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(f"the demand's {name} must be finite numbers of shape {shape}, not {values!r:.60}")
    return values.astype(np.float64)
