"""The paper's schemes: a channel allocation (Section IV), then a power allocation (Section V).

A channel allocation has `assign(instance)`, which gives each group's channel as [B, G] int64. A power allocation has
`set_powers(instance, channel)`, and may switch groups off to meet QoS.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from d2d_gym.errors import unknown
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.settings import TaskSettings

from .paper.corners import Corners
from .paper.interference_aware import InterferenceAware
from .paper.matching import Matching
from .paper.outage_aware import OutageAware
from .paper.simple import Greedy, Random
from .paper.single_group import SingleGroup
from .paper.stim import Stim
from .power.sca import Sca
from .power.settling import FixedPoint
from .power.wmmse import Wmmse
from .reference import IGNORES_WEIGHTS, OptionRange, Reference

CHANNEL_ALLOCATIONS: dict[str, type[Validated]] = {
    "interference-aware": InterferenceAware,
    "outage-aware": OutageAware,
    "matching": Matching,
    "greedy": Greedy,
    "random": Random,
}
POWER_ALLOCATIONS: dict[str, type[Validated]] = {
    "stim": Stim,
    "single-group": SingleGroup,
    "corners": Corners,
    "sca": Sca,
    "wmmse": Wmmse,
    "fixed-point": FixedPoint,
}
_WITH_PAYLOADS = {
    "min_gain_ratio_db": OptionRange(5, -20, 20, 0.5),
    "group_rate_weight": OptionRange(4, 1, 100),
    "max_outage": OptionRange(4, 1, 20, 20),
}
"""The options that are tuned where groups want a payload and no more, for which the paper's values were not chosen."""


class _InTwoSteps(Reference):
    """A scheme that inherits a power allocation and a channel allocation, with the options of both."""

    optimises = IGNORES_WEIGHTS

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        if not settings.payload_bytes or settings.instances is not None:
            return {}
        return {key: values for key, values in _WITH_PAYLOADS.items() if key in cls.model_fields}

    def __call__(self: Any, instance: Instance) -> Allocation:
        return self.set_powers(instance, self.assign(instance))


class Bipartite(SingleGroup, Matching, _InTwoSteps):
    """One group per channel, at the pair's best powers. With that limit and no weight or cap, it is optimal."""


class CornerSearch(Corners, InterferenceAware, _InTwoSteps):
    """Algorithm 1 with at most two groups per channel, then corner search."""

    def assign(self, instance: Instance) -> np.ndarray:
        limits = instance.limits._replace(max_groups_per_channel=min(2, instance.limits.max_groups_per_channel))
        return super().assign(replace(instance, limits=limits))


class IaStim(Stim, InterferenceAware, _InTwoSteps):
    """Algorithm 1, then STIM."""


class OaStim(Stim, OutageAware, _InTwoSteps):
    """Algorithm 2, then STIM."""


def _step(kind: str, name: str, table: dict[str, type[Validated]]) -> type[Validated]:
    if name not in table:
        raise unknown(kind, name, table)
    return table[name]


class TwoStep(Reference):
    """Any channel allocation with any power allocation. Every other keyword goes to the step that has that option."""

    optimises = IGNORES_WEIGHTS

    channels: str = "interference-aware"
    powers: str = "stim"
    _steps: list[Any] = PrivateAttr()

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**{key: values.pop(key) for key in TwoStep.model_fields if key in values})
        steps = (
            _step("channel allocation", self.channels, CHANNEL_ALLOCATIONS),
            _step("power allocation", self.powers, POWER_ALLOCATIONS),
        )
        known = [*TwoStep.model_fields, *(key for step in steps for key in step.model_fields)]
        for key in values:
            if key not in known:
                raise unknown("setting", key, known)
        self._steps = [step(**{key: values[key] for key in values if key in step.model_fields}) for step in steps]

    def __call__(self, instance: Instance) -> Allocation:
        channel_allocation, power_allocation = self._steps
        return power_allocation.set_powers(instance, channel_allocation.assign(instance))
