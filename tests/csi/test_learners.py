"""Training, resuming and loading agents under partial CSI."""

from dataclasses import astuple

import numpy as np
import pytest
import torch
from csi.test_leaks import redraw_hidden_fading
from parts.combined import CELLS, ID, MOBILITY, TINY, TRAFFIC
from stable_baselines3.common.logger import Logger

from d2d_agents import load_agent, train
from d2d_agents.runs.checkpoint import Checkpoint
from d2d_agents.runs.curve import Curve
from d2d_agents.runs.plan import RunOptions, plan_run
from d2d_baselines import tuning
from d2d_gym import InputError, draw, write_instances
from d2d_gym.evaluation.player import Player
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.support.text import MAX_YAML_BYTES, read_yaml, yaml_text
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

HIDDEN = TINY | {"csi": "base-station"}
MASK = np.random.default_rng(0).random((2, 4, 7)) < 0.5
OF_GNN = {"batch_size": 2, "n_batches": 1, "layers": 1}
OF_PPO = {"n_envs": 2, "n_steps": 4, "batch_size": 8, "n_epochs": 1}
LEARNERS = {
    "graph": ({}, OF_GNN),
    "graph-ppo": ({}, OF_PPO),
    "forecasting": (MOBILITY, OF_GNN),
    "ppo": ({"sequential": True, "action_mode": "continuous"}, OF_PPO),
    "shared-ppo": ({"agents": "groups"}, OF_PPO),
    "cell-graph": (CELLS, OF_GNN),
    "counterfactual": ({"payload_bytes": 1000}, {"n_envs": 2}),
}


@pytest.fixture
def brief(tmp_path, monkeypatch):
    """Trains for a few steps, with no picture and little tuning, and gives the run's folder."""
    monkeypatch.setattr(Curve, "draw", lambda *_: None)
    monkeypatch.setattr(tuning, "_STEPS", ())
    short = {"n_timesteps": 8, "eval_freq": -1, "save_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
    return lambda **options: train(ID, log_folder=tmp_path, **short | options).folder


def planned(**options):
    return plan_run(RunOptions(env=ID, **options))


def task_of(folder):
    return settings_for(ID, read_yaml(folder / "settings.yml"))


def started(settings, redrawn=False):
    task = Task(settings, 2)
    if redrawn:
        redraw_hidden_fading(task, "base-station")
    task.reset(task.rows, [0, 1])
    return task


@pytest.mark.slow
@pytest.mark.parametrize("algo", LEARNERS)
def test_a_loaded_agent_scores_as_in_training_and_never_decides_on_hidden_fading(brief, algo):
    settings, hyperparams = LEARNERS[algo]
    folder = brief(algo=algo, env_kwargs=HIDDEN | settings, hyperparams=hyperparams)
    agent, task = load_agent(folder), task_of(folder)
    scores = run(agent, task, validation_seeds(2)).known(task.score.key)
    np.testing.assert_array_equal(scores, np.load(folder / "evaluations.npz")["results"][-1])

    plain, redrawn = (Player(agent, started(task, redrawn)).play_block() for redrawn in (False, True))
    np.testing.assert_equal(astuple(plain.allocation), astuple(redrawn.allocation))


@pytest.mark.slow
def test_the_default_learner_learns_from_the_true_gains_at_its_own_powers():
    plan = planned(env_kwargs=HIDDEN, hyperparams=OF_GNN)
    assert (plan.algo, plan.recipe.powers, plan.recipe.polish) == ("graph", "own", "prune")
    settings, gains = settings_for(ID, HIDDEN), []
    for redrawn in (False, False, True):
        learner = plan.recipe.learner(settings, 0, "cpu", Logger(None, []))
        gains.append(plan.recipe.sample(learner, started(settings, redrawn)).gains)
    assert torch.equal(gains[0], gains[1])
    assert not torch.allclose(gains[0], gains[2])


def test_a_standard_learner_is_paid_its_first_turn_on_the_true_gains():
    given = HIDDEN | {"sequential": True, "action_mode": "continuous", "group_min_sinr_db": None}
    recipe, rewards = planned(algo="ppo", env_kwargs=given).recipe, []
    for redrawn in (False, False, True):
        env = recipe.environment(settings_for(ID, given), 4)
        if redrawn:
            redraw_hidden_fading(env.task, "base-station")
        env.seed(0)
        env.reset()
        rewards.append(env.step(np.ones((4, *env.action_space.shape), np.float32))[1])
    assert np.array_equal(rewards[0], rewards[1])
    assert not np.allclose(rewards[0], rewards[2])


@pytest.mark.parametrize("algo", ["masked-ppo", "generalist"])
def test_a_learner_that_would_take_means_for_the_truth_is_refused(algo):
    with pytest.raises(InputError, match=r"needs exact CSI.* --algo graph$"):
        planned(algo=algo, env_kwargs=HIDDEN)
    assert planned(algo=algo, env_kwargs={"csi": "Full"}).algo == algo


def test_fine_tuning_takes_the_recipe_for_partial_csi():
    plan = planned(trained_agent="pretrained", env_kwargs=HIDDEN)
    assert (plan.algo, plan.recipe.powers, plan.settings["csi"]) == ("graph", "own", "base-station")
    assert plan.resumed.steps > 0


@pytest.mark.slow
def test_lookahead_gets_a_cu_margin_only_where_the_cus_gains_are_hidden(monkeypatch):
    monkeypatch.setattr(tuning, "_STEPS", (10,))

    def margin_db(csi, **hyperparams):
        given = TINY | TRAFFIC | {"csi": csi}
        recipe = planned(env_kwargs=given, hyperparams=hyperparams).recipe
        return recipe.tuned_for(settings_for(ID, given)).cu_margin_db

    assert margin_db("base-station") == 0 < margin_db("statistical")
    assert margin_db("statistical", cu_margin_db=3) == 3


@pytest.mark.slow
@pytest.mark.parametrize("form", ["array", "function", "file"])
def test_a_users_mask_survives_the_run_folder_and_resuming(brief, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "masks.py").write_text(f"def known(instance):\n    return {MASK.tolist()}\n")
    write_instances("cells.npz", draw(settings_for(ID, TINY | {"csi": MASK}), range(20)))
    forms = {
        "array": TINY | {"csi": MASK},
        "function": TINY | {"csi": "masks.py:known"},
        "file": {"instances": "cells.npz"},
    }
    first = brief(algo="ppo", env_kwargs=forms[form], hyperparams=OF_PPO)
    monkeypatch.chdir(first)
    folder = brief(trained_agent=first)
    resumed, task = Checkpoint.read(folder / f"{ID}.zip"), started(task_of(folder))
    assert (resumed.steps, resumed.hyperparams["n_steps"]) == (16, OF_PPO["n_steps"])
    assert (task.source.known.csi_mask == MASK).all()
    assert load_agent(folder).observation_space == task.observation_space
    with pytest.raises(InputError, match="settings that it was trained on"):
        run(load_agent(folder), settings_for(ID, TINY), [0])


def test_the_mask_of_the_large_id_fits_in_a_file_of_settings():
    one_channel = np.zeros((51, 201), bool).tolist()
    assert 10 * len(yaml_text({"csi": [one_channel]})) < MAX_YAML_BYTES
