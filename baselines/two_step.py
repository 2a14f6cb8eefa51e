"""The paper's schemes: a channel allocation (Section IV), then a power allocation (Section V).

A channel allocation has `assign(instance)`, which gives each group's channel as [B, G] int64. A power allocation is
called with the instance and those channels, and may switch groups off to meet QoS.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from pydantic import PrivateAttr

from d2d_gym.errors import unknown
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.support.validated import Validated

from .paper.corners import corners
from .paper.interference_aware import InterferenceAware
from .paper.matching import Matching
from .paper.outage_aware import OutageAware
from .paper.single_group import single_group
from .paper.stim import stim
from .reference import IGNORES_WEIGHTS, Reference

CHANNEL_ALLOCATIONS = {
    "interference-aware": "paper.interference_aware:InterferenceAware",
    "outage-aware": "paper.outage_aware:OutageAware",
    "matching": "paper.matching:Matching",
    "greedy": "paper.simple:Greedy",
    "random": "paper.simple:Random",
}
POWER_ALLOCATIONS = {
    "stim": "paper.stim:Stim",
    "single-group": "paper.single_group:SingleGroup",
    "corners": "paper.corners:Corners",
    "sca": "power.sca:Sca",
    "wmmse": "power.wmmse:Wmmse",
    "fixed-point": "power.settling:FixedPoint",
}


class Bipartite(Matching, Reference):
    """One group per channel, at the pair's best powers. With that limit and no weight or cap, it is optimal."""

    optimises = IGNORES_WEIGHTS

    def __call__(self, instance: Instance) -> Allocation:
        return single_group(instance, self.assign(instance))


class CornerSearch(InterferenceAware, Reference):
    """Algorithm 1 with at most two groups per channel, then corner search."""

    optimises = IGNORES_WEIGHTS

    def __call__(self, instance: Instance) -> Allocation:
        limits = instance.limits._replace(max_groups_per_channel=min(2, instance.limits.max_groups_per_channel))
        return corners(instance, self.assign(replace(instance, limits=limits)))


class IaStim(InterferenceAware, Reference):
    """Algorithm 1, then STIM."""

    optimises = IGNORES_WEIGHTS

    literal: bool = False
    """As in `Stim`."""

    def __call__(self, instance: Instance) -> Allocation:
        return stim(instance, self.assign(instance), self.literal)


class OaStim(OutageAware, Reference):
    """Algorithm 2, then STIM."""

    optimises = IGNORES_WEIGHTS

    literal: bool = False
    """As in `Stim`."""

    def __call__(self, instance: Instance) -> Allocation:
        return stim(instance, self.assign(instance), self.literal)


def _load(kind: str, name: object, table: dict[str, str]) -> type[Validated]:
    if not isinstance(name, str) or name not in table:
        raise unknown(kind, name, table)
    module, _, attribute = table[name].partition(":")
    return getattr(import_module(f".{module}", __package__), attribute)


class TwoStep(Reference):
    """Any channel allocation with any power allocation. Every other keyword goes to the step that has that option."""

    optimises = IGNORES_WEIGHTS

    channels: str = "interference-aware"
    powers: str = "stim"
    _steps: list[Any] = PrivateAttr()

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**{key: values.pop(key) for key in TwoStep.model_fields if key in values})
        steps = (
            _load("channel allocation", self.channels, CHANNEL_ALLOCATIONS),
            _load("power allocation", self.powers, POWER_ALLOCATIONS),
        )
        known = [*TwoStep.model_fields, *(key for step in steps for key in step.model_fields)]
        for key in values:
            if key not in known:
                raise unknown("setting", key, known)
        self._steps = [step(**{key: values[key] for key in values if key in step.model_fields}) for step in steps]

    def __call__(self, instance: Instance) -> Allocation:
        channel_allocation, power_allocation = self._steps
        return power_allocation(instance, channel_allocation.assign(instance))
