import gymnasium
import numpy as np
import pytest
from oracle import plain_score

from d2d_baselines import evaluate, make_policy
from d2d_gym import Allocation, InputError, Policy, score
from d2d_gym.control.candidates import FEATURES

ID = "D2DMulticastSequential-v0"


def joint_reward(allocation, seed, **settings):
    env = gymnasium.make("D2DMulticast-v0", **settings)
    return env.step(Policy(lambda _: allocation).predict(env.reset(seed=seed)[0])[0])[1]


@pytest.mark.parametrize("objective", ["qos-rate", "energy-efficiency", "proportional-fairness"])
def test_a_blocks_rewards_add_up_to_the_joint_reward_less_cellular_only(objective):
    env = gymnasium.make(ID, objective=objective).unwrapped
    env.reset(seed=2)
    env.action_space.seed(0)
    idle = Allocation.cellular_only(env.instance)
    steps = [env.step(env.action_space.sample()) for _ in range(20)]
    assert [step[4]["block_finished"] for step in steps] == [False] * 19 + [True]
    expected = joint_reward(env.task.last[0], 2, objective=objective) - joint_reward(idle, 2, objective=objective)
    assert sum(step[1] for step in steps) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("settings", [{}, {"max_groups_per_channel": 1}, {"cell_radius_m": 1500}])
def test_the_mask_allows_exactly_the_choices_for_which_some_cu_power_works(settings):
    env = gymnasium.make(ID, channels=2, groups=4, **settings).unwrapped
    _, info = env.reset(seed=1)
    instance, placed = env.instance, Allocation.cellular_only(env.instance)
    for _ in range(4):
        assert np.array_equal(info["action_mask"], env.action_masks())
        for choice in range(1, 23):
            (k, level), trial, g = divmod(choice - 1, 11), placed[0], info["group"]
            trial.channel[0, g], trial.group_power_w[0, g] = k, 10 ** (level / 2 - 5)
            at_bs = (
                instance.limits.noise_w + (trial.group_power_w * instance.group_to_bs[0, k])[trial.channel == k].sum()
            )
            trial.cu_power_w[0, k] = min(1.0, 10**0.5 * at_bs / instance.cu_to_bs[0, k])  # the least that it may use
            assert info["action_mask"][choice] == (plain_score(instance, trial)["violations"] == 0)
        info = env.step(np.flatnonzero(info["action_mask"])[-1])[4]
        placed = env.task.last[0]


@pytest.mark.parametrize("policy", ["cellular-only", "marginal-greedy"])
def test_a_report_has_the_reward_that_the_same_allocations_earn_in_the_joint_task(policy):
    in_turns, at_once = (evaluate(policy, drops=3, sequential=on)[policy] for on in (True, False))
    assert in_turns["reward"] == pytest.approx(at_once["reward"], rel=1e-4)


def test_a_masked_action_leaves_the_group_off():
    env = gymnasium.make(ID, group_min_sinr_db=40)
    _, info = env.reset(seed=0)
    _, reward, _, _, info = env.step(np.flatnonzero(~info["action_mask"])[0])
    assert (reward, info["action_masked"], info["violations"], info["group_served"].sum()) == (0, True, 0, 0)


def test_the_marginal_gain_shown_is_the_reward_and_following_it_is_marginal_greedy():
    env = gymnasium.make(ID)
    observation, _ = env.reset(seed=3)
    instance = env.unwrapped.instance
    for _ in range(20):
        gains = observation.reshape(56, -1)[:, FEATURES.index("marginal_gain")]
        observation, reward, _, _, info = env.step(gains.argmax())
        assert reward == pytest.approx(gains.max() * 10 / 120, abs=1e-6)
    assert info["qos_rate_bps"] == pytest.approx(
        score(instance, make_policy("marginal-greedy")(instance)).qos_rate_bps[0]
    )


def test_a_policy_refuses_the_observation_of_another_environment():
    mine, other = gymnasium.make(ID), gymnasium.make(ID)
    mine.reset(seed=0)
    observation, _ = other.reset(seed=1)
    with pytest.raises(InputError, match="not the current observation"):
        make_policy("greedy", env=mine).predict(observation)
    with pytest.raises(InputError, match="env=env"):
        make_policy("greedy").predict(observation)
