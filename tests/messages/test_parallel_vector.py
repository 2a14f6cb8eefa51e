"""`parallel_vector_env` against single PettingZoo environments, and the user's own parts for each agent."""

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from parts.combined import COMBINATIONS, GROUPS, ID, TINY, Game

from d2d_gym import InputError, parallel_env, parallel_vector_env

WITH_AGENTS = {name: settings for name, settings in COMBINATIONS.items() if "agents" in settings}
PER_GROUP = TINY | {"agents": "groups"}


@pytest.mark.parametrize("settings", WITH_AGENTS.values(), ids=WITH_AGENTS)
def test_each_sub_environment_plays_the_episodes_of_a_single_one(settings):
    settings = settings | {"episode_blocks": 2, "reward_mode": "difference", "message_neighbours": 1}
    batch, games = parallel_vector_env(ID, 3, **settings), [Game(settings) for _ in range(3)]
    observations, _ = batch.reset(seed=7)
    np.testing.assert_equal(observations, [game.reset(seed=7 + i) for i, game in enumerate(games)])
    batch.action_space.seed(0)
    for step in range(6):
        actions = batch.action_space.sample()
        observations, rewards, terminated, truncated, info = batch.step(actions)
        for i, game in enumerate(games):
            if step % 3 == 2:
                expected = game.reset(), np.zeros(len(game.names)), False
            else:
                expected = game.step(actions[i])
                assert info["qos_rate_bps"][i] == game.info[game.names[0]]["qos_rate_bps"]
            np.testing.assert_equal((observations[i], rewards[i], truncated[i]), expected)
            np.testing.assert_equal(batch.state()[i], game.env.state())
            named = [[game.names[other] for other in row] for row in batch.neighbours()[i]]
            assert named == list(game.env.neighbours().values())
        assert observations in batch.observation_space and batch.state()[0] in batch.state_space
        assert not terminated.any()


def test_a_reset_in_the_same_step_keeps_every_agents_last_observation():
    settings = PER_GROUP | {"episode_blocks": 1}
    batch, game = parallel_vector_env(ID, 2, autoreset_mode=AutoresetMode.SAME_STEP, **settings), Game(settings)
    batch.reset(seed=0)
    game.reset(seed=1)
    observations, *_, info = batch.step(np.ones((2, GROUPS), int))
    np.testing.assert_equal(info["final_obs"][1], game.step(np.ones(GROUPS, int))[0])
    np.testing.assert_equal(observations[1], game.reset())


def test_each_group_has_the_users_own_observation_and_reward():
    def own_gains(instance):
        return instance.worst_own.swapaxes(1, 2)

    def power_spent(instance, allocation, outcome):
        return -allocation.group_power_w

    env = parallel_vector_env(ID, 2, observation_mode=own_gains, reward=power_spent, reward_mode="own", **PER_GROUP)
    observations, _ = env.reset(seed=0)
    gains = env.task.source.known.gains
    assert observations[1, 2].tolist() == [gains[1, k, 3, 5:7].min() for k in range(2)]
    _, rewards, *_, info = env.step(np.array([[0, 11, 20], [9, 0, 0]]))
    np.testing.assert_allclose(rewards, [[0, -1, -0.1], [-0.1, 0, 0]])
    np.testing.assert_allclose(info["reward_objective"], [-1.1, -0.1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agents": None}, "has one controller"),
        ({"message_neighbours": GROUPS}, "message_neighbours can be 2 at most"),
        ({"agents": None, "message_rounds": 1}, "message_rounds has no effect without agents"),
        ({"observation_mode": lambda instance: instance.cu_to_bs}, "one row per group"),
        ({"reward": lambda *given: given[2].qos_rate_bps, "reward_mode": "own"}, "a number per group"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        env = parallel_vector_env(ID, 2, **PER_GROUP | settings)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def test_the_settings_of_messages_change_no_draw_and_no_observation():
    plain, talking = parallel_env(), parallel_env(message_neighbours=8, message_rounds=3)
    np.testing.assert_equal(plain.reset(seed=0), talking.reset(seed=0))
    assert plain.neighbours()["group_0"] == []
