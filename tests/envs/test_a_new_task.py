"""A task is a file and a registration."""

import sys
from types import ModuleType

import numpy as np
import pytest
from ids import ALL_IDS

from d2d_agents import train
from d2d_baselines import evaluate
from d2d_gym.tasks.settings import Measure, TaskSettings


class FairSettings(TaskSettings):
    task_name = "fair"
    score = Measure("fairness", 1.0, "eval/fairness", "Jain's index")
    default_algorithm = "a2c"
    baselines = ("greedy",)
    blocks_interact = True


@pytest.fixture
def env_id(monkeypatch):
    monkeypatch.setitem(sys.modules, "d2d_gym.tasks.fair", ModuleType("fair"))
    sys.modules["d2d_gym.tasks.fair"].FairSettings = FairSettings
    monkeypatch.setitem(ALL_IDS, "Fair-v0", ("fair:FairSettings", {"groups": 2, "episode_blocks": 3}))
    return "Fair-v0"


def test_training_and_evaluation_follow_the_facts_that_it_states(env_id, tmp_path):
    run = train(env_id, n_timesteps=40, eval_freq=-1, eval_episodes=2, drops=2, log_folder=tmp_path)
    assert (run.folder.parent.name, list(run.report)) == ("a2c", ["agent", "untrained", "greedy"])
    with np.load(run.folder / "evaluations.npz") as curve:
        assert 0 < curve["results"].max() <= 1
    whole_episodes = evaluate("greedy", drops=2, blocks=3, groups=2)
    assert run.report["greedy"]["qos_rate_bps"] == whole_episodes["greedy"]["qos_rate_bps"]
