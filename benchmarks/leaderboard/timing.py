"""Timing the entries of a table in turns, so that a busy spell of the machine slows all of them alike."""

import platform
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from d2d_agents import load_agent
from d2d_agents.released import shipped
from d2d_baselines.comparison import untuned
from d2d_baselines.policy_names import reference, resolve
from d2d_gym.envs.policy import for_task
from d2d_gym.evaluation.running import MAX_BATCH, blocks_per_drop, run
from d2d_gym.evaluation.seeds import held_out_seeds

from . import results
from .entries import DEFAULT, DYNAMIC, JAKES, Agent, Baseline
from .protocol import BOARDS
from .results import Result
from .training import agent_and_cost, finished_run, initial, polishing, settings_of

_ROUNDS = 5
_BLOCKS_PER_TURN = 128
_BLOCKS_WITH_QUEUES = 25
"""Queues start empty, so the first blocks are quicker than the rest."""
_SECONDS_PER_TURN = 0.4
_SHIPPED_RUNS = {
    ("graph", DEFAULT): shipped.FIRST,
    ("forecasting", DYNAMIC): shipped.DYNAMIC,
    ("forecasting", JAKES): shipped.JAKES,
}
_SAME_WORK_UNTRAINED = (
    "graph",
    "graph-ppo",
    "shared-ppo",
    "lookahead",
    "cell-graph",
    "message-gnn",
    "ppo",
    "sac",
    "td3",
    "dqn",
    "ippo",
    "mappo",
    "qmix",
)
"""Where no run of them is shipped, these take as long whatever their weights, unless groups stop on delivery."""


def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return re.sub(r"\((R|TM)\)| Processor", "", named[1]) if named else platform.processor() or platform.machine()


def _policy(entry: Baseline | Agent, stored: Result, logs: Path) -> Any:
    if isinstance(entry, Baseline):
        if not isinstance(policy := resolve(entry.policy), str):
            return policy
        name, options = reference(policy)
        return untuned(
            f"{name}:{','.join(f'{key}={value}' for key, value in (options | stored['runs'][0]['tuned']).items())}"
        )
    if not entry.untrained and finished_run(logs, entry, 0) is None:
        if name := _SHIPPED_RUNS.get((entry.algo, entry.trained_on), ""):
            return load_agent(name, **polishing(entry))
        if entry.algo in _SAME_WORK_UNTRAINED and not settings_of(entry.trained_on, entry).payload_bytes:
            return initial(entry, 0)
    return agent_and_cost(entry, 0, logs)[0]


def _timer(table: str, entry: Baseline | Agent, stored: Result, logs: Path) -> Callable[[int], float]:
    """It gives the seconds per decision in a round, each of which has drops of its own."""
    settings = settings_of(table, entry)
    policy, blocks = for_task(_policy(entry, stored, logs), settings), min(blocks_per_drop(settings), 2)
    blocks, most = _BLOCKS_WITH_QUEUES if settings.traffic else blocks, _BLOCKS_PER_TURN
    if settings.payload_bytes:  # groups stop as they deliver, so only whole episodes are typical
        blocks, most = settings.episode_blocks, MAX_BATCH * settings.episode_blocks
    affordable = int(_SECONDS_PER_TURN / stored["decision_time_s"])
    drops = 1 + max(2, min(most, affordable) // blocks)
    return lambda turn: run(policy, settings, held_out_seeds(turn, drops), blocks).decision_time_s


def time_table(table: str, logs: Path) -> None:
    """Replace every stored decision time of a table by one taken on one core."""
    torch.set_num_threads(1)
    entries = BOARDS[table].entries
    stored = [results.read(results.path_of(table, entry.label)) for entry in entries]
    timers = [_timer(table, entry, result, logs) for entry, result in zip(entries, stored, strict=True)]
    seconds = np.mean([[timer(turn) for timer in timers] for turn in range(_ROUNDS)], axis=0)
    for result, mean in zip(stored, seconds.tolist(), strict=True):
        results.write(table, result | {"decision_time_s": mean, "timed_on": processor()})
