"""The costs of a block, for constrained RL: its violations of each kind, and the user's own."""

from copy import deepcopy

import numpy as np

from ..demand.part import Info
from ..problem.allocation import Allocation
from ..problem.instance import Instance, Size
from ..problem.outcome import Outcome
from .rewards import number_per_cell
from .settings import ControlSettings


class Costs:
    """A block is charged in its last step, so that the costs of the steps add up to those of the blocks."""

    def __init__(self, settings: ControlSettings, size: Size) -> None:
        self._users = settings.costs or {}
        self._in_turns = settings.sequential
        is_cu = np.arange(size.channels + size.groups) < size.channels
        self._counted = np.array([is_cu, ~is_cu], np.float64)
        """[2, C+G]: the links whose violations each of our costs counts."""

    def __call__(self, instance: Instance, allocation: Allocation, outcome: Outcome, ended: np.ndarray | bool) -> Info:
        """Each cell's costs in a step. `ended` tells in which cells it is the last of its block."""
        counts = self._counted.dot(outcome.violation.T)
        if self._in_turns:
            counts *= ended
        costs = {"cost_cu": counts[0], "cost_group": counts[1]}
        for name, cost in self._users.items():
            given = (
                cost(instance.copy(), *deepcopy((allocation, outcome))) if np.any(ended) else np.zeros(len(instance))
            )
            costs[f"cost_{name}"] = number_per_cell(f"the cost {name}", given, len(instance)) * ended
        return costs
