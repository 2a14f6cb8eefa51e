import json

import gymnasium
import numpy as np
import pytest
from matplotlib import pyplot
from stable_baselines3 import PPO
from stable_baselines3.common import env_util
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor

from d2d_agents import make_vec_env
from d2d_gym import InputError, parallel_env

SMALL, SEQUENTIAL = "D2DMulticastSmall-v0", "D2DMulticastSequential-v0"


def both(*arguments, **keywords):
    return make_vec_env(*arguments, **keywords), env_util.make_vec_env(*arguments, **keywords)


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
def test_it_steps_as_sb3s_own_with_time_limits_final_observations_and_episodes(env_id, settings):
    ours, theirs = both(env_id, 3, seed=5, env_kwargs={"episode_blocks": 2} | settings)
    np.testing.assert_equal(ours.reset(), dict(o) if isinstance(o := theirs.reset(), dict) else o)
    ours.action_space.seed(0)
    ends = 0
    for _ in range(9):
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        mine, expected = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine[:3], expected[:3])
        assert [part.dtype for part in mine[1:3]] == [part.dtype for part in expected[1:3]]
        for info, other in zip(mine[3], expected[3], strict=True):
            if info["TimeLimit.truncated"]:
                ends += info["episode"].pop("t") > 0 < other["episode"].pop("t")
            np.testing.assert_equal(info, other)
            assert {key: type(value) for key, value in info.items()} == {key: type(v) for key, v in other.items()}
    assert ends >= 6
    for method in ("get_episode_rewards", "get_episode_lengths", "get_total_steps"):
        np.testing.assert_allclose(ours.env_method(method), theirs.env_method(method))


def test_it_has_each_attribute_of_sb3s_own():
    ours, theirs = both(f"d2d_gym:{SEQUENTIAL}", 2, seed=5, env_kwargs={"groups": 2})
    buffers = {"buf_dones", "buf_infos", "buf_obs", "buf_rews", "keys"}
    assert {name for name in dir(theirs) if name[0] != "_"} - set(dir(ours)) == buffers
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for name in ("num_envs", "observation_space", "action_space", "render_mode", "metadata", "reset_infos"):
        np.testing.assert_equal(getattr(ours, name), getattr(theirs, name), name)
    for env in ours, theirs:
        env.set_attr("label", "second", 1)
    questions = [
        *(lambda env, name=name: env.get_attr(name) for name in ("render_mode", "action_space", "np_random_seed")),
        *(lambda env, name=name: env.has_attr(name) for name in ("action_masks", "spec", "nothing")),
        *(lambda env, kind=kind: env.env_is_wrapped(kind, [0]) for kind in (Monitor, gymnasium.wrappers.TimeLimit)),
        lambda env: [(spec.id, spec.kwargs) for spec in env.get_attr("spec")],
        lambda env: [instance.gains for instance in env.get_attr("instance")],
        lambda env: env.env_method("action_masks", indices=1),
        lambda env: env.env_method("get_wrapper_attr", "label", indices=[1]),
        lambda env: env.envs[1].unwrapped.instance.gains,
        lambda env: [env.action_space.sample() for _ in range(5)],
        lambda env: env.seed(3),
        lambda env: env.render(),
    ]
    for number, ask in enumerate(questions):
        np.testing.assert_equal(ask(ours), ask(theirs), f"question {number}")
    with pytest.raises(InputError, match="frozen"):
        ours.set_attr("groups", 5)


def test_ppo_logs_the_episode_reward_and_monitor_files_hold_the_same_episodes(tmp_path):
    means = []
    for name, make in (("ours", make_vec_env), ("theirs", env_util.make_vec_env)):
        env = make(SMALL, 2, start_index=3, monitor_dir=str(tmp_path / name))
        model = PPO("MlpPolicy", env, n_steps=10, batch_size=20, n_epochs=1, seed=0)
        model.set_logger(configure(str(tmp_path / f"{name}-log"), ["json"]))
        model.learn(20).get_env().close()
        means.append(json.loads((tmp_path / f"{name}-log" / "progress.json").read_text())["rollout/ep_rew_mean"])
    assert means[0] == pytest.approx(means[1])
    for file in ("3.monitor.csv", "4.monitor.csv"):
        ours, theirs = (np.loadtxt(tmp_path / name / file, delimiter=",", skiprows=2) for name in ("ours", "theirs"))
        assert ours[:2] == pytest.approx(theirs[:2])


def test_human_mode_follows_the_steps_and_render_does_not_raise():
    env = make_vec_env(SMALL, 2, seed=0, env_kwargs={"render_mode": "human"})
    env.reset()
    (image,) = pyplot.figure("d2d-gym").axes[0].images
    before = image.get_array().copy()
    env.step(np.random.default_rng(0).uniform(-1, 1, (2, *env.action_space.shape)))
    assert not np.array_equal(image.get_array(), before)
    assert env.render() is None
    env.close()


def test_what_needs_an_environment_per_cell_is_left_to_sb3():
    made = make_vec_env(lambda **given: gymnasium.make(SMALL, **given), env_kwargs={"render_mode": "rgb_array"})
    assert made.render_mode == "rgb_array"
    env = make_vec_env(
        SMALL, 2, 0, wrapper_class=gymnasium.wrappers.FrameStackObservation, wrapper_kwargs={"stack_size": 2}, groups=2
    )
    np.testing.assert_equal(env.reset()[:, 1], make_vec_env(SMALL, 2, 0, groups=2).reset())


def test_the_multi_agent_task_gives_one_sub_environment_per_group():
    ours = make_vec_env("D2DMulticastMultiAgent-v0", 2, seed=5, groups=3, reward_mode="own")
    second_cell = parallel_env(groups=3, reward_mode="own")
    np.testing.assert_equal(ours.reset()[3:], list(second_cell.reset(seed=6)[0].values()))
    rewards = second_cell.step({"group_0": 5, "group_1": 16, "group_2": 0})[1]
    assert ours.step(np.array([0, 0, 0, 5, 16, 0]))[1] == pytest.approx([0, 0, 0, *rewards.values()])
