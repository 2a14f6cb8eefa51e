"""The candidates: every feasible (channel, set) of an instance, with bounds that tighten on demand."""

import math

import numpy as np

from d2d_gym.problem.channel import SLACK
from d2d_gym.problem.normalised import INAUDIBLE, Normalised

from .budget import Budget
from .subsets import Pool, feasible_sets, relax_sets, sets_per_call
from .tree import PowerTree

OVERDRIVE = 1 + 2e-6
"""`score` accepts powers a millionth too high. That raises no SINR, and so no rate, by more than this factor."""


def _most_weight(weight: np.ndarray, cus: int) -> float:
    """Of links that are on together, from their weights on each channel: every CU, and each group once."""
    return float(weight[:, :cus].sum() + weight[:, cus:].max(axis=0).sum())


class Table:
    """The sets of `groups` in one instance. Rates are in nat/s/Hz, and `cu_share` of a CU's counts.

    Settled bounds, one per channel, exceed the rates reached by less than `tolerance` in all.
    """

    def __init__(self, form: Normalised, groups: np.ndarray, cu_share: float, tolerance: float, budget: Budget) -> None:
        self.groups, self.channels, self.budget = groups, len(form.capacity), budget
        self._tolerance = tolerance / (2 * self.channels)
        self.protected = cus = form.protected
        form, links = form._replace(weight=form.weight.copy()), np.append(np.arange(cus), cus + groups)
        form.weight[:, :cus] *= cu_share

        # A link with no threshold counts as off below a faint SINR. What such links could earn is added to the bound.
        weight, threshold = form.weight[:, links], form.threshold[:, links]
        faint_sinr = max(0.1 * tolerance / (_most_weight(weight, cus) or 1.0), 1 / INAUDIBLE)
        self.faint_rate = faint_sinr * _most_weight(weight * (threshold == 0), cus)
        floors = np.log(np.where(threshold > 0, threshold * SLACK / OVERDRIVE, faint_sinr))

        self._pools = [Pool(form, k, links, floor.copy()) for k, floor in enumerate(floors)]
        parts, count = [(np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0))], 0
        for k in np.flatnonzero(form.capacity):
            for masks, upper in feasible_sets(self._pools[k]):
                parts.append((np.full(masks.size, k, np.int32), masks, upper))
                count += masks.size
                budget.check(sets=count)
        self.channel, self.mask, self.upper = map(np.concatenate, zip(*parts, strict=True))
        self.relaxed = np.zeros(count, bool)
        """The sets whose convex relaxation has been solved to its end."""
        self.trees: dict[int, PowerTree] = {}
        self._boxes = 0

    def relax(self, sets: np.ndarray, enough: np.ndarray) -> None:
        """Tighten each of `sets` to its convex relaxation, or until its bound is down to `enough` [all sets]."""
        for k in np.unique(self.channel[sets]):
            on_channel, per_call = sets[self.channel[sets] == k], sets_per_call(self._pools[k])
            for at in range(0, on_channel.size, per_call):
                self.budget.check()
                some = on_channel[at : at + per_call]
                upper = relax_sets(self._pools[k], self.mask[some], enough[some], self._tolerance)
                self.upper[some] = np.minimum(self.upper[some], upper)
                self.relaxed[some] = upper > enough[some]

    def settle(self, n: int, enough: float = -math.inf) -> bool:
        """Branch on set `n` until it is settled or its bound is down to `enough`. Returns whether there was work."""
        new = n not in self.trees
        if new:
            self.budget.check()
            self.trees[n] = PowerTree(self._pools[self.channel[n]], self.mask[n], self._tolerance)
        tree, splits = self.trees[n], 0
        while not tree.settled and tree.upper > enough:
            self.budget.check(boxes=self._boxes + splits + len(self.trees))
            tree.split()
            splits += 1
        self._boxes += splits
        self.upper[n] = min(self.upper[n], tree.upper)
        return new or splits > 0
