"""IPPO, MAPPO and QMIX under `train`."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from pins import FIXTURES
from stable_baselines3.common.logger import Logger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from d2d_agents import load_agent, train
from d2d_agents.catalogue import recipe_for
from d2d_agents.loading import find_checkpoint
from d2d_agents.runs.checkpoint import Checkpoint
from d2d_baselines import evaluate
from d2d_gym import InputError, parallel_env
from d2d_gym.tasks.catalogue import settings_for

pytestmark = pytest.mark.pipelines
GROUPS = "D2DMulticastMultiAgent-v0"
PLATOONS = "D2DPlatoon-v0"
SMALL = {"channels": 2, "groups": 4, "episode_blocks": 5}
TINY = {"n_timesteps": 24, "n_envs": 2, "n_steps": 2, "batch_size": 3}
FORMS = [("ippo", {}), ("mappo", {}), ("qmix", {}), ("qmix", {"mixer": "vdn"})]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("d2d_baselines.comparison.tuned_options", lambda *_: {})
    monkeypatch.setattr("d2d_agents.runs.curve.Curve.draw", lambda *_: None)
    brief = {"eval_freq": -1, "save_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
    brief |= {"env_kwargs": SMALL, "hyperparams": TINY, "log_folder": tmp_path}
    return lambda env_id=GROUPS, **options: train(env_id, **brief | options)


def checkpoint(run):
    return Checkpoint.read(find_checkpoint(run.folder))


def learner_of(algo, **changes):
    settings = settings_for(GROUPS, SMALL)
    return recipe_for(algo, GROUPS, settings, TINY | changes).learner(settings, 0, "cpu", Logger(None, []))


def same(first, second):
    return all(torch.equal(first[name], second[name]) for name in first)


@pytest.mark.parametrize(("algo", "changes"), FORMS)
def test_it_learns_and_logs(algo, changes, run):
    done = run(algo=algo, hyperparams={"n_timesteps": 8000} | changes, drops=50)
    assert done.report["agent"]["qos_rate_bps"] > 1.15 * done.report["untrained"]["qos_rate_bps"]
    tags = EventAccumulator(str(done.folder / "tensorboard" / "agent")).Reload().Tags()["scalars"]
    assert {"eval/qos_rate_mbps", "train/reward_per_block"} <= set(tags)


@pytest.mark.parametrize("algo", ["ippo", "mappo", "qmix"])
def test_it_learns_the_platoons_and_plays_the_id_as_it_stands(algo, run):
    brief = {"episode_blocks": 10, "payload_bytes": 848, "groups": 8}
    hyperparams = {"n_timesteps": 3000, "n_envs": 10, "n_steps": 10 if "ppo" in algo else 1, "batch_size": 50}
    done = run(PLATOONS, algo=algo, env_kwargs=brief, hyperparams=hyperparams, drops=20)
    policies = {"agent": load_agent(done.folder), "random": "random"}
    report = evaluate(policies, PLATOONS, drops=20, **brief)
    assert report["agent"]["score"] == done.report["agent"]["score"] > report["random"]["score"] + 0.1
    assert evaluate(policies, PLATOONS, drops=2, channels=5, receivers=2)["agent"]["delivered_share"] > 0.5


def test_the_first_example_of_the_page_runs():
    page = (Path(__file__).parents[2] / "docs" / "marl.md").read_text(encoding="utf-8")
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], names := {})
    assert names["rollout"]["next", "agents", "reward"].shape == (64, 10, 20, 1)


@pytest.mark.parametrize("algo", ["mappo", "qmix"])
def test_a_seed_fixes_the_weights(algo, run):
    first, again, other = (checkpoint(run(algo=algo, seed=seed)).weights for seed in (1, 1, 2))
    assert same(first, again) and not same(first, other)


@pytest.mark.parametrize("algo", ["mappo", "qmix"])
def test_resuming_carries_on_the_critic_and_the_optimizer(algo, run):
    first = run(algo=algo)
    resumed = run(trained_agent=first.folder, hyperparams={"learning_rate": 1e-30})
    before, after = checkpoint(first), checkpoint(resumed)
    assert after.steps == 2 * before.steps == 48
    torch.testing.assert_close(after.weights, before.weights)
    torch.testing.assert_close(after.training_state["critic"], before.training_state["critic"])
    updates = [each.training_state["optimizer"]["state"][0]["step"] for each in (before, after)]
    assert updates[1] == 2 * updates[0] > 0


def test_a_stored_run_resumes_with_its_critic(run):
    stored = FIXTURES / "runs-v3" / "qmix" / f"{GROUPS}.zip"
    resumed = run(trained_agent=stored, hyperparams=TINY | {"learning_rate": 1e-30})
    critics = [each.training_state["critic"] for each in (Checkpoint.read(stored), checkpoint(resumed))]
    torch.testing.assert_close(*critics)


def test_resuming_at_another_size_keeps_the_actor_only(run, caplog):
    first = run(algo="mappo")
    resumed = run(trained_agent=first.folder, env_kwargs={"groups": 3}, hyperparams={"learning_rate": 1e-30})
    assert "only the actor" in caplog.text
    torch.testing.assert_close(checkpoint(resumed).weights, checkpoint(first).weights)


@pytest.mark.parametrize(("algo", "central"), [("ippo", False), ("mappo", True)])
def test_only_mappos_critic_sees_the_other_agents(algo, central):
    learner = learner_of(algo)
    observations = learner.env.reset()["agents", "observation"]
    changed = observations.clone()
    changed[:, 1:] += 0.5
    assert torch.equal(learner.critic(observations)[:, 0], learner.critic(changed)[:, 0]) != central


@pytest.mark.parametrize(
    ("env_id", "algo", "settings"),
    [
        (GROUPS, "mappo", {}),
        (GROUPS, "qmix", {}),
        ("D2DMulticastTrafficMultiAgent-v0", "mappo", {}),
        ("D2DMulticastTrafficMultiAgent-v0", "qmix", {"action_mode": "discrete"}),
        ("D2DMulticastMultiCellMultiAgent-v0", "ippo", {"observation_mode": "compact"}),
    ],
)
def test_a_saved_agent_decides_alone_and_without_torchrl(env_id, algo, settings, run, monkeypatch):
    done = run(env_id, algo=algo, env_kwargs=SMALL | settings)
    assert not same(checkpoint(done).weights, Checkpoint.read(done.folder / "untrained_model.zip").weights)
    for name in [name for name in sys.modules if name.startswith(("torchrl", "tensordict"))]:
        monkeypatch.setitem(sys.modules, name, None)
    agent, env = load_agent(done.folder), parallel_env(env_id=env_id, **SMALL | settings)
    observations, _ = env.reset(seed=0)
    together = agent.predict(np.stack(list(observations.values())))[0]
    for name, action in zip(observations, together, strict=True):
        alone = agent.predict(observations[name])[0]
        assert env.action_space(name).contains(alone) and np.allclose(alone, action, atol=1e-6)
    env.step(agent.predict(observations)[0])


@pytest.mark.parametrize(
    ("algo", "changes", "message"),
    [
        ("qmix", {"buffer_size": 10**9}, "buffer_size of 1,000,000,000 needs 384 GB"),
        ("ippo", {"n_steps": 10**9}, "n_envs × n_steps"),
        ("ippo", {"learning_rate": 1e30}, "diverged"),
        ("qmix", {"learning_rate": 1e30}, "diverged"),
    ],
)
def test_impossible_hyperparameters_get_one_line(algo, changes, message, run):
    with pytest.raises(InputError, match=message):
        run(algo=algo, hyperparams=TINY | changes)
