"""Choosing one set per channel, with no group twice: prices on groups first, then the few sets still in the race."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csc_array

from .budget import Spent
from .subsets import cost_of
from .table import Table

_ENTERING_PER_CHANNEL = 30
_FIRST_BATCH = 1000
_SOLVER_ERROR = 1e-4
"""HiGHS works in units of the tolerance, to within 1e-6. Its bounds are raised by this many."""


class Packing:
    """`upper` bounds the rate at every moment. `chosen` lists the best sets found, if they beat the given `lower`."""

    def __init__(self, table: Table, lower: float, tolerance: float) -> None:
        self.table, self.lower, self._tolerance = table, lower, tolerance
        self.upper = math.inf
        self.chosen: list[int] = []

    @property
    def closed(self) -> bool:
        return self.upper - self.lower <= self._tolerance

    def solve(self) -> None:
        price = self._find_prices()
        if not self.closed:
            self._pack_near(price)

    def _lagrangian(self, price: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The bound when channels buy groups at `price` ≥ 0, with each set's cost and each channel's best profit."""
        table = self.table
        table.budget.check()
        cost, profit = cost_of(table.mask, table.protected, price), np.zeros(table.channels)
        np.maximum.at(profit, table.channel, table.upper - cost)
        bound = float(price.sum() + profit.sum())
        self.upper = min(self.upper, bound + table.faint_rate)
        return bound, cost, profit

    def _find_prices(self) -> np.ndarray:
        """Column generation. A set's bound is tightened only while the set looks better than its channel's dual."""
        table = self.table
        price, dual = np.zeros(table.groups.size), np.zeros(table.channels)
        active, used = np.zeros(table.mask.size, bool), np.empty(0, np.int64)
        batch = _FIRST_BATCH
        while True:
            break_even = self._lagrangian(price)[1] + dual[table.channel]
            if self.closed:
                return price
            excess = table.upper - break_even
            tempting = ~active & (excess > _SOLVER_ERROR * self._tolerance)
            if (entering := np.flatnonzero(tempting & table.relaxed)).size:
                for k in np.unique(table.channel[entering]):
                    some = entering[table.channel[entering] == k]
                    active[some[np.argsort(-excess[some], kind="stable")[:_ENTERING_PER_CHANNEL]]] = True
            elif (loose := np.flatnonzero(tempting)).size:
                smallest = np.argsort(np.bitwise_count(table.mask[loose]), kind="stable")[:batch]
                table.relax(loose[smallest], 0.97 * break_even)  # a little further, since prices will move
                batch *= 2
                continue
            elif not sum(table.settle(n) for n in used.tolist()):
                return price
            sets = np.flatnonzero(active)
            share, dual, price = self._linear_program(sets)
            used = sets[share > 1e-6]
            self._offer(sets[share > 0.51])

    def _pack_near(self, price: np.ndarray) -> None:
        """A packing with a set that earns `reach` less than its channel's best is `reach` below the Lagrangian."""
        table = self.table
        bound, cost, profit = self._lagrangian(price)
        reach = (bound - self.lower) / 4
        while True:
            widest = bound - self.lower - self._tolerance / 2
            reach = min(reach, widest)
            enough = cost + profit[table.channel] - reach
            table.relax(np.flatnonzero((table.upper > enough) & ~table.relaxed), enough)
            for n in np.flatnonzero(table.upper > enough).tolist():
                table.settle(n, enough[n])
            near = np.flatnonzero(table.upper > enough)
            best, packed = self._integer_program(near, table.upper[near])
            self.upper = min(self.upper, max(best, bound - reach) + table.faint_rate)
            self._offer(packed)
            if not self.closed:  # some set may be feasible only within the thresholds' slack
                reached = np.array([max(table.trees[n].lower, 0) for n in near.tolist()])
                self._offer(self._integer_program(near, reached)[1])
            if self.closed or reach == widest:
                return
            reach *= 2

    def _offer(self, sets: np.ndarray) -> None:
        trees = self.table.trees
        usable = [n for n in sets if n in trees and trees[n].lower > 0]
        if (found := sum(trees[n].lower for n in usable)) > self.lower:
            self.lower, self.chosen = found, usable

    def _usage(self, sets: np.ndarray) -> csc_array:
        """[C+G, sets]: the channel and the groups that each set takes."""
        table = self.table
        group, column = np.nonzero(table.mask[sets] >> table.protected + np.arange(table.groups.size)[:, None] & 1)
        rows, columns = np.append(table.channel[sets], table.channels + group), np.append(np.arange(sets.size), column)
        entries = np.ones(rows.size), (rows.astype(np.int32), columns.astype(np.int32))
        return csc_array(entries, shape=(table.channels + table.groups.size, sets.size))

    def _linear_program(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The share of each set in the best fractional packing, and the duals of channels and of groups."""
        table, usage = self.table, self._usage(sets)
        options = {"time_limit": table.budget.seconds_left(), "presolve": False}
        loss = -np.maximum(table.upper[sets], 0) / self._tolerance
        result = linprog(loss, usage, np.ones(usage.shape[0]), method="highs-ds", options=options)
        if not result.success:
            raise Spent(f"HiGHS stopped: {result.message}")
        dual = np.maximum(-result.ineqlin.marginals, 0) * self._tolerance
        return result.x, dual[: table.channels], dual[table.channels :]

    def _integer_program(self, sets: np.ndarray, rate: np.ndarray) -> tuple[float, np.ndarray]:
        """A bound on the best packing of `sets`, and the best one found."""
        if not sets.size:
            return 0.0, sets
        result = milp(
            -rate / self._tolerance,
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(self._usage(sets), ub=1),
            options={"time_limit": self.table.budget.seconds_left(), "presolve": False, "mip_rel_gap": 0},
        )
        if not result.success:
            raise Spent(f"HiGHS stopped: {result.message}")
        return (_SOLVER_ERROR - result.mip_dual_bound) * self._tolerance, sets[result.x > 0.5]
