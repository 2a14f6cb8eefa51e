import json
import os
import shlex
import signal
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from ids import ALL_IDS
from stable_baselines3 import PPO, SAC
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from d2d_agents import load_agent, train
from d2d_agents.runs.checkpoint import Checkpoint
from d2d_agents.runs.curve import Curve
from d2d_agents.runs.plan import RunOptions, plan_run
from d2d_baselines import evaluate
from d2d_cli import main
from d2d_gym import InputError, Scenario, draw, read_instances, score, write_instances

pytestmark = pytest.mark.slow
SMALL, SEQUENTIAL = "D2DMulticastSmall-v0", "D2DMulticastSequential-v0"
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
    names = {f"{SMALL}.zip", "best_model.zip", "rl_model_96_steps.zip", "args.yml", "config.yml", "learning_curve.pdf"}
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


@pytest.mark.parametrize("options", [{}, {"algo": "graph", "hyperparams": {"layers": 1}}, {"algo": "graph-ppo"}])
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
    small = {"groups": 4 if "Urban" in env_id else 2, "episode_blocks": 2}
    run = brief(tmp_path, env_id, n_timesteps=16, hyperparams={}, env_kwargs=small)
    assert run.report["agent"]["qos_rate_bps"] > 0


@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3", "dqn"])
def test_stock_algorithms_train_and_resume(tmp_path, algo):
    env_id = SEQUENTIAL if algo == "dqn" else SMALL
    first = brief(
        tmp_path, env_id, algo=algo, n_timesteps=160, hyperparams=QUICK if algo == "ppo" else {}, eval_freq=-1
    )
    second = brief(tmp_path, None, trained_agent=first.folder, n_timesteps=96, hyperparams={}, eval_freq=-1)
    before, after = (np.load(run.folder / "evaluations.npz") for run in (first, second))
    assert after["timesteps"][0] == before["timesteps"][-1] < after["timesteps"][-1]
    assert np.array_equal(after["results"][0], before["results"][-1])
    assert not same(weights(first), weights(second))


@pytest.mark.parametrize(
    ("env_id", "algo", "hyperparams"),
    [
        (SEQUENTIAL, "sac", {"learning_starts": 64}),
        (SEQUENTIAL, "td3", {"learning_starts": 64}),
        (SMALL, "graph-ppo", {}),
    ],
)
def test_these_agents_resume_and_play_any_id_or_file_with_their_channels(tmp_path, capsys, env_id, algo, hyperparams):
    cell = {"channels": 3, "groups": 4}
    first = brief(tmp_path, env_id, algo=algo, hyperparams=hyperparams, env_kwargs=cell)
    run = brief(tmp_path, None, trained_agent=first.folder, hyperparams={})
    assert not same(weights(first), weights(run))
    assert main([*shlex.split(run.next_command)[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[str(run.folder)]["qos_rate_bps"] == run.report["agent"]["qos_rate_bps"]
    on_joint = evaluate([load_agent(run.folder)], SMALL, drops=4, **cell).per_drop_bps.popitem()[1]
    assert on_joint == pytest.approx(run.report.per_drop_bps["agent"], rel=1e-4)

    other = draw(Scenario(channels=3, groups=9, receivers={"min": 1, "max": 5}), [7])
    write_instances(tmp_path / "other.json", other)
    assert main(["solve", str(tmp_path / "other.json"), "--policy", str(run.folder), "--json"]) == 0
    expected = score(other, load_agent(run.folder)(other)).qos_rate_bps[0]
    assert json.loads(capsys.readouterr().out)[0]["qos_rate_bps"] == pytest.approx(expected)


def test_a_saved_graph_ppo_agent_predicts_on_the_observation_that_it_was_trained_on(tmp_path):
    agent, actions = load_agent(brief(tmp_path, algo="graph-ppo").folder), []
    for mode in ("full", "graph"):
        env = gymnasium.make(SMALL, observation_mode=mode)
        actions.append(agent.predict(env.reset(seed=0)[0])[0])
        assert actions[-1] in env.action_space
    decoded = [env.unwrapped.task.control.actions.decode([action], env.unwrapped.instance) for action in actions]
    assert decoded[0].on.any()
    assert decoded[0].group_power_w == pytest.approx(decoded[1].group_power_w, rel=1e-3)


def test_sac_on_the_sequential_id_is_the_librarys_own_in_the_continuous_mode(tmp_path):
    run = brief(tmp_path, SEQUENTIAL, algo="sac", hyperparams={"learning_starts": 64}, env_kwargs={"groups": 4})
    model = SAC.load(run.folder / f"{SEQUENTIAL}.zip")
    report = evaluate({"sac": model}, SEQUENTIAL, drops=4, action_mode="continuous", groups=4)
    assert report.per_drop_bps["sac"] == pytest.approx(run.report.per_drop_bps["agent"], rel=1e-5)
    with pytest.raises(InputError, match="trained on 5 channels and cannot play 3"):
        evaluate([load_agent(run.folder)], SMALL, drops=1)


@pytest.mark.parametrize(
    ("env_id", "algo", "lines"), [(SMALL, "ppo", 1), (SMALL, "graph-ppo", 0), (SEQUENTIAL, "ppo", 0)]
)
def test_a_flat_network_on_the_joint_action_gets_one_line_that_points_to_what_works(
    tmp_path, caplog, env_id, algo, lines
):
    brief(tmp_path, env_id, algo=algo, n_timesteps=48)
    assert sum("--algo graph-ppo" in message for message in caplog.messages) == lines


def test_a_checkpoint_resumes_with_its_own_hyperparameters_and_not_todays_recipe(tmp_path):
    run = brief(tmp_path, SEQUENTIAL, algo="dqn", hyperparams={"policy_kwargs": None}, env_kwargs={"groups": 2})
    stored = Checkpoint.read(run.folder / f"{SEQUENTIAL}.zip")
    released = {"n_timesteps": 192, "gamma": 0.9}  # the first release's recipe, with the library's default network
    replace(stored, hyperparams=released).write(tmp_path / "released.zip")
    resumed = brief(tmp_path, None, trained_agent=tmp_path / "released.zip", hyperparams={}, n_timesteps=None)
    recipe = Checkpoint.read(resumed.folder / f"{SEQUENTIAL}.zip").hyperparams
    assert "policy_kwargs" not in recipe
    assert recipe["n_timesteps"] == stored.steps + 192, "a finished run goes on for its own length"


def test_a_run_that_ends_before_its_first_update_says_so(tmp_path, caplog):
    brief(tmp_path, SEQUENTIAL, algo="td3", hyperparams={}, env_kwargs={"groups": 2})
    assert sum("learning_starts" in message for message in caplog.messages) == 1


def test_the_rollout_of_an_ids_recipe_is_not_forced_on_a_larger_cell():
    def rollout(**settings):
        return plan_run(RunOptions(algo="ppo", env_kwargs=settings)).recipe.model_dump().get("n_steps")

    assert (rollout(), rollout(groups=20), rollout(groups=200)) == (32, 32, None)


def test_a_history_brings_the_forecasting_recipe_with_its_longer_search():
    def planned(algo=None, **settings):
        plan = plan_run(RunOptions(env="D2DMulticastDynamic-v0", algo=algo, env_kwargs=settings))
        return plan.algo, plan.recipe.moves_per_group

    assert (planned(history=4), planned("forecasting")) == (("forecasting", 20), ("forecasting", 3))
    assert planned()[0] == "graph"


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
    assert finished.training_state["policy.optimizer"]["state"][0]["step"] == 12, "Adam goes on: 4 rollouts of 3 epochs"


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
        (
            {"algo": "graph", "hyperparams": {}, "env_kwargs": {"objective": "energy-efficiency"}},
            "learns qos-rate only",
        ),
        ({"algo": "shared-ppo"}, "MultiAgent"),
        ({"algo": "graph-ppo", "env_id": "D2DMulticastMultiAgent-v0"}, "use --algo shared-ppo"),
        ({"algo": "graph-ppo", "hyperparams": {"policy_kwargs": {"rounds": 0}}}, "rounds must be"),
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
