"""The SINRs at which a reference policy aims, and the prediction with which it allows for late or noisy CSI."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from d2d_gym.envs.policy import Scheme, Wrapper
from d2d_gym.errors import InputError
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.limits import PerLink
from d2d_gym.radio.scenario import Decibels
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.settings import TaskSettings

from .stale.prediction import fitted_weights, predicted

TARGETS = ("cu_target_db", "group_target_db")


class Margins(Validated):
    cu_target_db: Decibels | None = None
    group_target_db: Decibels | None = None
    """It takes these SINRs for the thresholds, where the task has lower ones or none."""
    cu_margin_db: float = Field(0.0, ge=0, le=100)
    group_margin_db: float = Field(0.0, ge=0, le=100)
    """It aims this far above the thresholds."""
    smoothing: float = Field(0.0, ge=0, le=1)
    """It draws each group's gains this far toward their mean over the channels, since a deep fade may have passed."""
    predictor: Literal["none", "linear"] | Annotated[tuple[float, ...], Field(min_length=1)] = "none"
    """Before that, it predicts the gains with these weights of the latest estimates. `linear` fits them to the task."""

    def around(self, scheme: Scheme) -> Scheme:
        return scheme if self == Margins() else _WithMargins(scheme, self)


def smoothed(instance: Instance, smoothing: float) -> Instance:
    """With each group's gains drawn that far toward their mean over the channels."""
    if not smoothing:
        return instance
    out = instance.copy()
    groups = out.gains[:, :, 1:]
    groups += smoothing * (groups.mean(axis=1, keepdims=True) - groups)
    return out


def _aim(threshold: PerLink, target_db: float | None, margin_db: float) -> PerLink:
    return (threshold if target_db is None else np.maximum(threshold, db_to_ratio(target_db))) * db_to_ratio(margin_db)


@dataclass(frozen=True)
class _WithMargins(Wrapper):
    margins: Margins

    def shown(self, instance: Instance) -> Instance:
        if self.margins.predictor == "linear":
            raise InputError("predictor='linear' is fitted to a task; give make_policy the env, or give the weights")
        if isinstance(weights := self.margins.predictor, tuple):
            instance = predicted(instance, weights)
        limits, margins = instance.limits, self.margins
        limits = limits._replace(
            cu_min_sinr=_aim(limits.cu_min_sinr, margins.cu_target_db, margins.cu_margin_db),
            group_min_sinr=_aim(limits.group_min_sinr, margins.group_target_db, margins.group_margin_db),
        )
        return replace(smoothed(instance, margins.smoothing), limits=limits)

    def for_task(self, settings: TaskSettings) -> Scheme:
        margins = self.margins
        if margins.predictor == "linear":
            margins = Margins(
                **dict(margins) | {"predictor": fitted_weights(settings) if settings.stale_csi else "none"}
            )
        return margins.around(self.inner.for_task(settings))
