"""The settings that environments add to the scenario's."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, model_validator

from ..instance import Instance
from ..radio.dynamics import DynamicScenario
from ..scenario import Count, Decibels, Scenario


class TaskSettings(Scenario):
    instances: str | Path | InstanceOf[Instance] | None = None
    """An instance file, or an Instance, to take the blocks from instead of drawing them."""
    objective: Literal["qos-rate", "energy-efficiency", "proportional-fairness"] = "qos-rate"
    reward_scale: Annotated[float, Field(gt=0)] | None = None
    """The objective is divided by this. None takes a value that brings it to about 1."""
    cu_penalty: float = Field(0.1, ge=0, le=1e6)
    group_penalty: float = Field(0.02, ge=0, le=1e6)
    circuit_power_dbm: Decibels = 20.0
    reward: Callable[..., Any] | None = None
    """`reward(instance, allocation, outcome)` returns B rewards, which replace ours."""
    threads: Count | None = None
    """The most threads that a large batch uses. None is one per core."""

    @model_validator(mode="after")
    def _rewards_agree(self) -> Self:
        if self.reward is not None:
            self.refuse_changed(("objective", "reward_scale", "cu_penalty", "group_penalty"), "is replaced by reward")
        if self.objective != "energy-efficiency":
            self.refuse_changed(["circuit_power_dbm"], "applies to the objective 'energy-efficiency' only")
        return self

    @property
    def rewards_qos_rate(self) -> bool:
        return self.objective == "qos-rate" and self.reward is None


class JointSettings(TaskSettings):
    action_mode: Literal["continuous", "discrete", "hybrid"] = "continuous"
    observation_mode: Literal["full", "dict", "compact", "graph"] | Callable[..., Any] = "full"
    """Or `observation_mode(instance)`, which returns an array with one row per instance of the batch."""


class DynamicSettings(DynamicScenario, JointSettings):
    pass


class SequentialSettings(TaskSettings):
    action_mode: Literal["discrete", "continuous"] = "discrete"


class DistributedSettings(TaskSettings):
    reward_mode: Literal["shared", "own", "difference"] = "shared"
