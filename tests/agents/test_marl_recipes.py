"""What IPPO, MAPPO and QMIX do without TorchRL. tests/pipelines trains them."""

import json
import sys

import numpy as np
import pytest
import torch
from pins import FIXTURES

from d2d_agents import load_agent, train
from d2d_agents.marl.recipes import Ippo
from d2d_baselines import evaluate
from d2d_gym import InputError, parallel_vector_env

GROUPS = "D2DMulticastMultiAgent-v0"
PLATOONS = "D2DPlatoon-v0"


@pytest.mark.parametrize("algo", ["ippo", "mappo", "qmix"])
def test_a_missing_extra_is_named_before_a_run_folder_is_made(algo, tmp_path, monkeypatch):
    for name in ["torchrl", *(name for name in sys.modules if name.startswith("torchrl."))]:
        monkeypatch.setitem(sys.modules, name, None)
    for name in ("ppo", "qmix"):
        monkeypatch.delitem(sys.modules, f"d2d_agents.marl.{name}", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[torchrl\]"$'):
        train(GROUPS, algo=algo, log_folder=tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("env_id", "algo", "settings", "message"),
    [
        ("D2DMulticast-v0", "mappo", {}, "needs several agents.*use --algo masked-ppo"),
        ("D2DMulticastMultiCellMultiAgent-v0", "qmix", {}, "needs discrete actions.*use --algo cell-graph"),
        (GROUPS, "qmix", {"reward_mode": "own"}, "shared reward only"),
        (PLATOONS, "ippo", {"agents": None}, "needs several agents"),
        (GROUPS, "ippo", {"payload_bytes": 100, "cells": 7, "agents": "cells"}, "needs an agent per group"),
    ],
)
def test_a_task_that_it_cannot_learn_is_refused(env_id, algo, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(env_id, algo=algo, env_kwargs=settings, log_folder=tmp_path)


def test_a_stored_agent_gives_its_score():
    folder = FIXTURES / "runs-v3" / "qmix"
    stored = json.loads((folder / "results.json").read_text())["agent"]
    agent = load_agent(folder / f"{GROUPS}.zip")
    report = evaluate({"agent": agent}, GROUPS, drops=stored["drops"], settings_file=folder / "settings.yml")
    assert report["agent"]["qos_rate_bps"] == pytest.approx(stored["qos_rate_bps"], rel=1e-3)


def random_actor(env):
    """A sensing actor with random weights for the task of `env`, and its agent."""
    torch.manual_seed(0)
    recipe = Ippo(n_timesteps=1)
    actor = recipe.network(env.task.settings)
    torch.nn.init.normal_(actor.levels[-1].weight)
    return actor, recipe.agent(actor, env.task.settings, env)


@pytest.mark.parametrize("task", [{"env_id": PLATOONS, "receivers": [1, 3] * 8}, {"env_id": "D2DUrbanV2X-v0"}])
def test_with_payloads_the_agent_plays_as_its_actor_does_on_each_groups_own_observation(task):
    env = parallel_vector_env(num_envs=2, payload_bytes=2000, **task)
    actor, agent = random_actor(env)
    observations, taken = env.reset(seed=0)[0], set()
    for _ in range(10):
        alone = [[int(actor(torch.tensor(own)[None]).argmax()) for own in drop] for drop in observations]
        assert agent.predict(observations)[0].tolist() == alone
        observations, *_, info = env.step(np.array(alone))
        taken.update(*alone)
    assert len(taken) > 3 and info["group_delivered"].any()
    assert not actor(torch.tensor(observations[info["group_delivered"]])).any()


@pytest.mark.parametrize("change", [{"power_levels_dbm": [0, 10, 20]}, {"side_information": "cross-gains"}])
def test_with_payloads_the_agent_refuses_other_levels_or_side_information(change):
    _, agent = random_actor(parallel_vector_env(env_id=PLATOONS, num_envs=1))
    with pytest.raises(InputError, match=f"trained with {next(iter(change))}"):
        evaluate({"agent": agent}, PLATOONS, drops=2, **change)
