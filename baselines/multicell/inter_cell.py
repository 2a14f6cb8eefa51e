"""How a single-cell policy allows for neighbours, whose next action it cannot know, and holds back for their sake."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from d2d_gym.envs.policy import Scheme, Wrapper
from d2d_gym.errors import InputError
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.neighbours import Neighbours
from d2d_gym.problem.outside import expecting
from d2d_gym.support.units import db_to_ratio
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.needs import Need


def neighbours_of(instance: Instance) -> Neighbours:
    if not isinstance(instance, Instance) or instance.neighbours is None:
        raise InputError(f"this policy needs {Need.CELLS.value}")
    return instance.neighbours


class InterCellOptions(Validated):
    neighbours: Literal["measured", "ignored"] = "measured"
    """Whether it counts the outside interference that its receivers have measured."""
    outside_smoothing: float = Field(0.0, ge=0, le=1)
    """It draws that this far toward its mean over the channels, since the neighbours' groups may move."""
    stickiness: float = Field(0.0, ge=0, lt=1)
    """It acts as if a group lost this share of its rate by leaving its last channel."""
    group_backoff_db: float = Field(0.0, ge=0, le=80)
    """Its groups stay this far below their largest power."""
    cu_boost_db: Annotated[float, Field(ge=0, le=100)] | None = None
    """Its CUs go at most this far above their reference powers."""

    def around(self, scheme: Scheme) -> Scheme:
        return scheme if self == InterCellOptions() else _AmongCells(scheme, self)

    def applied_to(self, instance: Instance) -> Instance:
        seen, limits = neighbours_of(instance), instance.limits
        heard_w = seen.outside_w + self.outside_smoothing * (
            seen.outside_w.mean(axis=1, keepdims=True) - seen.outside_w
        )
        instance = expecting(instance, heard_w * (self.neighbours == "measured"))
        limits = limits._replace(group_max_power_w=limits.group_max_power_w / db_to_ratio(self.group_backoff_db))
        if self.cu_boost_db is not None:
            boosted_w = seen.reference_power_w * db_to_ratio(self.cu_boost_db)
            limits = limits._replace(cu_max_power_w=np.minimum(limits.cu_max_power_w, boosted_w))
        previous = instance.previous_channel
        if self.stickiness:
            limits = limits._replace(switch_cost=max(self.stickiness, limits.switch_cost))
            previous = seen.last_channel if previous is None else previous
        return replace(instance, limits=limits, previous_channel=previous)


@dataclass(frozen=True)
class _AmongCells(Wrapper):
    options: InterCellOptions

    @property
    def needs(self) -> tuple[Need, ...]:  # type: ignore[override]
        return Need.CELLS, *self.inner.needs

    def shown(self, instance: Instance) -> Instance:
        return self.options.applied_to(instance)
