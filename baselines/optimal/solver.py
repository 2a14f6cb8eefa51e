"""The `optimal` policy: start from `search`, then prove or improve its allocation."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation, checked, unpickle_allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised, normalised_forms
from d2d_gym.problem.outcome import score

from ..power.links import put_channel, rescale_weights
from ..search.anytime import Search, Searching
from .blocks import rates_alone, split_groups
from .budget import Budget, Spent
from .packing import Packing
from .subsets import MOST_LINKS
from .table import OVERDRIVE, Table

log = logging.getLogger(__name__)

_BLOCK_SIZES = (12, 20, 28, 40, MOST_LINKS)
"""Blocks grow until one holds all groups, so that there is a bound whenever time runs out."""
_BLOCK_GAP = 0.005
_EFFORT_STEP = 16


@dataclass(frozen=True, slots=True, eq=False)
class Certified(Allocation):
    """An allocation, and how much better any other could be."""

    upper_bound_bps: np.ndarray
    """[B]: no allocation without a violation has a higher QoS rate. It is infinite if `csi_mask` hides a gain."""
    gap_closed: np.ndarray
    """[B] bool: the bound is at most 1 + gap times this allocation's QoS rate."""

    __setstate__ = unpickle_allocation

    def __getitem__(self, rows: int | slice | np.ndarray) -> Certified:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        part = Allocation.__getitem__(self, rows)
        proof = self.upper_bound_bps[index], self.gap_closed[index]
        return Certified(part.channel, part.group_power_w, part.cu_power_w, *proof, backoff_db=part.backoff_db)


class Optimal(Searching):
    """The highest QoS rate with no violation, over channels and continuous powers, with a proven upper bound."""

    gap: float = Field(0.001, ge=1e-5, le=10)
    """Stop once the bound is within this share of the rate reached."""
    time_limit_s: float = Field(60.0, gt=0)
    """Wall time per instance."""

    def form_of(self, problem: Any) -> Normalised:
        """This and the next two are all that differs for a network."""
        return next(normalised_forms(problem))

    def without_groups(self, problem: Any) -> Allocation:
        return Allocation.cellular_only(problem)

    def searched(self, problem: Any, effort: float) -> Allocation:
        return Search(effort=effort, seed=0)(problem)

    def __call__(self, instance: Instance) -> Certified:
        if instance.utility.rate_model != "shannon":
            raise InputError("optimal proves its bound for rate_model 'shannon' only; use search")
        start = self.without_groups(instance)
        bounds, cells = (np.zeros(len(start)), np.zeros(len(start), bool)), len(start) // len(instance)
        result = Certified(start.channel, start.group_power_w, start.cu_power_w, *bounds)
        for b in range(len(instance)):
            proof, rows = (
                _Proof(self, instance[b].copy(), Budget(self.time_limit_s)),
                np.s_[b * cells : (b + 1) * cells],
            )
            try:
                proof.run()
                cause = "what is left needs the slack of a threshold, or a power below the range of an action"
            except Spent as spent:
                cause = str(spent)
            for name in ("channel", "group_power_w", "cu_power_w"):
                getattr(result, name)[rows] = getattr(proof.allocation, name)
            result.upper_bound_bps[rows], result.gap_closed[rows] = proof.upper_bps, proof.closed
            if instance.csi_mask is not None and not instance.csi_mask[b].all():
                result.upper_bound_bps[rows], result.gap_closed[rows] = math.inf, False
            elif not proof.closed:
                log.warning(
                    "optimal: the gap of instance %d is open: it reached %.6g bit/s, and the bound is %.6g bit/s (%s)",
                    *(b, proof.lower_bps, proof.upper_bps, cause),
                )
        return result

    def best_powers(self, instance: Instance, channel: np.ndarray) -> Certified:
        """The optimum when each group may only take its place in `channel` [B, G], or stay off."""
        channel = checked(replace(Allocation.cellular_only(instance), channel=channel), instance).channel
        confined = instance.copy()
        confined.gains[:, :, 1:] *= (channel[:, None] == np.arange(instance.size.channels)[:, None])[..., None]
        return self(confined)


class _Proof:
    """The best allocation and the best bound so far, for a batch of one. Rates are per cell."""

    def __init__(self, solver: Optimal, instance: Instance, budget: Budget) -> None:
        self._solver, self._instance, self._gap, self._budget = solver, instance, solver.gap, budget
        self._form = form = solver.form_of(instance)
        self._bps_per_nat = rescale_weights(form) * instance.limits.bandwidth_hz / math.log(2) / form.protected
        self._cus_alone, self._groups_alone = rates_alone(form)
        self.allocation = solver.without_groups(instance)
        self.lower_bps, self.upper_bps = float(score(instance, self.allocation).qos_rate_bps.mean()), math.inf
        self._bound(self._cus_alone + self._groups_alone.sum())

    @property
    def closed(self) -> bool:
        return self.upper_bps <= (1 + self._gap) * self.lower_bps

    def run(self) -> None:
        self._search()
        groups, most = self._groups_alone.size, MOST_LINKS - self._form.protected
        for count in dict.fromkeys(math.ceil(groups / min(size, most)) for size in _BLOCK_SIZES if most > 0):
            if self.closed:
                return
            self._budget.check()
            self._solve_in(split_groups(self._form, count))
        if groups > most:
            raise Spent(f"a proof takes at most {max(most, 0)} groups")

    def _search(self) -> None:
        """`search` at rising efforts up to its default, while the next one promises to fit in half the time left."""
        for effort in (0, _EFFORT_STEP**-2, _EFFORT_STEP**-1, 1):
            before = self._budget.seconds_left()
            self._offer(self._solver.searched(self._instance, effort))
            left = self._budget.seconds_left()
            if _EFFORT_STEP * (before - left) > left / 2:
                return

    def _solve_in(self, blocks: list[np.ndarray]) -> None:
        whole = len(blocks) == 1
        shares = [block.size / self._groups_alone.size for block in blocks]
        bounds = [
            s * self._cus_alone + self._groups_alone[block].sum() for s, block in zip(shares, blocks, strict=True)
        ]
        rate = max(self.lower_bps, 1e-4 * self.upper_bps) / self._bps_per_nat
        for n, (share, block) in enumerate(zip(shares, blocks, strict=True)):
            tolerance = share * rate * (self._gap - 2 * (OVERDRIVE - 1) * (1 + self._gap) if whole else _BLOCK_GAP)
            table = Table(self._form, block, share, tolerance, self._budget)
            packing = Packing(table, self.lower_bps / self._bps_per_nat if whole else 0.0, tolerance)
            try:
                packing.solve()
            finally:
                bounds[n] = min(bounds[n], packing.upper)
                self._bound(sum(bounds))
                self._offer(self._allocation_of(packing))

    def _allocation_of(self, packing: Packing) -> Allocation:
        table, allocation = packing.table, self._solver.without_groups(self._instance)
        for n in packing.chosen:
            put_channel(allocation, 0, self._form, table.channel[n], table.trees[n].members, table.trees[n].power)
        return allocation

    def _bound(self, rate: float) -> None:
        self.upper_bps = min(self.upper_bps, rate * self._bps_per_nat * OVERDRIVE)

    def _offer(self, allocation: Allocation) -> None:
        outcome = score(self._instance, allocation)
        if not outcome.violations.any() and outcome.qos_rate_bps.mean() > self.lower_bps:
            self.allocation, self.lower_bps = allocation, float(outcome.qos_rate_bps.mean())
