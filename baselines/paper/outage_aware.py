"""Algorithm 2: outage-aware channel allocation (Section IV-B)."""

import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.channel import BS, Channel, Problem, channel_of, problem_of, receivers_of
from d2d_gym.problem.instance import Instance
from d2d_gym.radio.scenario import Decibels
from d2d_gym.support.compiled import inlined, kernel, lean
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated

from .outage import conditional_outage, poisson_outage
from .stim import interference_budget_w
from .throughput_gain import throughput_gain

FALLBACK_SIR_DB = 5.0
"""The outage target of groups that have no SINR threshold."""
_FALLBACK_SIR = db_to_ratio(FALLBACK_SIR_DB)
_FORMS = ("conditional", "dominant", "poisson")
_DOMINANT, _POISSON = _FORMS.index("dominant"), _FORMS.index("poisson")


class _Model(NamedTuple):
    """How outage is reckoned."""

    form: int
    target_sir: float
    """0 stands for each group's own threshold."""
    exponent: float
    gain_at_1_m: float
    cell_area_m2: float


class _Rule(NamedTuple):
    """How a channel is chosen."""

    max_outage: float
    objective: int
    priority_group: int


@lean
def _lemma_outage(h: Channel, load: int, g: int, target_sir: float, model: _Model) -> float:
    """Eq. (10), with the channel's CU and its other groups spread over the cell, the latter at this group's power.

    An instance holds no positions, so d is the distance at which path loss alone gives the group's worst own gain.
    """
    own = math.inf
    for rx in receivers_of(h, g):
        own = min(own, h.from_group[g, rx])
    distance_m, each = (model.gain_at_1_m / own) ** (1 / model.exponent), 1 / model.cell_area_m2
    power_ratio = h.cu.max_power_w / h.group[g].max_power_w
    return poisson_outage(target_sir, distance_m, model.exponent, each, (load - 1) * each, power_ratio)


@inlined
def _outage(h: Channel, members: np.ndarray, g: int, model: _Model) -> float:
    target_sir = model.target_sir or h.group[g].min_sinr or _FALLBACK_SIR
    if model.form == _POISSON:
        return _lemma_outage(h, members.size, g, target_sir, model)
    return conditional_outage(h, members, g, target_sir, model.form == _DOMINANT)


@kernel
def _least_outages(problem: Problem, model: _Model) -> np.ndarray:
    """[B, G]: each group's outage alone with the CU that suits it best."""
    least, alone = np.full(problem.receivers.shape, 1.0), np.empty(1, np.int64)
    for b in range(len(least)):
        for k in range(problem.gains.shape[1]):
            h = channel_of(problem, b, k)
            for g in range(h.group.size):
                alone[0] = g
                least[b, g] = min(least[b, g], _outage(h, alone, g, model))
    return least


@inlined
def _cost_of_joining(h: Channel, members: np.ndarray, model: _Model, rule: _Rule) -> float:
    """The objective when the last of `members` joins the others; infinite if the channel does not admit it."""
    at_bs_w, disturbs_priority = 0.0, False
    for g in members:
        at_bs_w += h.group[g].max_power_w / members.size * h.from_group[g, BS]  # line 11
        disturbs_priority |= g == rule.priority_group != members[-1]
    if members.size > h.most_groups or at_bs_w > interference_budget_w(h):  # line 12
        return math.inf
    own = largest = total = _outage(h, members, members[-1], model)
    for g in members[:-1]:
        if largest < rule.max_outage:
            outage = _outage(h, members, g, model)
            largest, total = max(largest, outage), total + outage
    if not largest < rule.max_outage:  # line 5
        return math.inf
    if rule.objective == 1:  # every other channel leaves the priority group's outage as it is, so its own comes last
        return own + disturbs_priority
    return largest if rule.objective == 2 else total


@inlined
def _best_channel(
    problem: Problem,
    b: int,
    g: int,
    members: np.ndarray,
    load: np.ndarray,
    barred: np.ndarray,
    model: _Model,
    rule: _Rule,
) -> int:
    """Line 9. Channel k has the first `load[k]` groups of `members[k]`."""
    best, best_cost = OFF, math.inf
    for k in range(load.size):
        if not barred[b, k, g]:
            members[k, load[k]] = g
            cost = _cost_of_joining(channel_of(problem, b, k), members[k, : load[k] + 1], model, rule)
            if cost < best_cost:
                best, best_cost = k, cost
    return best


@kernel
def _admit(problem: Problem, order: np.ndarray, barred: np.ndarray, model: _Model, rule: _Rule) -> np.ndarray:
    channel, members = np.full(order.shape, OFF), np.empty(barred.shape[1:], np.int64)
    for b in range(len(order)):
        load = np.zeros(len(members), np.int64)
        for g in order[b]:
            k = channel[b, g] = _best_channel(problem, b, g, members, load, barred, model, rule)
            if k != OFF:
                load[k] += 1
    return channel


class OutageAware(Validated):
    """By rising outage, each group takes the channel that is best by the objective among those that admit it.

    A channel admits a group if every member's outage stays below Θ and the CU bears them all at P^max / G_k.
    """

    objective: Literal[1, 2, 3] = 3
    """What a choice minimises: one group's outage (1), the channel's largest (2), or the channel's sum (3)."""
    priority_group: Annotated[int, Field(ge=0)] | None = None
    """The group that objective 1 protects. With None, each group minimises its own outage."""
    max_outage: float = Field(0.1, gt=0, le=1)
    """Θ."""
    outage: Literal["conditional", "dominant", "poisson"] = "conditional"
    positive_gain_only: bool = False
    """Also ask for ΔR > 0, which Algorithm 3 does on line 9 and Algorithm 2 does not."""
    target_sir_db: Decibels | None = None
    """γ° of eq. (10). None takes each group's SINR threshold."""
    path_loss_exponent: float = Field(3.6, gt=2, le=10)
    """This and the next two are what the "poisson" form assumes of the cell."""
    path_loss_constant_db: Decibels = 15.3
    cell_radius_m: float = Field(500.0, ge=1, le=1e6)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.priority_group is not None and self.objective != 1:
            raise InputError("priority_group applies to objective 1 only; set objective to 1")
        return self

    def assign(self, instance: Instance) -> np.ndarray:
        problem = problem_of(instance)
        model = _Model(
            _FORMS.index(self.outage),
            0.0 if self.target_sir_db is None else db_to_ratio(self.target_sir_db),
            self.path_loss_exponent,
            db_to_ratio(-self.path_loss_constant_db),
            math.pi * self.cell_radius_m**2,
        )
        least = _least_outages(problem, model)
        priority = OFF if self.priority_group is None else self.priority_group
        if priority >= least.shape[1]:
            raise InputError(f"priority_group {priority} does not exist; choose from 0 to {least.shape[1] - 1}")
        if priority != OFF:
            least[:, priority] = -1
        order = least.argsort(axis=1, kind="stable")  # line 3
        barred = np.zeros(instance.group_to_bs.shape, bool)
        if self.positive_gain_only:
            barred = throughput_gain(instance) <= 0
        return _admit(problem, order, barred, model, _Rule(self.max_outage, self.objective, priority))
