import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from oracle import plain_score
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from strategies import instances

from d2d_baselines import evaluate, make_policy
from d2d_gym import Allocation, InputError, Scenario, draw, score

ID = "D2DMulticastSequential-v0"


def make(**settings):
    return gymnasium.make(ID, action_mode="continuous", **settings).unwrapped


def test_the_spaces_are_small_boxes_with_no_mask_and_both_checkers_pass():
    env = make()
    assert (env.observation_space.shape, env.action_space.shape) == ((47,), (6,))
    assert not hasattr(env, "action_masks")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
        check_for_sb3(env)
    env.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        env.step(np.full(6, np.nan))


@given(instances(), st.integers(0, 1000))
def test_no_action_violates_qos_and_the_rewards_add_up(instance, seed):
    env, rng = make(instances=instance), np.random.default_rng(seed)
    env.reset(options={"instance": 0})
    channels, groups, _ = instance.size
    total = 0
    for _ in range(groups):
        _, reward, _, _, info = env.step(rng.uniform(-1.6, 2, channels + 1))  # often at an end of the range
        total += reward
        assert plain_score(instance, env.task.last[0])["violations"] == 0
    idle_bps = plain_score(instance, Allocation.cellular_only(instance))["qos_rate_bps"]
    assert total == pytest.approx(groups * (info["qos_rate_bps"] - idle_bps) / (24e6 * channels), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("end", [-1, 1])
def test_the_ends_of_the_power_action_are_the_ends_of_what_is_feasible(seed, end):
    env = make(channels=1, groups=4)
    _, info = env.reset(seed=seed)
    instance = env.instance
    info = env.step([1, -0.4])[4]
    group = info["group"]
    if env.step([1, end])[4]["action_masked"]:
        trials_w = 10 ** np.linspace(-10, 0, 200)
    else:
        trials_w = [env.task.last[0].group_power_w[0, group] * 1.01**end]
    past = env.task.last[0][0]
    for power_w in [power_w for power_w in trials_w if power_w <= 1]:
        past.channel[0, group], past.group_power_w[0, group] = 0, power_w
        at_bs = instance.limits.noise_w + (past.group_power_w * instance.group_to_bs[0, 0]).sum()
        past.cu_power_w[0, 0] = min(1.0, 10**0.5 * at_bs / instance.cu_to_bs[0, 0])  # the least that it may use
        assert plain_score(instance, past)["violations"] > 0
    assert plain_score(instance, env.task.last[0])["violations"] == 0


def test_a_group_at_its_threshold_does_not_bar_one_that_it_cannot_hear():
    instances = draw(Scenario(channels=1, groups=2, receivers=1, cell_radius_m=100), range(100))
    instances.gains[:] *= np.eye(3)
    envs = gymnasium.make_vec(ID, 100, action_mode="continuous", instances=instances)
    envs.reset(options={"instance": np.arange(100)})
    for _ in range(2):
        info = envs.step(np.tile([1, -1], (100, 1)))[4]
    assert info["group_served"].all()


def test_channels_are_listed_by_the_gain_that_a_power_of_0_earns():
    env = make()
    observation, info = env.reset(seed=3)
    for step in range(20):
        rows, place = observation[:45].reshape(5, 9), step % 2
        gains = rows[rows[:, 0] > 0, 1]
        assert (np.diff(gains) <= 0).all() and rows[: len(gains), 0].all() and not rows[len(gains) :].any()
        group, order = info["group"], info["channel_order"]
        observation, reward, _, _, info = env.step([*np.where(np.arange(5) == place, 0.5, -0.5), 0])
        assert reward == pytest.approx(20 * 5 * rows[place, 1] / 120, abs=1e-5)
        assert env.task.last[0].channel[0, group] == (order[place] if rows[place, 0] else -1)
        assert info["action_masked"] == (not rows[place, 0])


def test_a_group_stays_off_if_every_score_is_negative_and_skips_a_channel_that_it_cannot_join():
    env = make(channels=2, groups=3, max_groups_per_channel=1)
    env.reset(seed=0)
    assert env.step([-0.1, -1, 0])[4]["group_served"].sum() == 0
    env.step([1, 0, 0])
    info = env.step([0, 1, 0])[4]  # the full channel is now listed last
    assert info["action_masked"] and sorted(env.task.last[0].channel[0]) == [-1, 0, 1]


@pytest.mark.parametrize("name", ["marginal-greedy", "bipartite", "search:effort=0.01"])
def test_a_reference_policy_keeps_its_rate(name):
    here, joint = (
        evaluate(name, *task, drops=10, **mode) for task, mode in (([ID], {"action_mode": "continuous"}), ([], {}))
    )
    assert here[name]["qos_rate_bps"] == pytest.approx(joint[name]["qos_rate_bps"], rel=5e-3)


def test_predict_gives_actions_of_the_space_that_make_the_policys_allocation():
    env = make()
    policy = make_policy("marginal-greedy", env=env)
    observation, _ = env.reset(seed=1)
    instance = env.instance
    for _ in range(20):
        action = policy.predict(observation)[0]
        assert action in env.action_space
        observation, _, _, _, info = env.step(action)
    assert info["qos_rate_bps"] == pytest.approx(score(instance, policy(instance)).qos_rate_bps[0], rel=1e-6)
