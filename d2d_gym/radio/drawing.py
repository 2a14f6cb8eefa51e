"""From a scenario to its simulator, and to instances."""

from collections.abc import Sequence, Sized
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..problem.instance import Instance, check_batch_size
from .scenario import Scenario
from .simulator import Simulator


def draw(scenario: Scenario, seeds: Sequence[int]) -> Instance:
    """Draw instances of a scenario, without an environment.

    Args:
        scenario: The settings of the cell.
        seeds: One seed per instance, such as `range(100)`.

    Returns:
        A batch with float64 gains. Each instance is the first block that an environment with these settings gives after
            `reset(seed=seed)`.
    """
    if not isinstance(seeds, Sized) or not len(seeds):
        raise InputError(f"seeds must list one seed per instance, such as range(100), not {seeds!r}")
    check_batch_size(len(seeds), "drops")
    simulator = Simulator(scenario, len(seeds))
    simulator.reset(np.arange(len(seeds)), seeds)
    return replace(simulator.actual, mean_gains=simulator.own.mean_gains, csi_mask=simulator.own.csi_mask).copy()
