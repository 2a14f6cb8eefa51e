"""The candidates: every feasible (channel, set) of an instance, with bounds that tighten on demand."""

import math

import numpy as np

from d2d_gym.instance import Instance
from d2d_gym.outcome import SLACK, is_open

from ..power.links import Links, channel_links
from .budget import Budget
from .subsets import feasible_sets, relax_sets, sets_per_call
from .tree import PowerTree

OVERDRIVE = 1 + 2e-6
"""`score` accepts powers a millionth too high. That raises no SINR, and so no rate, by more than this factor."""


class Table:
    """The sets of `groups` in a batch of one. Rates are in nat/s/Hz, and a CU's counts `cu_weight` times.

    Settled bounds, one per channel, exceed the rates reached by less than `tolerance` in all.
    """

    def __init__(
        self, instance: Instance, groups: np.ndarray, cu_weight: float, tolerance: float, budget: Budget
    ) -> None:
        limits, weights = instance.limits, instance.rate_weights()[0]
        self.groups, self.channels, self.budget = groups, len(weights), budget
        self._tolerance = tolerance / (2 * self.channels)

        # A link with no threshold counts as off below a faint SINR. What such links could earn is added to the bound.
        thresholds = np.array([limits.cu_min_sinr] + [limits.group_min_sinr] * groups.size)
        most_weight = np.append(cu_weight * self.channels, weights[:, groups].max(axis=0))
        faint_sinr = 0.1 * tolerance / most_weight.sum()
        self.faint_rate = faint_sinr * most_weight[thresholds == 0].sum()
        self._floor = np.log(np.where(thresholds > 0, thresholds * SLACK / OVERDRIVE, faint_sinr))

        self._links: dict[int, Links] = {}
        parts, count = [(np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0))], 0
        for k, h in enumerate(instance.gains[0]):
            if is_open(h, limits):
                self._links[k] = links = channel_links(h, instance.receivers[0], weights[k], limits, groups)
                links.weight[0] = cu_weight
                for masks, upper in feasible_sets(links, self._floor, limits.max_groups_per_channel):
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
            on_channel, per_call = sets[self.channel[sets] == k], sets_per_call(self._links[k])
            for at in range(0, on_channel.size, per_call):
                self.budget.check()
                some = on_channel[at : at + per_call]
                upper = relax_sets(self._links[k], self._floor, self.mask[some], enough[some], self._tolerance)
                self.upper[some] = np.minimum(self.upper[some], upper)
                self.relaxed[some] = upper > enough[some]

    def settle(self, n: int, enough: float = -math.inf) -> bool:
        """Branch on set `n` until it is settled or its bound is down to `enough`. Returns whether there was work."""
        new = n not in self.trees
        if new:
            self.budget.check()
            self.trees[n] = PowerTree(self._links[self.channel[n]], self._floor, self.mask[n], self._tolerance)
        tree, splits = self.trees[n], 0
        while not tree.settled and tree.upper > enough:
            self.budget.check(boxes=self._boxes + splits + len(self.trees))
            tree.split()
            splits += 1
        self._boxes += splits
        self.upper[n] = min(self.upper[n], tree.upper)
        return new or splits > 0
