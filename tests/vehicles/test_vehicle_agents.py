"""The agent for payloads: what it reads, what its training works out, and that it learns."""

import itertools
import math
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import torch

from d2d_agents import load_agent, train
from d2d_agents.catalogue import default_algorithm
from d2d_agents.counterfactual.actor import FEATURES, CounterfactualAgent, logits
from d2d_agents.counterfactual.costs import OnAir
from d2d_agents.counterfactual.links import links_of
from d2d_agents.outline import outline
from d2d_agents.sb3.heads import mlp
from d2d_baselines import evaluate, tuning
from d2d_gym import InputError
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.task import Task

PLATOON, URBAN, CELL = "D2DPlatoon-v0", "D2DUrbanV2X-v0", "D2DMulticastSmall-v0"
UNEQUAL = {"channels": 2, "groups": 4, "receivers": [1, 3, 2, 3]}
BRIEF = {"eval_freq": -1, "eval_episodes": 1, "drops": 2, "baselines": False}
PER_GROUP = ("own_gain", "heard_w", "gain_to_bs", "v2i_signal_w", "v2i_heard_w", "cross_gain", "last_power_w")


@pytest.fixture(autouse=True)
def untuned_reference(monkeypatch):
    """Every report is compared with IA-STIM, whose tuning is slow and is not under test."""
    monkeypatch.setattr(tuning, "tune", lambda *_: {"cu_target_db": -60, "group_target_db": 0})


@pytest.fixture
def actor():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return mlp(FEATURES, 16, 1).requires_grad_(False)


def under_way(env_id, **settings):
    """A task whose groups have sent at random for a block, and what they sense now."""
    task = Task(settings_for(env_id, settings | {"payload_bytes": 20_000}), 3)
    task.reset(task.rows, [1, 2, 3])
    task.step(np.random.default_rng(0).integers(task.action_space.nvec, size=(3, *task.action_space.shape)))
    return task, task.problem_for([Need.SENSING])


def scores_of(actor, sensed):
    """[B, G, choices]"""
    shape = sensed.payloads.waiting.shape
    return logits(actor, links_of(sensed, np.nonzero(np.ones(shape)))).numpy().T.reshape(*shape, -1)


def changed(sensed, change):
    return sensed._replace(**{key: change(part) for key in PER_GROUP if (part := getattr(sensed, key)) is not None})


@pytest.mark.parametrize("agents", [None, "groups"])
@pytest.mark.parametrize("env_id", [PLATOON, URBAN, CELL])
def test_it_is_the_default_wherever_there_are_payloads(env_id, agents):
    assert default_algorithm(outline(env_id, {"agents": agents, "payload_bytes": 1000})) == "counterfactual"


def test_it_refuses_a_task_without_payloads(tmp_path):
    with pytest.raises(InputError, match=r"counterfactual needs .* set payload_bytes"):
        train(CELL, algo="counterfactual", log_folder=tmp_path)


@pytest.mark.parametrize("env_id", [PLATOON, URBAN])
def test_a_group_reads_only_what_it_has_sensed_itself(env_id, actor):
    _, sensed = under_way(env_id)
    rng, before = np.random.default_rng(0), scores_of(actor, sensed)

    def but_one_group(values):
        other = values * rng.uniform(0.01, 1, values.shape)
        other[1, 2] = values[1, 2]
        return other

    sensed.payloads.bits_left[:] = but_one_group(sensed.payloads.bits_left)
    is_same = (scores_of(actor, changed(sensed, but_one_group)) == before).all(axis=-1)
    assert np.argwhere(is_same).tolist() == [[1, 2]]


def test_the_order_of_the_channels_and_unused_slots_mean_nothing(actor):
    _, sensed = under_way(PLATOON, receivers=2)
    before, order = scores_of(actor, sensed), [2, 0, 3, 1]
    after = scores_of(actor, changed(sensed, lambda values: values[:, :, order]))
    assert after[..., 1:].reshape(3, 16, 4, 3) == pytest.approx(
        before[..., 1:].reshape(3, 16, 4, 3)[:, :, order], abs=1e-4
    )

    def with_a_slot(values):
        return np.concatenate([values, 0 * values[..., :1]], axis=-1)

    payloads = replace(sensed.payloads, bits_left=with_a_slot(sensed.payloads.bits_left))
    wider = sensed._replace(own_gain=with_a_slot(sensed.own_gain), heard_w=with_a_slot(sensed.heard_w))
    assert scores_of(actor, wider._replace(payloads=payloads)) == pytest.approx(before, abs=1e-4)


def test_a_group_takes_its_best_choice_unless_it_has_delivered(actor):
    _, sensed = under_way(PLATOON)
    actor[-1].bias += 10
    best = scores_of(actor, sensed).argmax(axis=-1)
    assert best.all()
    sensed.payloads.bits_left[:, ::2] = best[:, ::2] = 0
    allocation = CounterfactualAgent(actor)(sensed)
    assert (allocation.channel == (best - 1) // 3).all()
    assert allocation.group_power_w == pytest.approx(sensed.levels_w[(best - 1) % 3] * (best > 0))


def test_the_cost_of_each_choice_is_what_the_simulator_gives_for_it():
    task, sensed = under_way(PLATOON, **UNEQUAL)
    source, rng = task.source, np.random.default_rng(1)
    choice, rows = rng.integers(7, size=(3, 4)), np.nonzero(np.ones((3, 4)))
    slot, price = rng.integers(source.actual.receivers), rng.uniform(size=(3, 4))
    on_air = OnAir.of(source.actual, sensed.allocation(choice))
    links = links_of(on_air.in_hindsight(sensed), rows)
    rates, v2i_harm = links.rates(), links.v2i_harm(links.v2i_heard[:, None])
    harm = on_air.harm_to_groups(rows, links.levels * sensed.levels_w[-1], slot[rows], price[rows])
    assert harm.max() > 0.1

    def played(b, g, instead):
        allocation = sensed.allocation(np.where(np.arange(4) == g, instead, choice))
        bits = np.log2(1 + source.receiver_sinr(allocation)[b])
        of_others = sum(price[b, j] * bits[j, slot[b, j]] for j in range(4) if j != g)
        return bits[g], sum(math.log2(1 + sinr) for sinr in source.score(allocation).sinr[b, :2]), of_others

    for (n, (b, g)), k, level in itertools.product(enumerate(zip(*rows, strict=True)), range(2), range(3)):
        off, on, used = played(b, g, 0), played(b, g, 1 + 3 * k + level), source.actual.used[b, g]
        assert rates[k, level, used, n] == pytest.approx(on[0][used], abs=1e-4)
        assert v2i_harm[k, level, n] == pytest.approx(off[1] - on[1], abs=1e-4)
        assert harm[k, level, n] == pytest.approx(off[2] - on[2], abs=1e-4)


def test_it_learns_and_scores_the_same_when_it_is_loaded(tmp_path):
    settings = {"episode_blocks": 20, "payload_bytes": 1000}
    options = BRIEF | {"drops": 100, "n_timesteps": 16_000, "hyperparams": {"n_envs": 40}}
    run = train(URBAN, env_kwargs=settings, log_folder=tmp_path, **options)
    policies = {"agent": load_agent(run.folder), "random": "random"}
    again = evaluate(policies, URBAN, drops=100, **settings)
    assert again["agent"]["score"] == run.report["agent"]["score"]
    assert again["agent"]["score"] > again["random"]["score"] + 0.3
    as_agents = evaluate(policies, URBAN, drops=100, agents="groups", **settings)
    assert as_agents["agent"]["score"] == again["agent"]["score"]


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (PLATOON, UNEQUAL | {"agents": "groups", "power_levels_dbm": [10], "observation_mode": "local"}),
        (PLATOON, {"channels": 1, "groups": 1, "receivers": 1, "episode_blocks": 1}),
        (PLATOON, UNEQUAL | {"payload_bytes": 1, "noise_dbm": -200, "rx_noise_dbm": -200}),
        (PLATOON, UNEQUAL | {"payload_bytes": 10**9, "mobility": True}),
        (CELL, {"payload_bytes": 2000, "cells": 7, "agents": "cells"}),
    ],
)
def test_it_trains_on_other_tasks_with_payloads(env_id, settings, tmp_path):
    options = BRIEF | {"n_timesteps": 48, "hyperparams": {"n_envs": 4}}
    run = train(env_id, env_kwargs={"episode_blocks": 5} | settings, log_folder=tmp_path, **options)
    assert math.isfinite(run.report["agent"]["score"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "agents"), [("ppo", None), ("a2c", None), ("ppo", "groups"), ("a2c", "groups"), ("dqn", "groups")]
)
def test_standard_algorithms_run_on_the_vehicles(algo, agents, tmp_path):
    settings = {"agents": agents, "episode_blocks": 5}
    hyperparams = {"ppo": {"n_envs": 4, "n_steps": 4, "batch_size": 16}}.get(algo, {})
    options = BRIEF | {"algo": algo, "n_timesteps": 32, "hyperparams": hyperparams}
    run = train(URBAN, env_kwargs=settings, log_folder=tmp_path, **options)
    assert -2 <= run.report["agent"]["score"] <= 1


@pytest.mark.parametrize("algo", ["shared-ppo", "masked-ppo", "graph-ppo", "generalist", "lookahead"])
def test_an_algorithm_that_cannot_learn_the_platoons_names_the_one_that_can(algo, tmp_path):
    with pytest.raises(InputError, match="use --algo counterfactual"):
        train(PLATOON, algo=algo, log_folder=tmp_path)


@pytest.mark.parametrize("algo", ["dqn", "sac"])
def test_a_standard_algorithm_refuses_an_action_that_it_cannot_take(algo, tmp_path):
    with pytest.raises(InputError, match=r"refuses this task .* action spaces"):
        train(PLATOON, algo=algo, log_folder=tmp_path)


@pytest.mark.parametrize(
    ("env_id", "name", "settings"),
    [
        (PLATOON, "pretrained-platoon-v1", {}),
        (URBAN, "pretrained-urban-v1", {"payload_bytes": 6 * 1060}),
        (URBAN, "pretrained-urban-v1", {"vehicles": 8, "agents": "groups"}),
    ],
)
def test_pretrained_is_the_shipped_agent_of_the_id_and_is_far_above_random(env_id, name, settings):
    report = evaluate(["pretrained", name, "random"], env_id, drops=10, **settings)
    assert report["pretrained"]["score"] == report[name]["score"]
    assert 1 - report[name]["score"] < (1 - report["random"]["score"]) / 2


def test_pretrained_plays_in_a_loop_if_it_has_the_environment():
    env = gymnasium.make(PLATOON)
    observation, info = env.reset(seed=0)
    agent = load_agent("pretrained", env)
    for _ in range(100):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
    assert info["delivered_share"] > 0.9
    with pytest.raises(InputError, match="give load_agent the env"):
        load_agent("pretrained")(under_way(PLATOON)[0].source.known)


def test_training_goes_on_from_the_shipped_agent(tmp_path):
    run = train(PLATOON, trained_agent="pretrained", n_timesteps=64, log_folder=tmp_path, **BRIEF)
    shipped = evaluate(["pretrained"], PLATOON, drops=BRIEF["drops"])["pretrained"]
    assert run.report["agent"]["v2i_rate_bps"] == pytest.approx(shipped["v2i_rate_bps"], rel=0.03)
