"""What the linker and the cache of kernels each save, in processor time. The two ways of compiling take turns."""

import os
import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np

from d2d_gym.support.compiled import PLAIN_VARIABLE
from d2d_gym.support.tables import markdown_table

from .timers import batched

_WAYS = {"Tested Numba": "", "Plain Numba": "1"}
_COMMAND = "evaluate --policy ia-stim search --drops 2"
_IDS = "D2DMulticast-v0", "D2DMulticastTraffic-v0"
_COLUMNS = "Empty cache (s)", "Filled cache (s)", *(f"{env_id} (µs)" for env_id in _IDS)
_MOST_ROUNDS = 3
_EPISODES = 50


def _measure(plain: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, PLAIN_VARIABLE: plain}

        def run(*words: str) -> bytes:
            return subprocess.run([sys.executable, "-m", *words], check=True, capture_output=True, env=variables).stdout

        def command_s() -> float:
            before = os.times()
            run("d2d_cli", *_COMMAND.split())
            after = os.times()
            return after.children_user + after.children_system - before.children_user - before.children_system

        return [command_s(), command_s(), *map(float, run(__name__).split())]


def _step_us(env_id: str) -> float:
    """The time of one environment's step in a batch of 64, in the quickest of some episodes."""
    episode, steps = batched(env_id, 64)
    return 1e6 * min(timeit.repeat(episode, timer=time.process_time, repeat=_EPISODES, number=1)) / steps


def report(rounds: int) -> str:
    measured = [[_measure(plain) for plain in _WAYS.values()] for _ in range(min(rounds, _MOST_ROUNDS))]
    rows = []
    for way, medians in zip(_WAYS, np.median(measured, axis=0), strict=True):
        rows.append({"Way": way} | {name: f"{value:.3g}" for name, value in zip(_COLUMNS, medians, strict=True)})
    return markdown_table(rows)


if __name__ == "__main__":
    print(*map(_step_us, _IDS))
