"""`search` for energy efficiency and proportional fairness, which goes on from the allocation for the QoS rate."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from d2d_gym.demand.part import block_value
from d2d_gym.demand.settings import PROPORTIONAL_FAIRNESS
from d2d_gym.problem.allocation import MIN_SHARE, OFF, Allocation, joined_allocations
from d2d_gym.problem.channel import open_channels, problem_of
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import normalised_forms
from d2d_gym.problem.outcome import score_trusted
from d2d_gym.problem.targets import scratch_for
from d2d_gym.support.streams import first_state
from d2d_gym.support.units import dbm_to_w
from d2d_gym.tasks.settings import TaskSettings

from ..power.fixed_point import workspace
from ..power.links import rescale_weights
from ..power.members import Members, read_lists
from ..power.net_value import Valuation
from ..power.settling import as_lists
from .annealing import leading_weight
from .net_annealing import anneal_net_value


class _Stage(NamedTuple):
    """A part of a run: its moves of groups and its variations of powers, as shares of the run's moves."""

    moves: float
    variations: float
    hot: float = 1e-9
    cold: float = 1e-9
    """By default nothing worse is accepted."""


_ANNEALING = _Stage(0.5, 0, 2.5, 0.2)
"""It takes rates as smooth, also where they come in steps."""
_ON_STEPS = _Stage(0.1, 0.3, 0.3, 0.03)
_POLISHING = _Stage(0.01, 0.05)
_DESCENT = _Stage(2, 2)
"""Its shares are of the pairs of a channel and a link."""
_MOST_DESCENTS = 20
_LEAST_RISE = 1e-3


@dataclass(frozen=True)
class Objective:
    """A task's objective of one block."""

    name: str
    circuit_w: float
    sure_thresholds: tuple[float, ...]
    """A CU that is shown as unservable at one of these is so in truth. With a margin or inexact gains it may not be."""

    @classmethod
    def of(cls, settings: TaskSettings) -> Self:
        thresholds = np.unique(settings.blocks_from.limits.cu_min_sinr) if settings.knows_interference else ()
        return cls(settings.objective, dbm_to_w(settings.circuit_power_dbm), tuple(thresholds))

    def value(self, instance: Instance, allocation: Allocation) -> np.ndarray:
        return block_value(self.name, self.circuit_w, instance, allocation, score_trusted(instance, allocation))

    def improved(self, instance: Instance, allocation: Allocation, runs: int, moves: int, seed: int) -> Allocation:
        """`allocation`, which meets QoS, after that many runs of so many moves each. It is never made worse."""
        ascents = (_Ascent(self, instance[b], allocation[b], seed) for b in range(len(instance)))
        return joined_allocations([ascent.best_after(runs, moves) for ascent in ascents])


class _Ascent:
    """The best allocation so far, for a batch of one.

    For energy efficiency, a watt costs the best efficiency so far. Whatever then has a higher net value has a higher
    efficiency, which is Dinkelbach's method.
    """

    def __init__(self, objective: Objective, instance: Instance, start: Allocation, seed: int) -> None:
        self._objective, self._instance = objective, instance
        self._random_state = first_state(seed)
        self._best = start
        self._value = float(objective.value(instance, start)[0])
        self._form = form = next(normalised_forms(instance))
        channels, groups, _ = instance.size
        fair = objective.name == PROPORTIONAL_FAIRNESS
        unit = rescale_weights(form)
        weight = _by_channel(*np.hsplit(problem_of(instance).links["weight"] / unit, [channels]))
        factor = _by_channel(np.ones((1, channels)), instance.rate_weights()[0])
        if fair:  # a factor on a rate is inside the logarithm, and so is no weight
            form.weight[:] = weight * (factor > 0)
            weight /= rescale_weights(form)
        stepped = instance.utility.rate_model == "cqi"
        self._terms = Valuation(
            workspace(form), scratch_for(form), weight, factor, np.zeros_like(weight), fair, stepped
        )
        self._heat = leading_weight(form)
        self._odds = np.cumsum(np.ones((groups, 1 + channels)))
        self._price_per_value = np.zeros_like(weight)
        """[C, N]: what a watt costs each link, over the best value so far."""
        if not fair:
            draws_power = _by_channel(instance.has_cu, np.ones(groups))
            self._price_per_value = draws_power / (unit * instance.limits.bandwidth_hz)
            unservable = ~open_channels(instance) & np.isin(instance.limits.cu_min_sinr, objective.sure_thresholds)
            self._offer(replace(start, cu_power_w=start.cu_power_w * np.where(unservable, MIN_SHARE, 1.0)))

    def best_after(self, runs: int, moves: int) -> Allocation:
        """Each run starts from the best allocation so far, and so at the latest price."""
        self._descend()
        for _ in range(runs if moves else 0):
            lists = self._anneal(self._terms._replace(stepped=False), self._best_lists(), _ANNEALING, moves)
            self._anneal(self._terms, lists, _ON_STEPS if self._terms.stepped else _POLISHING, moves)
            self._descend()
        return self._best

    def _descend(self) -> None:
        """Take only changes that help, in short stages, until the value and with it the price of power stand still."""
        for _ in range(_MOST_DESCENTS):
            before = self._value
            self._anneal(self._terms, self._best_lists(), _DESCENT, self._form.weight.size)
            if self._value <= before * (1 + _LEAST_RISE):
                break

    def _best_lists(self) -> Members:
        share = _by_channel(self._best.cu_power_w, self._best.group_power_w) / self._form.max_power_w
        return as_lists(self._form, np.where(self._best.on, self._best.channel, OFF)[0], share)

    def _anneal(self, terms: Valuation, lists: Members, stage: _Stage, moves: int) -> Members:
        """The best lists of a stage at the present price of power, which are kept if they are the best so far."""
        per_watt = self._price_per_value * self._value
        terms.fixed_cost[:] = per_watt * self._objective.circuit_w
        terms.work.tariff[:] = per_watt * self._form.max_power_w * math.log(2)
        turns = round(stage.moves * moves), round(stage.variations * moves)
        lists = anneal_net_value(
            terms, lists, self._odds, *turns, stage.hot * self._heat, stage.cold, self._random_state
        )
        found = Allocation.cellular_only(self._instance)
        read_lists(self._form, lists, found.channel[0], found.group_power_w[0], found.cu_power_w[0])
        self._offer(found)
        return lists

    def _offer(self, rival: Allocation) -> None:
        value = float(self._objective.value(self._instance, rival)[0])
        if value > self._value:
            self._best, self._value = rival, value


def _by_channel(of_cus: np.ndarray, of_groups: np.ndarray) -> np.ndarray:
    """[C, N], as the normalised form has its terms, from the CUs' [1, C] and the groups' [G], [1, G] or [C, G]."""
    out = np.empty((of_cus.size, 1 + of_groups.shape[-1]))
    out[:, 0], out[:, 1:] = of_cus[0], of_groups
    return out
