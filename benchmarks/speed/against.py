"""Each id's step in this checkout over that in another, in turns: `python -m benchmarks.speed.against FOLDER`.

The folder holds the other checkout's packages under their installed names, as `pip install --no-deps --target` leaves.
"""

import argparse
import os
import subprocess
import sys

import numpy as np

from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.presets import SHIPPED_IDS

from .timers import has_agents

_WORKER = """
import sys, time, gymnasium, d2d_gym
from d2d_baselines import make_policy

def episode_of(env_id, count):
    if count:
        env = gymnasium.make_vec(env_id, count, threads=1)
    else:
        env = d2d_gym.parallel_env(env_id=env_id) if "MultiAgent" in env_id else gymnasium.make(env_id)
    action = make_policy("ia-stim", env).predict(env.reset(seed=0)[0])[0]
    def episode():
        env.reset()
        while not any(ends.values() if isinstance(ends := env.step(action)[3], dict) else ends if count else [ends]):
            pass
    episode()
    return episode

name = None
for line in sys.stdin:
    if line != name:
        name, episode = line, episode_of(line.split()[0], int(line.split()[1]))
    start, episodes = time.process_time(), 0
    while (seconds := time.process_time() - start) < 0.04:
        episode()
        episodes += 1
    print(episodes / seconds, flush=True)
"""
"""A program of the public surface alone, which answers each line of an id and a batch size with episodes a second."""


def _ratio(workers: list[subprocess.Popen[str]], env_id: str, count: int, rounds: int) -> float:
    rates = np.empty((rounds, len(workers)))
    for turn, number in np.ndindex(rates.shape):
        worker = workers[number]
        assert worker.stdin and worker.stdout
        print(env_id, count, file=worker.stdin, flush=True)
        rates[turn, number] = float(worker.stdout.readline())
    return float(np.median(rates[:, 0] / rates[:, 1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--env", nargs="+", default=SHIPPED_IDS, help="the ids, which both checkouts must have")
    args = parser.parse_args()
    pipe, words = subprocess.PIPE, [sys.executable, "-P", "-c", _WORKER]
    paths: list[dict[str, str]] = [{}, {"PYTHONPATH": args.folder}]
    workers = [subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=os.environ | path) for path in paths]
    rows = []
    for env_id in args.env:
        row = {"Id": env_id, "One": f"{_ratio(workers, env_id, 0, args.rounds):.2f}", "Batch of 16": ""}
        if not has_agents(env_id):
            row["Batch of 16"] = f"{_ratio(workers, env_id, 16, args.rounds):.2f}"
        rows.append(row)
    for worker in workers:
        worker.communicate()
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
