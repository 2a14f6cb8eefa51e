"""From a scenario to its simulator, and to instances."""

from collections.abc import Sequence, Sized

import numpy as np

from ..errors import InputError
from ..problem.instance import Instance, check_batch_size
from .on_site import SiteSimulator
from .scenario import Scenario
from .simulator import Simulator
from .sites.site_file import load_site


def simulator_of(scenario: Scenario, count: int, threads: int | None = None) -> Simulator:
    if scenario.site is None:
        return Simulator(scenario, count, threads)
    return SiteSimulator(scenario, load_site(scenario.site), count, threads)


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
    simulator = simulator_of(scenario, len(seeds))
    simulator.reset(np.arange(len(seeds)), seeds)
    return simulator.actual.copy()
