"""The conventions of other libraries, and a way out where one cannot hold."""

import copy

import gymnasium
import numpy as np
import pytest
from ids import PARALLEL_IDS
from pettingzoo import ParallelEnv
from pettingzoo.utils import parallel_to_aec

from d2d_agents import GraphActorCritic, load_agent, make_vec_env
from d2d_baselines import make_policy
from d2d_gym import InputError, Policy, Scenario, UniformInfo, graph_observation, parallel_env, score

CELL = {"channels": 2, "groups": 3}


def sampled(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


@pytest.mark.parametrize("env_id", PARALLEL_IDS)
def test_uniform_info_gives_each_agent_the_keys_of_a_step_after_a_reset(env_id):
    env, plain = UniformInfo(parallel_env(env_id=env_id, **CELL)), parallel_env(env_id=env_id, **CELL)
    assert isinstance(env, ParallelEnv)
    first, _ = env.reset(seed=0)[1], plain.reset(seed=0)
    actions = sampled(env)
    later, expected = env.step(actions)[4], plain.step(actions)[4]
    for agent in env.possible_agents:
        assert list(first[agent]) == list(expected[agent])
        for key, value in later[agent].items():
            assert (value.shape, value.dtype) == (first[agent][key].shape, first[agent][key].dtype)
            assert np.array_equal(value, expected[agent][key]) and not first[agent][key].any()


def test_uniform_info_can_be_copied_and_says_where_it_goes():
    env = UniformInfo(gymnasium.make("D2DMulticastSmall-v0"))
    assert copy.deepcopy(env).reset(seed=0)[1]["cost"] == 0
    with pytest.raises(InputError, match="wrap that first"):
        UniformInfo(parallel_to_aec(parallel_env(**CELL)))


def steps_of_an_episode(env):
    env.reset(seed=0)
    steps = 0
    while env.agents:
        env.step(sampled(env))
        steps += 1
    return steps


@pytest.mark.parametrize(("env_id", "default"), list(zip(PARALLEL_IDS, (10, 50, 10), strict=True)))
def test_max_cycles_is_the_length_of_an_episode(env_id, default):
    assert parallel_env(env_id=env_id, **CELL).max_cycles == default
    env = parallel_env(env_id=env_id, max_cycles=3, **CELL)
    assert env.max_cycles == steps_of_an_episode(env) == 3
    env.max_cycles = 4
    assert steps_of_an_episode(env) == 4


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        ("D2DMulticast-v0", "ia-stim"),
        ("D2DMulticastSequential-v0", "greedy"),
        ("D2DMulticastMultiAgent-v0", "best-response"),
        ("D2DMulticastMultiAgent-v0", "pretrained"),
        ("D2DMulticastMultiCell-v0", "central-search"),
    ],
)
def test_an_expert_can_be_called_as_imitation_libraries_do(env_id, name):
    env = make_vec_env(env_id, 2, seed=0, **CELL)
    expert, observations = (load_agent if name == "pretrained" else make_policy)(name, env), env.reset()
    actions, state = expert(observations, None, np.zeros(env.num_envs, bool))
    assert state is None and len(actions) == env.num_envs
    assert np.array_equal(actions, expert.predict(observations)[0])


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize("env_id", PARALLEL_IDS)
def test_gymnasium_names_the_way_to_a_multi_agent_id(make, env_id):
    with pytest.raises(InputError, match=rf"parallel_env\(env_id='{env_id}'\)"):
        make(f"d2d_gym:{env_id}")


@pytest.mark.parametrize("key", ["seed", "users", "num_agents", "max_steps", "device", "frequency", "power", "size"])
def test_an_unrelated_setting_is_not_suggested(key):
    with pytest.raises(InputError, match="choose from: channels, groups"):
        Scenario(**{key: 1})


@pytest.mark.parametrize(
    ("key", "meant"), [("n_groups", "groups"), ("Noise", "noise_dbm"), ("cell_radius", "cell_radius_m")]
)
def test_a_slip_or_a_missing_unit_is_put_right(key, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        Scenario(**{key: 1})


def test_a_setting_of_a_part_that_is_off_names_that_part():
    with pytest.raises(InputError, match="speed_mps has no effect without mobility"):
        gymnasium.make("D2DMulticast-v0", speed_mps=3)


def test_a_write_to_the_current_block_raises_and_its_copy_takes_one():
    env = gymnasium.make("D2DMulticastTraffic-v0", cu_weight=[1, 2], **CELL).unwrapped
    cells, batch = gymnasium.make("D2DMulticastMultiCell-v0", **CELL).unwrapped, make_vec_env("D2DMulticast-v0", **CELL)
    env.reset(seed=0), cells.reset(seed=0), batch.reset()
    arrays = [env.instance.gains, env.instance.own, env.instance.utility.cu_weight, env.instance.queues.bits]
    arrays += [cells.network.gains, cells.instance.neighbours.outside_w, batch.get_attr("instance")[0].receivers]
    for array in arrays:
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0
    own = env.instance.copy()
    own.gains[...] = 0
    assert env.instance.gains.any()


@pytest.mark.parametrize("task", ["", "Dynamic", "Traffic", "MultiCell"])
def test_policies_and_the_scorer_take_the_read_only_block(task):
    env = gymnasium.make(f"D2DMulticast{task}-v0", **CELL).unwrapped
    env.reset(seed=0)
    locked, free = env.instance, env.instance.copy()

    def writing(instance):
        instance.gains[...] *= 2
        return make_policy("greedy")(instance)

    for policy in make_policy("ia-stim"), load_agent("pretrained"), GraphActorCritic().allocate:
        assert np.array_equal(score(locked, policy(locked)).sinr, score(free, policy(free)).sinr)
    assert np.array_equal(graph_observation(locked)["harm"], graph_observation(free)["harm"])
    assert np.array_equal(Policy(writing)(locked).channel, Policy(writing)(free).channel)
