import json
import os
import shlex
import signal
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from d2d_agents import load_agent, train
from d2d_agents.checkpoint import Checkpoint
from d2d_agents.curve import Curve
from d2d_cli import main
from d2d_gym import InputError, Scenario, draw, read_instances, write_instances
from d2d_gym.envs.catalogue import ALL_IDS

SMALL = "D2DMulticastSmall-v0"
QUICK = {"n_envs": 8, "n_steps": 6, "batch_size": 48}


def brief(folder, env_id=SMALL, **options):
    defaults = {"n_timesteps": 192, "eval_freq": 96, "eval_episodes": 3, "drops": 4, "baselines": False}
    return train(env_id, log_folder=folder, **defaults | {"hyperparams": QUICK} | options)


def weights(run):
    return Checkpoint.read(next(run.folder.glob("D2D*.zip"))).weights


def same(first, second):
    return all(torch.equal(first[name], second[name]) for name in first)


def test_a_run_leaves_its_folder_and_a_command_that_gives_the_same_score(tmp_path, capsys):
    run = brief(tmp_path, baselines=True, env_kwargs={"groups": 4})
    assert run.folder == tmp_path / "masked-ppo" / f"{SMALL}_1"
    names = {f"{SMALL}.zip", "best_model.zip", "rl_model_96_steps.zip", "args.yml", "config.yml", "learning_curve.png"}
    assert names <= {path.name for path in run.folder.iterdir()}
    assert np.load(run.folder / "evaluations.npz")["timesteps"].tolist() == [0, 96, 192]
    for name in ("agent", "ia-stim"):
        events = EventAccumulator(str(run.folder / "tensorboard" / name)).Reload()
        assert [event.step for event in events.Scalars("eval/qos_rate_mbps")] == [0, 96, 192]
    assert run.report["untrained"]["qos_rate_bps"] == pytest.approx(run.report["marginal-greedy"]["qos_rate_bps"])
    assert main([*shlex.split(run.next_command)[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[str(run.folder)]["qos_rate_bps"] == run.report["agent"]["qos_rate_bps"]

    env = gymnasium.make("D2DMulticast-v0")
    info = env.step(load_agent(run.folder).predict(env.reset(seed=0)[0])[0])[4]
    assert info["violations"] == 0 < info["group_served"].sum()


@pytest.mark.parametrize("options", [{}, {"algo": "graph", "hyperparams": {"layers": 1}}])
def test_the_same_seed_gives_the_same_weights_however_often_it_validates(tmp_path, options):
    first, again = (weights(brief(tmp_path, seed=1, eval_freq=freq, **options)) for freq in (48, -1))
    assert same(first, again)
    assert not same(first, weights(brief(tmp_path, seed=2, **options)))


def test_under_another_objective_the_curve_and_table_show_the_reward(tmp_path):
    run = brief(tmp_path, env_kwargs={"objective": "proportional-fairness"})
    assert 0 < np.load(run.folder / "evaluations.npz")["results"].max() < 10
    assert f"{run.report['agent']['reward']:.4g}" in str(run.report)


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_every_id_has_a_default_that_runs(tmp_path, env_id):
    run = brief(tmp_path, env_id, n_timesteps=16, hyperparams={}, env_kwargs={"groups": 2, "episode_blocks": 2})
    assert run.report["agent"]["qos_rate_bps"] > 0


@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3", "dqn"])
def test_stock_algorithms_train_and_resume(tmp_path, algo):
    env_id = "D2DMulticastSequential-v0" if algo == "dqn" else SMALL
    first = brief(
        tmp_path, env_id, algo=algo, n_timesteps=160, hyperparams=QUICK if algo == "ppo" else {}, eval_freq=-1
    )
    second = brief(tmp_path, None, trained_agent=first.folder, n_timesteps=96, hyperparams={}, eval_freq=-1)
    before, after = (np.load(run.folder / "evaluations.npz") for run in (first, second))
    assert after["timesteps"][0] == before["timesteps"][-1] < after["timesteps"][-1]
    assert np.array_equal(after["results"][0], before["results"][-1])
    assert not same(weights(first), weights(second))


def test_a_stock_checkpoint_also_opens_in_stable_baselines3(tmp_path):
    run = brief(tmp_path, algo="ppo")
    observation, _ = gymnasium.make(SMALL).reset(seed=0)
    agents = PPO.load(run.folder / f"{SMALL}.zip"), load_agent(run.folder)
    assert np.array_equal(*(agent.predict(observation, deterministic=True)[0] for agent in agents))


def test_ctrl_c_saves_and_the_printed_command_finishes_the_run(tmp_path, monkeypatch, capsys):
    add = Curve.add

    def interrupt_at_96(curve, steps, agent):
        if steps == 96:
            os.kill(os.getpid(), signal.SIGINT)
        return add(curve, steps, agent)

    with monkeypatch.context() as patch:
        patch.setattr(Curve, "add", interrupt_at_96)
        run = brief(tmp_path)
    assert run.report is None
    assert Checkpoint.read(run.folder / f"{SMALL}.zip").steps == 96
    assert main([*shlex.split(run.next_command)[1:], "--drops", "2", "--no-baselines", "--eval-freq", "-1"]) == 0
    finished = Checkpoint.read(run.folder.with_name(f"{SMALL}_2") / f"{SMALL}.zip")
    assert finished.steps == 192
    assert finished.training_state["policy.optimizer"]["state"][0]["step"] == 9, "Adam goes on: 3 rollouts of 3 epochs"


def test_divergence_gets_a_message(tmp_path):
    with pytest.raises(InputError, match="diverged"):
        brief(tmp_path, algo="ppo", hyperparams=QUICK | {"learning_rate": 1e6})


def test_a_checkpoint_taken_to_another_task_gets_that_tasks_recipe_and_a_new_schedule(tmp_path):
    first = brief(tmp_path, algo="graph", hyperparams={"layers": 1}, n_timesteps=64)
    tiny = {"groups": 2, "episode_blocks": 2}
    second = brief(tmp_path, "D2DMulticastDynamic-v0", trained_agent=first.folder, hyperparams={}, env_kwargs=tiny)
    recipe = Checkpoint.read(second.folder / "D2DMulticastDynamic-v0.zip").hyperparams
    assert [recipe[key] for key in ("layers", "powers", "first_step", "n_timesteps")] == [1, "own", 64, 256]


def test_a_write_that_dies_leaves_the_good_checkpoint(tmp_path, monkeypatch):
    path = brief(tmp_path).folder / "best_model.zip"
    good = path.read_bytes()

    def die_half_way(target, data):
        with target.open("wb") as file:
            file.write(bytes(data)[:100])
        assert path.read_bytes() == good, "a kill at this moment must find the old file"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", die_half_way)
    with pytest.raises(InputError, match="No space left"):
        Checkpoint.read(path).write(path)
    assert path.read_bytes() == good


def test_training_on_a_file_holds_out_its_last_fifth(tmp_path):
    instances = draw(Scenario(channels=2, groups=3), range(20))
    write_instances(tmp_path / "cells.npz", instances)
    run = brief(tmp_path, env_kwargs={"instances": tmp_path / "cells.npz"}, drops=None)
    assert np.array_equal(read_instances(run.folder / "held_out.npz")[0].gains, instances.gains[16:])
    assert run.report["agent"]["drops"] == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algo": "sacc"}, "did you mean 'sac'"),
        ({"hyperparams": {"learning_rat": 1}}, "did you mean 'learning_rate'"),
        ({"hyperparams": {"learning_rate": "fast"}}, "learning_rate"),
        ({"hyperparams": {"gamma": "high"}}, "gamma"),
        ({"hyperparams": {"n_epochs": 0}}, "n_epochs must be a number from 1"),
        ({"hyperparams": {"policy_kwargs": {"net_arch": [8]}}}, "network of its own"),
        ({"algo": "dqn", "hyperparams": {}}, "DQN refuses"),
        ({"algo": "graph", "hyperparams": {}, "env_kwargs": {"objective": "energy-efficiency"}}, "QoS rate only"),
        ({"algo": "shared-ppo"}, "MultiAgent"),
        ({"algo": "sac", "hyperparams": {"buffer_size": 1e9}}, "past the limit"),
        ({"hyperparams": {"n_envs": 10**9}}, "pass the limit"),
        ({"env_kwargs": {"reward": print}}, "plain value"),
        ({"trained_agent": __file__}, "damaged or was not written"),
        ({"device": "abacus"}, "cannot use the device"),
    ],
)
def test_a_mistake_is_refused_before_any_folder_is_made(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        brief(tmp_path, **options)
    assert not list(tmp_path.iterdir())
