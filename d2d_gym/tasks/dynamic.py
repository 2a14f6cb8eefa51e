"""The joint task on blocks that follow from one another, and whose gains are seen late."""

from ..errors import InputError
from ..radio.dynamics import DynamicScenario, DynamicSimulator
from ..radio.source import Source
from .joint import JointSettings


class DynamicSettings(DynamicScenario, JointSettings):
    task_name = "dynamic"
    default_algorithm = "graph"
    blocks_interact = True
    fresh_gains = False
    exact_gains = False

    def check_for_users(self) -> None:
        """The carrier sets the Doppler shift here, whatever the path loss."""
        if self.instances is not None:
            raise InputError(
                "the dynamic task needs positions and amplitudes, which instances lack; use D2DMulticast-v0"
            )

    def source(self, count: int) -> Source:
        return DynamicSimulator(self, count, self.threads)
