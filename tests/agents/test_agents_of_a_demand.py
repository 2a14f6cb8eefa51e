"""An agent that was trained on a user's demand is saved, loaded and scored."""

from pathlib import Path

import pytest

from d2d_agents import load_agent
from d2d_cli import main
from d2d_gym import InputError
from d2d_gym.tasks.presets import PRESETS

ENV = f"{Path(__file__).parents[2] / 'examples' / 'own_task.py'}:FreshUpdates-v0"


@pytest.mark.parametrize("algo", ["graph-ppo", "ppo"])
def test_a_run_ends_in_a_table_and_its_agent_loads(algo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    briefly = "-n 32 -params n_envs:2 n_steps:16 batch_size:32 --eval-freq -1 --eval-episodes 2 --no-baselines"
    assert main(["train", "--env", ENV, "--algo", algo, "--drops", "2", *briefly.split()]) == 0
    capsys.readouterr()
    assert main(["evaluate", "--env", ENV, "--policy", f"logs/{algo}/FreshUpdates-v0_1", "--drops", "2"]) == 0
    assert "age_blocks" in capsys.readouterr().out
    monkeypatch.delitem(PRESETS, "FreshUpdates-v0")
    with pytest.raises(InputError, match="trained on FreshUpdates-v0, which is not registered"):
        load_agent(f"logs/{algo}/FreshUpdates-v0_1")
