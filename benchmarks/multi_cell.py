"""Measurements of the multi-cell task. Run `python -m benchmarks.multi_cell STEP`; `cost` needs an idle machine."""

import argparse
import subprocess
import sys
from typing import Any

import numpy as np

from d2d_baselines import make_policy
from d2d_gym import score
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.task import Task

from .speed.timers import Rate, batched, in_rounds, per_second

ENV_ID = "D2DMulticastMultiCell-v0"
_ROUNDS = 9
_SMALL_NETWORKS = (
    {"base_stations": [(0, 0), (866, 0), (433, 750)], "channels": 2, "groups": 3},
    {"channels": 1, "groups": 1},
)
_PEAK_MEMORY = f"""
import resource, gymnasium
env = gymnasium.make("d2d_gym:{ENV_ID}", cells=19)
env.reset(seed=0)
for _ in range(30):
    if env.step(env.action_space.sample())[3]:
        env.reset()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def _gains_per_second(env_id: str, count: int, **settings: Any) -> Rate:
    episode, steps = batched(env_id, count, **settings)
    return per_second(episode, steps * settings_for(env_id, settings).gains_per_drop)


def cost() -> None:
    """Time per gain beside a batch of single cells with as many gains, and the memory of 19 cells."""
    rows = []
    for cells, count in (7, 1), (7, 8), (19, 1):
        timers = {
            "single": _gains_per_second("D2DMulticast-v0", count * cells**2),
            "several": _gains_per_second(ENV_ID, count, cells=cells),
        }
        single, several = in_rounds(timers, _ROUNDS).values()
        shown = {"ns per gain": f"{1e9 / np.median(several):.2f}", "Ratio": f"{np.median(single / several):.2f}"}
        rows.append({"Networks": f"{count} of {cells} cells", **shown})
    print(markdown_table(rows))
    peak_mb = float(subprocess.run([sys.executable, "-c", _PEAK_MEMORY], capture_output=True, check=True).stdout)
    print(f"A process with one environment of 19 cells peaks at {peak_mb:.0f} MB.")


def optimum() -> None:
    """`central-search` over the proven bound of `central-optimal`, on the first block of 30 small networks each."""
    for settings in _SMALL_NETWORKS:
        task = Task(settings_for(ENV_ID, settings), 30)
        task.reset(task.rows, held_out_seeds(0, 30))
        network = task.problem_for([Need.WHOLE_NETWORK])
        proven = make_policy("central-optimal", time_limit_s=20)(network)
        found = score(network, make_policy("central-search")(network)).qos_rate_bps
        share, closed = found.sum() / proven.upper_bound_bps.sum(), proven.gap_closed.mean()
        print(f"{settings}: {share:.2%} of the bound; {closed:.0%} of the proofs closed", flush=True)


if __name__ == "__main__":
    steps = {step.__name__: step for step in (cost, optimum)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=steps)
    steps[parser.parse_args().step]()
