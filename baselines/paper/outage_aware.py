"""Algorithm 2: outage-aware channel allocation (Section IV-B)."""

import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from d2d_gym.allocation import OFF
from d2d_gym.errors import InputError
from d2d_gym.instance import Instance, Limits
from d2d_gym.scenario import Decibels
from d2d_gym.support.compiled import kernel
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated

from .outage import conditional_outage, poisson_outage
from .stim import interference_budget_w
from .throughput_gain import throughput_gain

FALLBACK_SIR_DB = 5.0
"""The outage target of groups that have no SINR threshold."""
_FORMS = ("conditional", "dominant", "poisson")
_DOMINANT, _POISSON = _FORMS.index("dominant"), _FORMS.index("poisson")


class _Model(NamedTuple):
    """How outage is reckoned."""

    form: int
    target_sir: float
    power_ratio: float
    exponent: float
    gain_at_1_m: float
    cell_area_m2: float


@kernel
def _lemma_outage(h: np.ndarray, receivers: np.ndarray, load: int, g: int, model: _Model) -> float:
    """Eq. (10), with the channel's CU and its other groups spread over the cell.

    An instance holds no positions, so d is the distance at which path loss alone gives the group's worst own gain.
    """
    first = 1 + g * ((h.shape[1] - 1) // receivers.size)
    own = math.inf
    for rx in range(first, first + receivers[g]):
        own = min(own, h[1 + g, rx])
    distance_m, each = (model.gain_at_1_m / own) ** (1 / model.exponent), 1 / model.cell_area_m2
    return poisson_outage(model.target_sir, distance_m, model.exponent, each, (load - 1) * each, model.power_ratio)


@kernel
def _outage(h: np.ndarray, receivers: np.ndarray, members: np.ndarray, g: int, model: _Model) -> float:
    if model.form == _POISSON:
        return _lemma_outage(h, receivers, members.size, g, model)
    return conditional_outage(h, receivers, members, g, model.target_sir, model.power_ratio, model.form == _DOMINANT)


@kernel
def _least_outages(gains: np.ndarray, receivers: np.ndarray, model: _Model) -> np.ndarray:
    """[B, G]: each group's outage alone with the CU that suits it best."""
    least = np.full(receivers.shape, 1.0)
    alone = np.empty(1, np.int64)
    for b in range(len(gains)):
        counts = receivers[b]
        for k in range(gains.shape[1]):
            h = gains[b, k]
            for g in range(counts.size):
                alone[0] = g
                least[b, g] = min(least[b, g], _outage(h, counts, alone, g, model))
    return least


@kernel
def _admit(
    gains: np.ndarray,
    receivers: np.ndarray,
    limits: Limits,
    order: np.ndarray,
    barred: np.ndarray,
    model: _Model,
    max_outage: float,
    objective: int,
    priority: int,
) -> np.ndarray:
    channels = gains.shape[1]
    channel = np.full(receivers.shape, OFF)
    members = np.empty((channels, receivers.shape[1]), np.int64)
    for b in range(len(gains)):
        counts, load, to_bs = receivers[b], np.zeros(channels, np.int64), np.zeros(channels)
        for g in order[b]:
            best, best_cost = OFF, math.inf
            for k in range(channels):
                h, size = gains[b, k], load[k] + 1
                if barred[b, k, g] or size > limits.max_groups_per_channel:
                    continue
                at_bs_w = limits.group_max_power_w / size * (to_bs[k] + h[1 + g, 0])  # line 11
                if at_bs_w > interference_budget_w(h, limits):  # line 12
                    continue
                members[k, size - 1] = g
                trial = members[k, :size]
                own = largest = total = _outage(h, counts, trial, g, model)
                for m in range(size - 1):
                    if largest < max_outage:
                        outage = _outage(h, counts, trial, trial[m], model)
                        largest, total = max(largest, outage), total + outage
                if objective == 1:
                    # Every other channel leaves the priority group's outage as it is, so its own comes last.
                    cost = own + (1.0 if priority != OFF and channel[b, priority] == k else 0.0)
                else:
                    cost = largest if objective == 2 else total
                if largest < max_outage and cost < best_cost:  # lines 5 and 9
                    best, best_cost = k, cost
            if best != OFF:
                channel[b, g] = best
                load[best] += 1
                to_bs[best] += gains[b, best, 1 + g, 0]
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
    """γ° of eq. (10). None takes the groups' SINR threshold."""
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
        gains, receivers, limits = instance.gains, instance.receivers, instance.limits
        usual_sir = limits.group_min_sinr or db_to_ratio(FALLBACK_SIR_DB)
        model = _Model(
            _FORMS.index(self.outage),
            usual_sir if self.target_sir_db is None else db_to_ratio(self.target_sir_db),
            limits.cu_max_power_w / limits.group_max_power_w,
            self.path_loss_exponent,
            db_to_ratio(-self.path_loss_constant_db),
            math.pi * self.cell_radius_m**2,
        )
        least = _least_outages(gains, receivers, model)
        priority = OFF if self.priority_group is None else self.priority_group
        if priority >= least.shape[1]:
            raise InputError(f"priority_group {priority} does not exist; choose from 0 to {least.shape[1] - 1}")
        if priority != OFF:
            least[:, priority] = -1
        order = least.argsort(axis=1, kind="stable")  # line 3
        barred = np.zeros(instance.group_to_bs.shape, bool)
        if self.positive_gain_only:
            barred = throughput_gain(instance) <= 0
        return _admit(gains, receivers, limits, order, barred, model, self.max_outage, self.objective, priority)
