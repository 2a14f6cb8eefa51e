"""The margins and the prediction with which a reference policy allows for CSI that is late or noisy."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from d2d_gym.envs.policy import Scheme, Wrapper
from d2d_gym.errors import InputError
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


@dataclass(frozen=True)
class _WithMargins(Wrapper):
    margins: Margins

    def shown(self, instance: Instance) -> Instance:
        if self.margins.predictor == "linear":
            raise InputError("predictor='linear' is fitted to a task; give make_policy the env, or give the weights")
        if isinstance(weights := self.margins.predictor, tuple):
            instance = predicted(instance, weights)
        limits = instance.limits._replace(
            cu_min_sinr=instance.limits.cu_min_sinr * db_to_ratio(self.margins.cu_margin_db),
            group_min_sinr=instance.limits.group_min_sinr * db_to_ratio(self.margins.group_margin_db),
        )
        return replace(smoothed(instance, self.margins.smoothing), limits=limits)

    def for_task(self, settings: TaskSettings) -> Scheme:
        margins = self.margins
        if margins.predictor == "linear":
            margins = Margins(
                **dict(margins) | {"predictor": "none" if settings.exact_csi else fitted_weights(settings)}
            )
        return margins.around(self.inner.for_task(settings))
