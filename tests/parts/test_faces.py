"""Every combination behaves alike on every id, singly and in batches, and as the libraries expect."""

import pickle
from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from ids import CELL_IDS
from parts.combined import ID, MOBILITY, TINY, Game, each_combination
from pettingzoo.test import parallel_api_test

from d2d_agents import make_vec_env

ALL_OFF = {"cells": None, "mobility": False, "traffic": None, "agents": None, "sequential": False}


def steps_per_episode(settings):
    return settings["episode_blocks"] * (settings["groups"] if settings.get("sequential") else 1)


def rollout(game, steps, seed=0):
    """The observations and rewards of random actions, with a reset at the end of each episode."""
    rng, seen = np.random.default_rng(seed), []
    for _ in range(steps):
        observation, reward, ended = game.step(game.random_action(rng))
        seen += [observation, reward, *([game.reset()] if ended else [])]
    return seen


def from_the_start(settings, env_id=ID):
    game = Game(settings, env_id)
    return [game.reset(seed=5), *rollout(game, 4)]


@each_combination()
def test_every_id_of_a_cell_gives_the_same_task_once_each_part_is_stated(settings):
    stated = {key: value for key, value in ALL_OFF.items() if key != "cells" or "base_stations" not in settings}
    expected = from_the_start(settings)
    for env_id in CELL_IDS:
        np.testing.assert_equal(from_the_start(stated | settings, env_id), expected, env_id)


@pytest.mark.parametrize(
    ("env_id", "changes", "same_as"),
    [
        ("D2DMulticastDynamic-v0", {"mobility": False}, {}),
        ("D2DMulticastTraffic-v0", {"traffic": False}, {}),
        ("D2DMulticastMultiCell-v0", {"cells": None}, {}),
        ("D2DMulticastMultiAgent-v0", {"sequential": True}, {"sequential": True}),
        ("D2DMulticastSequential-v0", {"agents": "groups"}, {"agents": "groups"}),
        ("D2DMulticastMultiCellMultiAgent-v0", {"agents": "groups"}, {"cells": 7, "agents": "groups"}),
        ("D2DMulticastTrafficMultiAgent-v0", {"agents": None}, {"traffic": True}),
        ("D2DMulticastDynamic-v0", {"cells": 7}, MOBILITY | {"cells": 7, "speed_mps": 1.5, "switch_cost": 0.2}),
    ],
)
def test_a_change_of_one_part_keeps_the_rest_of_a_preset(env_id, changes, same_as):
    np.testing.assert_equal(from_the_start(TINY | changes, env_id), from_the_start(TINY | same_as))


@each_combination("controller")
def test_neither_the_demand_nor_the_control_changes_the_gains(settings):
    radio = {key: value for key, value in settings.items() if key in (*TINY, *MOBILITY, "base_stations")}
    games = Game(settings), Game(radio | {"agents": "groups"})
    for game in games:
        game.reset(seed=2)
        rollout(game, 6)
    assert np.array_equal(*(game.task.source.actual.gains for game in games))


@each_combination(lacking=["per_"])
def test_a_vector_environment_is_single_ones_even_out_of_phase(settings):
    batch, rng = gymnasium.make_vec(ID, 3, **settings), np.random.default_rng(0)
    singles = gymnasium.make_vec(ID, 3, vectorization_mode="sync", **settings)
    np.testing.assert_equal(batch.reset(seed=7)[0], singles.reset(seed=7)[0])
    example = Game(settings)
    for step in range(2 * steps_per_episode(settings) + 3):
        if step in (1, 2):
            mask = np.arange(3) == step
            np.testing.assert_equal(*(env.reset(options={"reset_mask": mask})[0] for env in (batch, singles)))
        actions = np.array([example.random_action(rng) for _ in range(3)])
        ours, theirs = batch.step(actions), singles.step(actions)
        np.testing.assert_equal(ours, theirs)
        assert ours[0] in batch.observation_space


@each_combination()
def test_a_batch_for_stable_baselines3_is_single_ones(settings):
    batch, rng = make_vec_env(ID, 2, seed=7, **settings), np.random.default_rng(0)
    games = [Game(settings), Game(settings)]
    join = np.concatenate if games[0].has_agents else np.array
    np.testing.assert_equal(batch.reset(), join([game.reset(seed=7 + i) for i, game in enumerate(games)]))
    for _ in range(steps_per_episode(settings) + 2):
        actions = [game.random_action(rng) for game in games]
        observations, rewards, dones, infos = batch.step(join(actions))
        last, paid, ended = zip(*(game.step(action) for game, action in zip(games, actions, strict=True)), strict=True)
        assert set(dones) == set(ended)
        np.testing.assert_equal(rewards, join(paid).astype(np.float32))
        if ended[0]:
            np.testing.assert_equal(np.array([info["terminal_observation"] for info in infos]), join(last))
            last = [game.reset() for game in games]
        np.testing.assert_equal(observations, join(last))
        assert all(observation in batch.observation_space for observation in observations)


@pytest.mark.filterwarnings("error")
@each_combination()
def test_the_libraries_checkers_pass(settings):
    game = Game(settings)
    if not game.has_agents:
        check_env(game.env.unwrapped, skip_render_check=True)
        return
    parallel_api_test(game.env, num_cycles=6)
    game.reset(seed=0)
    assert game.env.state() in game.env.state_space


@each_combination()
def test_a_copy_and_a_pickle_go_on_alike(settings):
    game = Game(settings | ({"history": 2} if "mobility" in settings else {}))
    game.reset(seed=1)
    rollout(game, 2)
    twins, steps = [deepcopy(game), pickle.loads(pickle.dumps(game))], steps_per_episode(settings) + 1
    expected = rollout(game, steps)
    for twin in twins:
        np.testing.assert_equal(rollout(twin, steps), expected)
