import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from d2d_agents import make_vec_env
from d2d_gym import parallel_env


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("D2DMulticastSmall-v0", {}),
        ("D2DMulticastSmall-v0", {"observation_mode": "dict", "action_mode": "discrete"}),
        ("D2DMulticastSequential-v0", {"groups": 2}),
        ("D2DMulticastSequential-v0", {"groups": 2, "action_mode": "continuous"}),
        ("D2DMulticastSmall-v0", {"observation_mode": "graph"}),
        ("D2DMulticastDynamic-v0", {"groups": 2}),
    ],
)
def test_it_steps_as_sb3s_own_vector_with_time_limits_and_final_observations(env_id, settings):
    ours = make_vec_env(env_id, 3, seed=5, episode_blocks=2, **settings)
    theirs = DummyVecEnv([lambda: gymnasium.make(env_id, episode_blocks=2, **settings)] * 3)
    theirs.seed(5)
    np.testing.assert_equal(ours.reset(), dict(o) if isinstance(o := theirs.reset(), dict) else o)
    ours.action_space.seed(0)
    ends = 0
    for _ in range(9):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        mine, expected = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine[:3], expected[:3])
        for info, other in zip(mine[3], expected[3], strict=True):
            np.testing.assert_equal(info, other)
            ends += info["TimeLimit.truncated"] and "terminal_observation" in info
    assert ends >= 6


def test_the_multi_agent_task_gives_one_sub_environment_per_group():
    ours = make_vec_env("D2DMulticastMultiAgent-v0", 2, seed=5, groups=3, reward_mode="own")
    second_cell = parallel_env(groups=3, reward_mode="own")
    np.testing.assert_equal(ours.reset()[3:], list(second_cell.reset(seed=6)[0].values()))
    rewards = second_cell.step({"group_0": 5, "group_1": 16, "group_2": 0})[1]
    assert ours.step(np.array([0, 0, 0, 5, 16, 0]))[1] == pytest.approx([0, 0, 0, *rewards.values()])
