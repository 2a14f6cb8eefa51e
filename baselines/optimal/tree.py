"""Branch and bound over the SINRs of one set of links on one channel."""

import heapq
import itertools
import math

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE

from ..power.feasibility import repair
from .relaxation import relax
from .subsets import Pool, unpack


class PowerTree:
    """The set's best rate lies from `lower`, which `power` reaches, to `upper`. Each `split` narrows the range."""

    def __init__(self, pool: Pool, mask: int, tolerance: float) -> None:
        heard, self._links, low, high = unpack(pool, mask)
        # An action cannot silence a CU, so an allocation keeps it at MIN_SHARE where the bound has it off.
        self.members, self._played, _, _ = unpack(pool, mask | (1 << pool.form.protected) - 1)
        self._heard = np.searchsorted(self.members, heard)
        self._tolerance, self._eased_target = tolerance, np.exp(low)
        self.lower, self.power = -math.inf, np.zeros(self.members.size)
        self._eased_lower = -math.inf
        """The best rate found under the bound's own, looser, thresholds. `upper` converges to this one."""
        self._order = itertools.count()
        self.boxes: list[tuple[float, int, np.ndarray, np.ndarray, int, float]] = []
        self._visit(low, high, math.inf)

    @property
    def upper(self) -> float:
        return max(-self.boxes[0][0] if self.boxes else -math.inf, self._eased_lower)

    @property
    def settled(self) -> bool:
        return self.upper <= self._eased_lower + self._tolerance

    def split(self) -> None:
        """Cut the box with the highest bound in two."""
        minus_bound, _, low, high, link, cut = heapq.heappop(self.boxes)
        raised, lowered = low.copy(), high.copy()
        raised[link] = lowered[link] = cut
        self._visit(low, lowered, -minus_bound)
        self._visit(raised, high, -minus_bound)

    def _visit(self, low: np.ndarray, high: np.ndarray, inherited: float) -> None:
        bound, power, link, cut = relax(self._links, low, high, self._eased_lower, self._tolerance / 8)
        if bound <= self._eased_lower:
            return
        heapq.heappush(self.boxes, (-min(bound, inherited), next(self._order), low, high, link, cut))
        eased = repair(self._links, power, self._eased_target, 0.0)[0]
        self._eased_lower = max(self._eased_lower, eased)
        if eased > self.lower:
            wanted = np.zeros(self.members.size)
            wanted[self._heard] = power
            found, power = repair(self._played, wanted, self._played.threshold, MIN_SHARE)
            if found > self.lower:
                self.lower, self.power = found, power
