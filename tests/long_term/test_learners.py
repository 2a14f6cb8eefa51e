"""Learning under a limit on a cost, and the learners and shipped agents on tasks with long-term rates."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3.common.logger import Logger

from d2d_agents import GraphActorCritic, load_agent, train
from d2d_agents.catalogue import check_algorithm, default_algorithm, recipe_for
from d2d_agents.runs.checkpoint import Checkpoint
from d2d_agents.runs.curve import Curve
from d2d_baselines import make_policy
from d2d_gym import InputError
from d2d_gym.evaluation.running import run
from d2d_gym.tasks.catalogue import settings_for

SMALL, LAGRANGIAN = "D2DMulticastSmall-v0", "graph-ppo-lagrangian"
OWED, FAIR = {"min_mean_rate_bps": 3e6}, {"objective": "long-term-fairness"}
TINY = {"n_envs": 32, "n_steps": 1, "batch_size": 32, "policy_kwargs": {"rounds": 1}}
QUICK = {"eval_episodes": 2, "drops": 2, "baselines": False, "save_freq": -1}


def groups_on(instance, allocation, outcome):
    return (allocation.channel >= 0).sum(axis=1)


def trained(algo, settings, **hyperparams):
    recipe = recipe_for(algo, SMALL, settings, hyperparams)
    learner = recipe.learner(settings, 0, "cpu", Logger(None, []))
    learner.learn(recipe.n_timesteps, lambda: True)
    return recipe.agent(learner.network, settings), learner


def test_it_learns_to_keep_a_limit_that_it_breaks_without_the_multiplier():
    means = []

    def noted(*block):
        means.append(groups_on(*block).mean())
        return groups_on(*block)

    settings, plain = settings_for(SMALL, {"costs": {"on": noted}}), settings_for(SMALL, {"costs": {"on": groups_on}})
    given = TINY | {"learning_rate": 0.02, "cost": "cost_on", "cost_limit": 2.5}
    free = trained(LAGRANGIAN, settings, n_timesteps=1_280, max_multiplier=0, **given)[0]
    limited = trained(LAGRANGIAN, settings, n_timesteps=5_120, multiplier_learning_rate=2e-3, **given)[0]
    assert np.mean(means[-100:]) == pytest.approx(2.5, abs=0.25)
    free_on, limited_on = (run(agent, plain, range(100)).mean("cost_on") for agent in (free, limited))
    assert 1.5 < limited_on < 3 and free_on > 3.5  # the likeliest actions are not quite the sampled ones


@pytest.mark.parametrize(("limit", "expected"), [(1, 3 * 0.01 * (4 - 1)), (5, 0), (-100, 0.25)])
def test_the_multiplier_ascends_within_its_bounds_and_prices_the_cost(limit, expected):
    settings = settings_for(SMALL, {"costs": {"four": lambda *_: [4] * 32}, "reward": lambda *_: [1] * 32})
    given = TINY | {"cost": "cost_four", "cost_limit": limit, "multiplier_learning_rate": 0.01}
    learner = trained(LAGRANGIAN, settings, n_timesteps=3 * 32, **given)[1]
    assert learner.training_state()["multiplier"] == pytest.approx(expected)
    env = learner.model.get_env()
    assert env.step(np.zeros((32, *env.action_space.shape)))[1] == pytest.approx(1 - 4 * expected)
    assert "train/multiplier" in learner.model.logger.name_to_value


def test_a_run_keeps_its_best_model_within_the_limit_and_resumes_with_its_cost_and_multiplier(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("of_a_run.py").write_text("def four(instance, allocation, outcome):\n    return [4] * len(instance)\n")
    scores, costs, add = iter([9, 2, 3, 8, 0, 0]), iter([1.2, 0.5, 1.0, 1.1, 0, 0]), Curve.add
    monkeypatch.setattr(Curve, "add", lambda *given: 0 * add(*given) + next(scores))
    monkeypatch.setattr(Curve, "cost", lambda *_: next(costs))
    monkeypatch.setattr(Curve, "draw", lambda *_: None)
    hyperparams = TINY | {"cost": "cost_four", "cost_limit": 1, "multiplier_learning_rate": 0.01}
    given = {"env_kwargs": {"costs": {"four": "of_a_run.py:four"}}, "hyperparams": hyperparams}
    first = train(SMALL, algo=LAGRANGIAN, n_timesteps=96, eval_freq=32, **given, **QUICK)
    assert Checkpoint.read(first.folder / "best_model.zip").steps == 64
    folder = first.folder.absolute()
    monkeypatch.chdir(folder)
    second = train(trained_agent=folder, n_timesteps=32, eval_freq=-1, **QUICK)
    assert second.report["agent"]["cost_four"] == 4
    assert Checkpoint.read(second.folder / f"{SMALL}.zip").training_state["multiplier"] == pytest.approx(4 * 0.03)


def test_validation_measures_each_cost(tmp_path):
    settings = settings_for(SMALL, {"cells": 7, "episode_blocks": 2, "costs": {"on": groups_on}})
    curve, policy = Curve(settings, 2, {}, tmp_path), make_policy("marginal-greedy")
    curve.add(0, policy)
    curve.close()
    record = run(policy, settings, curve._seeds)
    both, cus = record.mean("violations"), record.mean("cu_violations")
    costs = [curve.cost(key) for key in ("cost", "cost_cu", "cost_group", "cost_on")]
    assert costs == pytest.approx([both, cus, both - cus, record.mean("cost_on")]) and len(set(costs)) == 4


def test_the_default_limit_is_a_share_of_the_groups_that_are_owed_a_rate():
    settings = settings_for(SMALL, {"min_mean_rate_bps": [3e6, 0, 1e6, 1e6, 0, 2e6]})
    assert recipe_for(LAGRANGIAN, SMALL, settings, {}).constraint(settings) == ("cost_min_rate", pytest.approx(0.2))


@pytest.mark.parametrize(
    ("hyperparams", "cause"),
    [({}, "the most that cost may be per block"), ({"cost": "cost_min_rate"}, "unknown cost 'cost_min_rate'")],
)
def test_a_missing_limit_or_cost_is_refused_before_a_folder_is_made(hyperparams, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(SMALL, algo=LAGRANGIAN, hyperparams=hyperparams, log_folder=tmp_path)
    assert not any(tmp_path.iterdir())


def test_the_network_reads_each_links_own_mean_rates_from_any_source():
    torch.manual_seed(0)
    network = GraphActorCritic(rounds=1, mean_rates=True)
    torch.nn.init.normal_(network.rounds[0].from_inputs, std=0.1)
    outputs = []
    for mode in ("dict", "graph"):
        env = gymnasium.make(SMALL, observation_mode=mode, **OWED)
        env.reset(seed=0)
        env.action_space.seed(0)
        observation = env.step(env.action_space.sample())[0]
        outputs.append(network(observation)[0].parameters)
    assert torch.allclose(*outputs, atol=1e-3)
    played = env.unwrapped.task.control.allocation(
        network(observation)[0].mode.detach().numpy()[None], env.unwrapped.task.source
    )
    assert np.allclose(network.allocate(env.unwrapped.instance).cu_power_w, played.cu_power_w)
    observation["mean_rates"][[1, 3 + 4], 0] += 0.3
    changed = (network(observation)[0].parameters != outputs[1]).any(dim=-1)
    assert changed.nonzero().tolist() == [[0, 5], [1, 0], [1, 5], [2, 5]]
    with pytest.raises(InputError, match="long-term rates set observation_mode to 'graph'"):
        network(gymnasium.make(SMALL, **OWED).reset(seed=0)[0])


def test_graph_ppo_is_paid_the_smoothed_gain_in_fairness_and_any_penalties():
    settings = settings_for(SMALL, FAIR | {"episode_blocks": 4, "group_weight": 2, "group_penalty": 0.5})
    env = recipe_for("graph-ppo", SMALL, settings, {}).environment(settings, 1)
    env.seed(0)
    observation, policy = env.reset(), make_policy("ia-stim", env)
    env.action_space.seed(0)
    sums_bps = np.full(9, 5e6)
    for block in (1, 2, 3):
        action = policy.predict(observation)[0] if block < 3 else env.action_space.sample()[None]
        observation, (reward,), _, (info,) = env.step(action)
        later_bps = 5e6 + block * np.hstack([info["cu_mean_rate_bps"], info["group_mean_rate_bps"]])
        gain = np.log(later_bps / sums_bps) @ ([1] * 3 + [2] * 6)
        assert reward == pytest.approx(block / 4 * gain + info["reward_group_penalty"], abs=1e-5)
        sums_bps = later_bps
    assert sums_bps[3:].max() > 5e6 and info["reward_group_penalty"] < 0


@pytest.mark.parametrize(
    ("parts", "for_owed", "for_fairness"),
    [
        ({}, LAGRANGIAN, "graph-ppo"),
        ({"mobility": True}, LAGRANGIAN, "graph-ppo"),
        ({"sequential": True}, LAGRANGIAN, "graph-ppo"),
        ({"cells": 7}, "cell-graph", "ppo"),
        ({"agents": "groups"}, "shared-ppo", "ppo"),
    ],
    ids=str,
)
def test_the_default_learner_trains_and_plays(parts, for_owed, for_fairness):
    for given, algo in (OWED, for_owed), (FAIR, for_fairness):
        settings = settings_for(SMALL, parts | given | {"episode_blocks": 2})
        assert default_algorithm(settings) == algo
        sizes = {"n_batches": 1} if algo == "cell-graph" else {"n_envs": 2, "n_steps": 3}
        agent = trained(algo, settings, n_timesteps=2, batch_size=2 if algo == "cell-graph" else 6, **sizes)[0]
        assert run(agent, settings, [0]).mean("qos_rate_bps") > 0


@pytest.mark.parametrize(
    ("algo", "parts"), [("masked-ppo", {}), ("graph", {}), ("generalist", {}), ("shared-ppo", {"agents": "groups"})]
)
def test_a_learner_that_is_blind_to_fairness_is_refused_it_but_not_owed_rates(algo, parts):
    check_algorithm(algo, settings_for(SMALL, parts | OWED))
    with pytest.raises(InputError, match=r"long-term-fairness\. For this task, use --algo"):
        check_algorithm(algo, settings_for(SMALL, parts | FAIR))


def test_masked_ppo_learns_the_same_whatever_is_owed():
    sizes = {"n_timesteps": 12, "n_envs": 2, "n_steps": 6, "batch_size": 12, "decay_learning_rate": False}
    learners = (trained("masked-ppo", settings_for(SMALL, given), **sizes)[1] for given in ({}, OWED))
    assert np.array_equal(*(learner.network.parameters_to_vector() for learner in learners))


@pytest.mark.parametrize("weights", [{}, {"group_min_sinr_db": [5, 25, 5, 25, 5, 25]}], ids=["plain", "per link"])
@pytest.mark.parametrize("name", ["pretrained", "best-response"])
def test_a_policy_of_local_observations_plays_as_it_does_without_mean_rates(name, weights):
    policy = load_agent(name) if name == "pretrained" else make_policy(name)
    given = {"agents": "groups", "episode_blocks": 3} | weights
    plain, longer = (run(policy, settings_for(SMALL, given | more), range(3)) for more in ({}, OWED))
    assert np.array_equal(plain.qos_rate_bps, longer.qos_rate_bps) and plain.mean("groups_served") > 0
