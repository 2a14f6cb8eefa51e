import json
import subprocess
import sys
from pathlib import Path

import pytest

from d2d_agents.catalogue import ALGORITHMS

ROLLOUT = {"n_envs": 2, "n_steps": 4, "batch_size": 8, "n_epochs": 1}
REPLAY = {"learning_starts": 8, "batch_size": 8}
RUNS = [
    ("graph", "", {}),
    ("graph", "Dynamic", {}),
    ("generalist", "", {}),
    ("forecasting", "Dynamic", {}),
    ("lookahead", "Traffic", {"n_envs": 128, "n_timesteps": 128 * 20, "training_moves_per_group": 0}),
    ("counterfactual", "", {"n_envs": 2}),
    ("cell-graph", "MultiCell", {}),
    ("message-gnn", "MultiAgent", {}),
    ("message-gnn", "MultiCellMultiAgent", {}),
    ("graph-ppo", "", ROLLOUT),
    ("graph-ppo-lagrangian", "", ROLLOUT | {"cost_limit": 0.1}),
    ("masked-ppo", "", ROLLOUT),
    ("shared-ppo", "MultiAgent", ROLLOUT),
    ("ppo", "", ROLLOUT | {"normalize": True}),
    ("a2c", "", {}),
    *((algo, "Sequential", REPLAY) for algo in ("sac", "td3", "dqn")),
]
ON_TORCHRL = [
    ("ippo", "TrafficMultiAgent", ROLLOUT),
    ("mappo", "MultiAgent", ROLLOUT),
    ("qmix", "MultiAgent", {"n_envs": 2, "batch_size": 2}),
]


@pytest.mark.parametrize(
    "runs", [pytest.param(RUNS, marks=pytest.mark.slow), pytest.param(ON_TORCHRL, marks=pytest.mark.pipelines)]
)
def test_every_algorithm_trains_on_a_device_without_float64(runs, tmp_path):
    assert {algo for algo, _, _ in RUNS + ON_TORCHRL} == set(ALGORITHMS)
    brief = {"eval_freq": -1, "eval_episodes": 1, "drops": 1, "baselines": False}
    brief["env_kwargs"] = {"channels": 2, "groups": 3, "episode_blocks": 5}
    options = [
        brief | {"env_id": f"D2DMulticast{task}-v0", "algo": algo, "hyperparams": {"n_timesteps": 16} | hyperparams}
        for algo, task, hyperparams in runs
    ]
    for each in options:
        if each["algo"] == "message-gnn":
            each["env_kwargs"] = each["env_kwargs"] | {"message_neighbours": 1, "message_rounds": 1}
        if each["algo"] == "counterfactual":
            each["env_kwargs"] = each["env_kwargs"] | {"payload_bytes": 10_000}
    words = [sys.executable, Path(__file__).parents[1] / "foreign_device.py"]
    lines = "\n".join(map(json.dumps, options))
    ended = subprocess.run(words, input=lines, cwd=tmp_path, capture_output=True, text=True)
    assert ended.stdout.splitlines() == [f"{algo} 1" for algo, _, _ in runs], ended.stderr
