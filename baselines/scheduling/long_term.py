"""Policies for long-term rates. Each sets the weights of a block from the rates so far, for another policy to serve."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from d2d_gym.demand.settings import LONG_TERM_FAIRNESS
from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.limits import MAX_WEIGHT
from d2d_gym.problem.mean_rates import MeanRates
from d2d_gym.tasks.needs import Need, needs_of
from d2d_gym.tasks.settings import PACKETS_ON_TIME, QOS_RATE, WEIGHTED_RATE, TaskSettings

from ..backoffs import Backoffs
from ..catalogue import make_policy, reference_class
from ..margins import Margins
from ..policy_names import parse, resolve
from ..reference import MARGINS, Reference
from .textbook import ProportionalFairQueues

_SEARCH = "search"
_WITHOUT_WEIGHTS = {Need.MESSAGES, Need.SENSING, Need.LOCAL_OBSERVATION, Need.QUEUES, Need.PAYLOADS}
"""A policy with one of these needs is not given an instance with full buffers."""


class Reweighting(Reference):
    policy: str = _SEARCH
    """The policy that maximises the weighted rate of each block, as `--policy` names it."""
    effort: float | None = Field(None, ge=0, le=1e6)
    seed: int | None = Field(None, ge=0)
    """Both are options of that policy, as they are of `search`. None leaves its own."""

    @abstractmethod
    def factors(self, rates: MeanRates, bandwidth_hz: float) -> np.ndarray:
        """[B, C+G]: what each link's weight is multiplied by in this block."""

    @property
    def _passed_on(self) -> dict[str, Any]:
        return self.model_dump(include={"effort", "seed"}, exclude_none=True)

    @classmethod
    def is_tuned(cls, options: Mapping[str, Any]) -> bool:
        """It is tuned in the place of a policy that takes margins, and has none."""
        kind, name, _, given = parse(str(options.get("policy", _SEARCH)))
        return kind == "reference" and Margins in reference_class(name).wrappers and not given.keys() & {*MARGINS}

    @classmethod
    def stand_in(cls, options: Mapping[str, Any], settings: TaskSettings) -> tuple[type[Reference], dict[str, Any]]:
        is_search = options.get("policy", _SEARCH) == _SEARCH
        return super().stand_in(options, settings) if is_search else (cls, dict(options))

    def scheme(self) -> Scheme:
        return _Reweighted(self, self._inner())

    def _inner(self) -> Callable[[Any], Allocation]:
        kind, name, _, options = parse(self.policy)
        for key in options.keys() & Backoffs.model_fields:
            raise InputError(f"back-offs are chosen last, so give {key} beside policy, and not inside it")
        if kind == "reference":
            inner = make_policy(name, **self._passed_on | options)
        elif self._passed_on:
            raise InputError(f"effort and seed are options of reference policies, which {self.policy} is not")
        else:
            inner = resolve(self.policy)
        if not callable(inner):
            raise InputError(f"{self.policy} reads observations, so it cannot be given weights")
        inner = inner if isinstance(inner, Policy) else Policy(inner)
        if _WITHOUT_WEIGHTS & {*inner.needs} or WEIGHTED_RATE not in (inner._optimises or [WEIGHTED_RATE]):
            raise InputError(f"{self.policy} does not maximise a weighted rate; give policy=search or pretrained")
        return inner.allocate


@dataclass(frozen=True)
class _Reweighted(Scheme):
    rate_chooser = Reweighting.rate_chooser

    rule: Reweighting
    inner: Callable[[Any], Allocation]

    @property
    def needs(self) -> tuple[Need, ...]:  # type: ignore[override]
        return *self.rule.needs, *needs_of(self.inner)

    @property
    def optimises(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.rule.optimises

    def __call__(self, instance: Instance) -> Allocation:
        if instance.queues is not None and isinstance(self.rule, ProportionalFair):
            return self.rule.on_queues(instance)
        if instance.mean_rates is None:
            raise InputError(f"this policy needs {self.rule.needs[0].value}")
        factors = self.rule.factors(instance.mean_rates, instance.limits.bandwidth_hz)
        cus, groups = np.hsplit(factors, [instance.size.channels])
        utility = instance.utility._replace(
            cu_weight=np.minimum(instance.utility.cu_weight * cus, MAX_WEIGHT),
            group_weight=np.minimum(instance.utility.group_weight * groups, MAX_WEIGHT),
        )
        chosen = self.inner(replace(instance, utility=utility))
        return Allocation(chosen.channel, chosen.group_power_w, chosen.cu_power_w)

    def for_task(self, settings: TaskSettings) -> Scheme:
        """The inner policy plays whole cells for their weighted rate, whoever acts in the task and to whatever end."""
        if not isinstance(self.inner, Scheme):
            return self
        return replace(self, inner=self.inner.for_task(settings.with_controller(objective=QOS_RATE)))


class Dual(Reweighting):
    """Dual ascent: a group weighs 1 plus a multiplier, which grows while it is short of its rate."""

    needs = (Need.OWED_RATES,)

    step: float = Field(0.5, ge=0, le=1e6)
    """How much a multiplier grows in a block in which its group earns nothing."""
    max_multiplier: float = Field(5.0, ge=0, le=1e6)
    """Some groups cannot have their rate at any price, and would otherwise take the channels from all others."""
    first_multiplier: float = Field(2.0, ge=0, le=1e6)
    """A multiplier is above this only while its group is behind, so a group that needs less ends ahead."""

    def factors(self, rates: MeanRates, bandwidth_hz: float) -> np.ndarray:
        """The steps add up to the arrears, so the multipliers need no memory. A group that has all it is owed has 0."""
        multipliers = np.clip(self.first_multiplier + self.step * rates.blocks_behind, 0, self.max_multiplier)
        factors = np.ones_like(rates.sum_bps)
        factors[:, -multipliers.shape[1] :] += multipliers * (rates.needed_bps > 0)
        return factors


class ProportionalFair(Reweighting):
    """Kelly (1997), and Viswanath, Tse and Laroia (2002): a link weighs one over its mean rate so far."""

    needs = (Need.RATES_SO_FAR,)
    optimises = (LONG_TERM_FAIRNESS, PACKETS_ON_TIME)

    prior_bits_per_hz: float = Field(5.0, gt=0, le=1e6)
    """Each mean starts from one block at this rate, which keeps the weight of a link that has had nothing finite."""

    def factors(self, rates: MeanRates, bandwidth_hz: float) -> np.ndarray:
        weights = 1 / (rates.sum_bps + self.prior_bits_per_hz * bandwidth_hz)
        return weights / np.median(weights, axis=1, keepdims=True)

    def on_queues(self, instance: Instance) -> Allocation:
        self.refuse_changed(("policy", "prior_bits_per_hz"), "has no effect with traffic")
        return ProportionalFairQueues(**self._passed_on)(instance)
