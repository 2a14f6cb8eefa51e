"""The joint task on blocks that follow from one another, and whose gains are seen late."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..radio.dynamics import DynamicScenario, DynamicSimulator
from ..radio.source import Source
from .joint import JointSettings


class DynamicSettings(DynamicScenario, JointSettings):
    task_name = "dynamic"
    default_algorithm = "graph"
    blocks_interact = True

    @property
    def fresh_gains(self) -> bool:
        return False

    @property
    def exact_gains(self) -> bool:
        return False

    @classmethod
    def algorithm_for(cls, given: Mapping[str, Any]) -> str:
        return cls.default_algorithm if given.get("history", 1) == 1 else "forecasting"

    @property
    def blocks_seen(self) -> int:
        return self.history

    @property
    def most_cells(self) -> int:
        return super().most_cells // self.blocks_stored

    def check_for_users(self) -> None:
        """The carrier sets the Doppler shift here, whatever the path loss."""
        if self.instances is not None:
            raise InputError(
                "the dynamic task needs positions and amplitudes, which instances lack; use D2DMulticast-v0"
            )

    def source(self, count: int) -> Source:
        return DynamicSimulator(self, count, self.threads)
