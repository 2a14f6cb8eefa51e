"""How a reference policy hedges when the gains that it sees are not the true ones."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from d2d_gym.envs.policy import TaskDependent
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation, Allocator
from d2d_gym.problem.instance import Instance
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.settings import TaskSettings

from .stale.prediction import fitted_weights, predicted


class Margins(Validated):
    cu_margin_db: float = Field(0.0, ge=0, le=100)
    group_margin_db: float = Field(0.0, ge=0, le=100)
    """It aims this far above the thresholds."""
    smoothing: float = Field(0.0, ge=0, le=1)
    """It draws each group's gains this far toward their mean over the channels, since a deep fade may have passed."""
    predictor: Literal["none", "linear"] | Annotated[tuple[float, ...], Field(min_length=1)] = "none"
    """Before that, it predicts the gains with these weights of the latest estimates. `linear` fits them to the task."""

    def around(self, allocate: Allocator) -> Allocator:
        if self.predictor == "linear":
            return _AwaitingWeights(allocate, self)
        return allocate if self == Margins() else _WithMargins(allocate, self)


def smoothed(instance: Instance, smoothing: float) -> Instance:
    """With each group's gains drawn that far toward their mean over the channels."""
    if not smoothing:
        return instance
    out = instance.copy()
    groups = out.gains[:, :, 1:]
    groups += smoothing * (groups.mean(axis=1, keepdims=True) - groups)
    return out


@dataclass(frozen=True)
class _WithMargins:
    allocate: Allocator
    margins: Margins

    def __call__(self, instance: Instance) -> Allocation:
        if isinstance(weights := self.margins.predictor, tuple):
            instance = predicted(instance, weights)
        limits = instance.limits._replace(
            cu_min_sinr=instance.limits.cu_min_sinr * db_to_ratio(self.margins.cu_margin_db),
            group_min_sinr=instance.limits.group_min_sinr * db_to_ratio(self.margins.group_margin_db),
        )
        allocation = self.allocate(replace(smoothed(instance, self.margins.smoothing), limits=limits))
        return Allocation(allocation.channel, allocation.group_power_w, allocation.cu_power_w)


@dataclass(frozen=True)
class _AwaitingWeights(TaskDependent):
    allocate: Allocator
    margins: Margins

    def __call__(self, instance: Instance) -> Allocation:
        raise InputError("predictor='linear' is fitted to a task; give make_policy the env, or give the weights")

    def for_task(self, settings: TaskSettings) -> Allocator:
        weights = "none" if settings.exact_gains else fitted_weights(settings)
        return Margins(**dict(self.margins) | {"predictor": weights}).around(self.allocate)
