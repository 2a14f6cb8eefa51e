"""Measure `search` on energy efficiency and proportional fairness. docs/baselines.md has the figures.

Run `python -m benchmarks.objectives`. Times are CPU milliseconds per block, and leave out compilation.
"""

import argparse
import time
from typing import Any

import numpy as np

from d2d_baselines import make_policy
from d2d_baselines.search.objectives import Objective
from d2d_gym import Instance, Scenario, draw, score
from d2d_gym.demand.settings import BLOCK_OBJECTIVES
from d2d_gym.envs.policy import for_task
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.tasks.settings import TaskSettings

from .brute_force import optimum

SMALL_CELLS: dict[str, dict[str, Any]] = {
    "3 channels, 4 groups": {"channels": 3, "groups": 4},
    "2 channels, 4 groups, no thresholds": {
        "channels": 2,
        "groups": 4,
        "cu_min_sinr_db": None,
        "group_min_sinr_db": None,
    },
    "2 channels, 4 groups, weights and caps": {
        "channels": 2,
        "groups": 4,
        "group_weight": (0.3, 1, 3, 8),
        "group_max_sinr_db": 20,
        "rate_per_receiver": True,
    },
    "2 channels, 3 groups, CQI steps": {"channels": 2, "groups": 3, "rate_model": "cqi"},
}


def values(policy: Any, instance: Instance, objective: Objective) -> np.ndarray:
    allocation = policy(instance)
    if score(instance, allocation).violations.any():
        raise RuntimeError("an allocation has a violation")
    return objective.value(instance, allocation)


def shares_of_brute_force(instance: Instance, objective: str) -> np.ndarray:
    """[B]: what `search` reaches, over what brute force does."""
    settings = TaskSettings(instances=instance, objective=objective)
    aim = Objective.of(settings)
    best = [optimum(instance[b], objective, aim.circuit_w) for b in range(len(instance))]
    return values(for_task(make_policy("search"), settings), instance, aim) / best


def measure_default_cell(instance: Instance, objective: str) -> None:
    settings = TaskSettings(objective=objective)
    policies = {
        "search": for_task(make_policy("search"), settings),
        "search:effort=0.01": for_task(make_policy("search", effort=0.01), settings),
        "search for the QoS rate": make_policy("search"),
        "ia-stim": make_policy("ia-stim"),
    }
    for label, policy in policies.items():
        policy(instance[0])
        began = time.process_time()
        reached = values(policy, instance, Objective.of(settings))
        milliseconds = 1e3 * (time.process_time() - began) / len(instance)
        print(f"  default cell, {label}: {reached.mean():.4g}; {milliseconds:.2f} ms", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--small", type=int, default=40, metavar="N", help="drops of each small cell; 0 skips them")
    parser.add_argument("--default", type=int, default=100, metavar="N", help="default drops; 0 skips them")
    arguments = parser.parse_args()
    for objective in BLOCK_OBJECTIVES:
        print(objective)
        for name, settings in SMALL_CELLS.items() if arguments.small else ():
            shares = shares_of_brute_force(draw(Scenario(**settings), held_out_seeds(0, arguments.small)), objective)
            print(
                f"  {name}: {shares.mean():.2%} of brute force, from {shares.min():.2%} to {shares.max():.2%}",
                flush=True,
            )
        if arguments.default:
            measure_default_cell(draw(Scenario(), held_out_seeds(0, arguments.default)), objective)


if __name__ == "__main__":
    main()
