"""The native TorchRL environment, against single PettingZoo environments."""

import numpy as np
import pytest
import torch
from ids import PARALLEL_IDS

from d2d_gym import InputError, UniformInfo, parallel_env, parallel_vector_env

pytestmark = pytest.mark.pipelines
SMALL = {"channels": 2, "groups": 3, "episode_blocks": 3}
TASKS = [
    *({"env_id": env_id} for env_id in PARALLEL_IDS),
    {"env_id": "D2DMulticastDynamic-v0", "agents": "groups"},
    {"env_id": "D2DMulticastMultiCell-v0", "agents": "groups"},
    {"env_id": "D2DMulticastTraffic-v0", "agents": "cells", "cells": 7},
    {"observation_mode": lambda instance: instance.receivers[..., None] * np.ones(2)},
    {"env_id": "D2DPlatoon-v0"},
    {"env_id": "D2DUrbanV2X-v0", "channels": 4, "groups": 4},
    {"payload_bytes": 100, "agents": "cells", "cells": 7},
]
each_task = pytest.mark.parametrize("task", TASKS, ids=range(len(TASKS)))


def native(count, task=(), **keywords):
    from d2d_agents.marl.torchrl_env import TorchRLEnv

    env = TorchRLEnv(parallel_vector_env(num_envs=count, **SMALL | dict(task)), **keywords)
    env.set_seed(10)
    return env


def assert_plays_as_pettingzoo(steps, task, seed):
    """`steps` are one sub-environment's, from the start of an episode."""
    env = UniformInfo(parallel_env(**SMALL | dict(task)))
    seen, _ = env.reset(seed=seed)
    for step in steps.unbind(0):
        assert np.array_equal(step["agents", "observation"], list(seen.values()))
        assert np.array_equal(step["state"], env.state())
        seen, rewards, _, truncated, infos = env.step(dict(zip(seen, step["agents", "action"].numpy(), strict=True)))
        after, first = step["next"], env.possible_agents[0]
        assert np.array_equal(after["agents", "observation"], list(seen.values()))
        assert np.array_equal(after["state"], env.state())
        assert after["agents", "reward"][:, 0].tolist() == pytest.approx(list(rewards.values()), rel=1e-6)
        assert set(after["info"].keys()) == set(infos[first])
        assert after["info", "sum_rate_bps"] == infos[first]["sum_rate_bps"]
        assert after["done"] == after["truncated"] == truncated[first]
        assert after["terminated"] == (truncated[first] and "delivered_share" in infos[first])
        if truncated[first]:
            seen, _ = env.reset()


@each_task
def test_it_meets_its_specs_and_plays_the_episodes_of_single_environments(task):
    from torchrl.envs import check_env_specs

    check_env_specs(native(2, task))
    steps = native(2, task).rollout(7, break_when_any_done=False)
    for row in range(2):
        assert_plays_as_pettingzoo(steps[row], task, 10 + row)


def test_a_partial_reset_leaves_the_others_in_their_episodes():
    env = native(2, {"reward_mode": "difference"})
    first = env.rollout(1)
    now = env.step_mdp(first[:, 0]).set("_reset", torch.tensor([[False], [True]]))
    now = env.reset(now)
    assert now["info", "sum_rate_bps"].bool().tolist() == [True, False]
    steps = env.rollout(6, auto_reset=False, tensordict=now, break_when_any_done=False)
    assert steps["next", "truncated"][..., 0].tolist() == [[0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]]
    played = [step.exclude("_reset") for step in (*first[0].unbind(0), *steps[0].unbind(0))]
    assert_plays_as_pettingzoo(torch.stack(played), {"reward_mode": "difference"}, 10)


def test_stepping_only_some_is_refused():
    env = native(2)
    with pytest.raises(InputError, match="step together"):
        env.rand_step(env.reset().set("_step", torch.tensor([True, False])))


def test_the_state_and_info_can_be_left_out():
    from torchrl.envs import check_env_specs

    check_env_specs(env := native(1, state=False, info=False))
    assert set(env.reset().keys()) == {"agents", "done", "terminated", "truncated"}


def test_other_environments_are_refused():
    from d2d_agents.marl.torchrl_env import TorchRLEnv

    with pytest.raises(InputError, match="from parallel_vector_env, not D2DParallelEnv"):
        TorchRLEnv(parallel_env())
    with pytest.raises(InputError, match="without autoreset_mode"):
        TorchRLEnv(parallel_vector_env(autoreset_mode="SameStep"))
