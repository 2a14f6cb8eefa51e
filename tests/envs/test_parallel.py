import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from d2d_baselines import make_policy
from d2d_gym import InputError, make_instance, parallel_env

LOUDEST_ON_0, LOUDEST_ON_1 = 11, 22


def test_pettingzoos_api_and_seed_tests_pass_without_a_warning():
    env = parallel_env()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(env, num_cycles=30)
        parallel_seed_test(parallel_env)
    assert env.state() in env.state_space


def pair(cross=1e-3, **settings):
    """Two groups and two channels, with noise of 1 mW. The CUs reach no group."""
    instance = make_instance(
        cu_to_bs=[1.0, 1.0],
        group_to_bs=[[1e-3, 2e-3]] * 2,
        cu_to_rx=np.zeros((2, 2, 1)),
        group_to_rx=[[[[0.03], [cross]], [[9e-3], [0.014]]]] * 2,
        noise_w=1e-3,
        bandwidth_hz=1.0,
        cu_max_power_w=1.0,
        group_max_power_w=1.0,
        cu_min_sinr_db=10.0,
        group_min_sinr_db=0.0,
    )
    env = parallel_env(instances=instance, reward_scale=1.0, **settings)
    env.reset(seed=0)
    return env


BOTH_ON_0 = {"group_0": LOUDEST_ON_0, "group_1": LOUDEST_ON_0}


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("shared", [np.log2(1001 * 251 * 4 * 8)] * 2),
        ("own", [2, 3]),
        ("difference", [np.log2(251 * 4 * 8 / (1003 / 3 * 15)), np.log2(251 * 4 * 8 / (501 * 31))]),
    ],
)
def test_rewards_worked_by_hand(mode, expected):
    assert list(pair(reward_mode=mode).step(BOTH_ON_0)[1].values()) == pytest.approx(expected)


def test_an_agent_sees_its_own_links_what_it_hears_and_its_last_action_only():
    seen = [pair(cross).step(BOTH_ON_0)[0] for cross in (1e-3, 5e-3)]
    assert np.array_equal(seen[0]["group_0"], seen[1]["group_0"]), "it cannot measure the harm that it does"
    measured = seen[0]["group_0"].reshape(2, 6)
    linear = 10 ** (5 * measured[:, :4].astype(float) - 10)
    assert linear == pytest.approx(np.array([[0.03, 1e-3, 0.01, 0.099], [0.03, 1e-3, 1e-3, 0.099]]), rel=1e-4)
    assert measured[:, 4:].tolist() == [[1, 1], [0, 0]]


def test_best_response_leaves_a_loud_channel_and_respects_its_budget():
    observations = pair().step(BOTH_ON_0)[0]

    def choice(**options):
        free = {"backoff_db": 0, "min_sinr_db": 0, "top_level": 10, "stickiness_db": 0}
        policy = make_policy("best-response", **free | options)
        assert policy.predict(observations)[0]["group_0"] == policy.predict(observations["group_0"])[0]
        return policy.predict(observations["group_0"])[0]

    assert (choice(), choice(stickiness_db=11), choice(min_sinr_db=40)) == (LOUDEST_ON_1, LOUDEST_ON_0, 0)
    assert choice(backoff_db=22) == choice(top_level=9) == LOUDEST_ON_1 - 1


def test_a_missing_action_is_refused():
    with pytest.raises(InputError, match="one entry for each"):
        pair().step({"group_0": 0})
