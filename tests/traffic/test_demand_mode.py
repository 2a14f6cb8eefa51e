import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from oracle import plain_score
from pettingzoo.test import parallel_api_test, parallel_seed_test
from strategies import scenario_settings

from d2d_baselines import evaluate, make_policy
from d2d_gym import InputError, make_instance, parallel_env
from d2d_gym.control.observations import decode
from d2d_gym.demand.solver import AMOUNTS, fill_amounts

TRAFFIC, AGENTS = "D2DMulticastTraffic-v0", "D2DMulticastTrafficMultiAgent-v0"
DEMAND = {"action_mode": "demand", "observation_mode": "demand"}
ON_PACE = -1 / 3


def two_links(**settings):
    """Alone, each can send 8 bit/s/Hz, which is 10,000 bytes in a block. Together both cannot have 1 bit/s/Hz."""
    terms = {"gain_axes": "tx-rx", "noise_w": 1, "bandwidth_hz": 1e6, "group_max_power_w": 1}
    instance = make_instance(gains=np.full((2, 2), 255.0), **terms)
    sizes = {"min_packet_bytes": [5000, 25_000], "max_packet_bytes": [5000, 25_000]}
    return {"instances": instance, "arrival_probability": 1, "deadline_blocks": [2, 5], **sizes, **settings}


def test_the_observation_of_two_links_worked_by_hand():
    observation, _ = gymnasium.make(TRAFFIC, **DEMAND, **two_links(group_weight=[1, 10])).reset(seed=0)
    crowding = 100 / 101
    expected = [[1, 4 / 16, 1 / 2, 2 / 16, 0, 8 / 16, crowding, 0], [1, 20 / 16, 1 / 5, 4 / 16, 0, 8 / 16, crowding, 1]]
    np.testing.assert_allclose(observation.reshape(2, -1), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("action", "sent_bytes", "energy_j"),
    [
        ([ON_PACE, -1], [5000, 0], 0.01 * 15 / 255),  # what is left finishes its packet, at the least power for that
        ([-1, ON_PACE], [0, 10_000], 0),
        ([-1, 0.1], [0, 0], 0),  # 2.5 times its pace of 5,000 bytes is more than the channel has
        ([-1, -1], [0, 0], 0),
    ],
)
def test_demands_on_two_links_worked_by_hand(action, sent_bytes, energy_j):
    env = gymnasium.make(TRAFFIC, **DEMAND, **two_links())
    env.reset(seed=0)
    info = env.step(np.array(action))[4]
    np.testing.assert_allclose(info["group_sent_bits"] / 8, sent_bytes, rtol=1e-5)
    assert info["energy_per_packet_j"] == pytest.approx(energy_j, rel=1e-3)


@given(settings=scenario_settings(), rate_model=st.sampled_from(["shannon", "cqi"]), seed=st.integers(0, 1000))
def test_a_group_gets_its_demand_or_stays_off_and_no_qos_is_violated(settings, rate_model, seed):
    sizes = {"min_packet_bytes": 500, "max_packet_bytes": 15_000, "rate_per_receiver": False}
    env = gymnasium.make(TRAFFIC, **DEMAND, **settings | sizes, rate_model=rate_model, arrival_probability=0.7)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(4):
        instance, action = env.unwrapped.instance, env.action_space.sample()
        observation, _, _, _, info = env.step(action)
        played, queues = env.unwrapped.task.last.allocation, instance.queues
        asked = np.minimum(2 * 8.0**action / queues.blocks_left[0], 1) * queues.oldest_bits[0]
        assert (info["group_sent_bits"] >= asked * played.on[0] * (1 - 1e-6)).all()
        assert plain_score(instance, played)["violations"] == 0 and observation in env.observation_space


def test_the_solvers_margins_guard_against_stale_gains():
    def cu_violations(**margins):
        env = gymnasium.make_vec(TRAFFIC, 4, **DEMAND, mobility=True, delay_blocks=1, **margins)
        env.reset(seed=0)
        return sum(env.step(np.full((4, 20), ON_PACE))[4]["cu_violation"].sum() for _ in range(20))

    assert cu_violations(solver_cu_margin_db=12) < cu_violations() / 4


@pytest.mark.parametrize("mode", ["full", "dict", "compact", "graph", "demand"])
@pytest.mark.parametrize("settings", [{}, {"mobility": True, "history": 2, "group_weight": [1, 2, 3], "block_s": 0.2}])
def test_every_observation_shows_the_queues(mode, settings):
    envs = [
        gymnasium.make(
            TRAFFIC, groups=3, observation_mode=mode, arrival_probability=1, min_packet_bytes=least, **settings
        )
        for least in (10_000, 20_000)
    ]
    check_env(envs[0].unwrapped, skip_render_check=True)
    first, second = (gymnasium.spaces.flatten(env.observation_space, env.reset(seed=0)[0]) for env in envs)
    assert 0 < np.count_nonzero(first != second) <= 3 * 3


@pytest.mark.parametrize("mode", ["full", "dict"])
@pytest.mark.parametrize("settings", [{"deadline_blocks": [1, 4, 9]}, {"mobility": True, "history": 3, "cu_weight": 2}])
def test_the_queues_can_be_read_back_from_an_observation(mode, settings):
    env = gymnasium.make(TRAFFIC, groups=3, observation_mode=mode, arrival_probability=[0.9, 0.5, 1], **settings)
    observation, _ = env.reset(seed=0)
    for _ in range(6):
        observation = env.step(make_policy("edf").predict(observation)[0])[0]
    shown, actual = decode(observation)[0], env.unwrapped.instance
    np.testing.assert_allclose(shown.gains, actual.gains, rtol=1e-4)
    for name in ("bits", "deadline_blocks", "arrivals_per_block", "mean_packet_bits", "mean_sent_bits", "block_s"):
        np.testing.assert_allclose(getattr(shown.queues, name), getattr(actual.queues, name), rtol=1e-5)


def test_a_users_observation_and_reward_see_the_queues():
    given = {
        "observation_mode": lambda seen: seen.queues.backlog_bits,
        "reward": lambda seen, *_: seen.queues.blocks_left[:, 1],
    }
    env = gymnasium.make(TRAFFIC, **two_links(), **given)
    assert env.reset(seed=0)[0].tolist() == [40_000, 200_000] and env.step(env.action_space.sample())[1] == 5


def test_pettingzoos_tests_pass_without_a_warning():
    env = parallel_env(env_id=AGENTS, groups=5)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(env, num_cycles=60)
        parallel_seed_test(lambda: parallel_env(env_id=AGENTS, groups=5), num_cycles=20)
    assert env.state() in env.state_space
    with pytest.raises(InputError, match="has one controller; give agents='groups'"):
        parallel_env(env_id=TRAFFIC)


@pytest.mark.parametrize("reward_mode", ["shared", "own"])
def test_an_agent_per_group_plays_the_episode_of_the_demand_mode(reward_mode):
    single, many = gymnasium.make(TRAFFIC, **DEMAND), parallel_env(env_id=AGENTS, reward_mode=reward_mode)
    policy, observation, observations = make_policy("edf", many), single.reset(seed=1)[0], many.reset(seed=1)[0]
    for _ in range(8):
        assert np.array_equal(observation, np.concatenate(list(observations.values())))
        actions = policy.predict(observations)[0]
        observation, reward, _, _, info = single.step(np.concatenate(list(actions.values())))
        observations, rewards, _, _, infos = many.step(actions)
        expected = info["group_packets_completed"].tolist() if reward_mode == "own" else [reward] * 20
        assert list(rewards.values()) == expected
    assert infos["group_3"]["on_time_share"] == info["on_time_share"] > 0.5


def test_a_reference_policy_has_one_score_in_every_form():
    forms = (TRAFFIC, {}), (TRAFFIC, DEMAND), (AGENTS, {})
    shares = {evaluate("greedy", env_id, drops=2, **modes)["greedy"]["on_time_share"] for env_id, modes in forms}
    assert len(shares) == 1


@given(st.lists(st.floats(1, 1e9), min_size=1, max_size=3))
def test_the_amounts_that_a_queue_may_send_include_each_whole_packet(packets):
    amounts = np.empty(AMOUNTS)
    fill_amounts(np.array(packets), amounts)
    assert set(np.cumsum(packets)) <= set(amounts)
