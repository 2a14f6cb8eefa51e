"""What users of Gymnasium's own environments rely on. CartPole runs beside ours, to show that it is so."""

from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from ids import IDS

from d2d_gym import InputError, UniformInfo

MAKERS = {"single": gymnasium.make, "vector": lambda env_id: gymnasium.make_vec(env_id, 2, "vector_entry_point")}
every_id = pytest.mark.parametrize("env_id", ["CartPole-v1", *IDS])
both_forms = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@every_id
@both_forms
def test_np_random_seed_replays_an_unseeded_episode_and_those_after_it(env_id, make):
    env = make(env_id)
    first = [env.reset()[0] for _ in range(2)]
    assert not np.array_equal(*first)
    assert not np.array_equal(first[0], make(env_id).reset()[0])
    np.testing.assert_equal([env.reset(seed=env.np_random_seed)[0], env.reset()[0]], first)
    env.reset(seed=7)
    assert env.np_random_seed == 7


@every_id
@both_forms
def test_a_generator_that_is_set_decides_the_next_episodes(env_id, make):
    def after_setting(seed, earlier_seed):
        env = make(env_id)
        env.reset(seed=earlier_seed)
        env.np_random = np.random.default_rng(seed)
        return env, [env.reset()[0] for _ in range(2)]

    env, episodes = after_setting(1, 0)
    np.testing.assert_equal(after_setting(1, 5)[1], episodes)
    assert not np.array_equal(*episodes)
    assert not np.array_equal(after_setting(2, 0)[1], episodes)
    saved = deepcopy(env.np_random)
    third = env.reset()[0]
    env.np_random = saved
    np.testing.assert_equal(env.reset()[0], third)
    np.testing.assert_equal(env.reset(seed=3)[0], make(env_id).reset(seed=3)[0])


def test_a_list_of_seeds_is_reported_as_syncvectorenv_does():
    for mode in ("sync", "vector_entry_point"):
        env = gymnasium.make_vec("D2DMulticastSmall-v0", 2, mode)
        first = env.reset(seed=[9, 4])[0]
        assert env.np_random_seed == (9, 4)
        np.testing.assert_equal(env.reset(seed=list(env.np_random_seed))[0], first)


@every_id
def test_the_spec_makes_the_same_environment_and_steps_have_the_same_types(env_id):
    env = gymnasium.make(env_id)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())
    again = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=0), again.reset(seed=0), exact=True)
    assert [type(part) for part in env.step(env.action_space.sample())] == [np.ndarray, float, bool, bool, dict]
    env.close()
    env.close()


@pytest.mark.parametrize(
    ("settings", "steps"),
    [({"max_episode_steps": 3}, 3), ({"max_episode_steps": 99}, 10), ({"episode_blocks": 99}, 99)],
)
def test_only_episode_blocks_makes_an_episode_longer(settings, steps):
    env = gymnasium.make("D2DMulticastSmall-v0", **settings)
    env.reset(seed=0)
    assert [env.step(env.action_space.sample())[3] for _ in range(steps)] == [False] * (steps - 1) + [True]


@pytest.mark.parametrize("env_id", IDS)
def test_uniform_info_has_the_keys_shapes_and_types_of_a_step_after_a_reset(env_id):
    plain, env = gymnasium.make(env_id), UniformInfo(gymnasium.make(env_id))
    action, _, (_, first) = env.action_space.sample(), plain.reset(seed=0), env.reset(seed=0)
    info, expected = env.step(action)[4], plain.step(action)[4]
    np.testing.assert_equal(info, expected)
    assert {key: (v.dtype, v.shape) for key, v in first.items()} == {key: (v.dtype, v.shape) for key, v in info.items()}
    assert first["qos_rate_bps"] == 0
    assert isinstance(expected["cost"], float) and expected["cost"].dtype == np.float64
    with pytest.raises(InputError, match="not CartPoleEnv"):
        UniformInfo(gymnasium.make("CartPole-v1"))
