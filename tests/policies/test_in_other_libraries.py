"""A reference policy earns the same in every evaluator and vector environment as in a plain loop."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from pettingzoo.utils import parallel_to_aec
from sb3_contrib.common.maskable import evaluation as maskable
from stable_baselines3.common import env_util
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from d2d_agents import make_vec_env
from d2d_baselines import make_policy
from d2d_gym import Allocation, InputError, Policy, parallel_env

CELL = {"channels": 2, "groups": 3, "episode_blocks": 2}
SEQUENTIAL, MULTI_AGENT = "d2d_gym:D2DMulticastSequential-v0", "D2DMulticastMultiAgent-v0"
CASES = [
    ("d2d_gym:D2DMulticast-v0", {}),
    ("d2d_gym:D2DMulticast-v0", {"observation_mode": "graph", "action_mode": "discrete"}),
    ("d2d_gym:D2DMulticastDynamic-v0", {"observation_mode": "compact"}),
    (SEQUENTIAL, {}),
    (SEQUENTIAL, {"action_mode": "continuous"}),
]
SB3 = {
    "ours": make_vec_env,
    "dummy": env_util.make_vec_env,
    "subproc": partial(env_util.make_vec_env, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"}),
    "normalized": lambda *words, **keywords: VecNormalize(make_vec_env(*words, **keywords)),
}


def returns_in_a_loop(env_id, modes):
    returns = []
    for seed in (5, 6):
        env = gymnasium.make(env_id, **CELL, **modes)
        policy, (observation, _), total, ended = make_policy("bipartite", env), env.reset(seed=seed), 0, False
        while not ended:
            observation, reward, _, ended, _ = env.step(policy.predict(observation)[0])
            total += reward
        returns.append(total)
    assert returns[0] != returns[1]
    return pytest.approx(returns, rel=1e-5)


@pytest.mark.parametrize(("env_id", "modes"), CASES)
@pytest.mark.parametrize("make", SB3.values(), ids=SB3)
def test_in_the_evaluators_of_stable_baselines3(env_id, modes, make):
    expected, env = returns_in_a_loop(env_id, modes), make(env_id, 2, 5, env_kwargs=CELL | modes)
    policy = make_policy("bipartite", env)
    for evaluator in [evaluate_policy, *([maskable.evaluate_policy] if (env_id, modes) == (SEQUENTIAL, {}) else [])]:
        env.seed(5)
        assert evaluator(policy, env, 2, return_episode_rewards=True)[0] == expected
    env.close()


@pytest.mark.parametrize(
    ("env_id", "modes"), [*CASES, (CASES[0][0], {"action_mode": "hybrid", "observation_mode": "compact"})]
)
@pytest.mark.parametrize("mode", ["sync", "async", "vector_entry_point"])
def test_in_the_vector_environments_of_gymnasium(env_id, modes, mode):
    expected, envs = returns_in_a_loop(env_id, modes), gymnasium.make_vec(env_id, 2, mode, **CELL, **modes)
    policy, (observations, _), totals, ended = make_policy("bipartite", envs), envs.reset(seed=5), 0, [False]
    while not any(ended):
        observations, rewards, _, ended, _ = envs.step(policy.predict(observations)[0])
        totals += rewards
    envs.close()
    assert totals == expected


@pytest.mark.parametrize("name", ["bipartite", "best-response"])
def test_on_the_multi_agent_task_as_a_vector_and_turn_by_turn(name):
    env = parallel_env(**CELL)
    policy, (observations, _), total = make_policy(name, env), env.reset(seed=5), 0
    while env.agents:
        observations, rewards, *_ = env.step(policy.predict(observations)[0])
        total += rewards["group_0"]

    batch = make_vec_env(MULTI_AGENT, 2, seed=5, **CELL)
    returns = evaluate_policy(make_policy(name, batch), batch, 6, return_episode_rewards=True)[0]
    assert returns[:3] == pytest.approx([total] * 3, rel=1e-5)

    turns, earned = parallel_to_aec(parallel_env(**CELL)), 0
    turns.reset(seed=5)
    policy = make_policy(name, turns)
    for agent in turns.agent_iter():
        observation, reward, _, truncated, _ = turns.last()
        earned += reward * (agent == "group_0")
        turns.step(None if truncated else policy.predict(observation)[0])
    assert earned == pytest.approx(total)


@pytest.mark.parametrize("env_id", [SEQUENTIAL, MULTI_AGENT])
def test_another_environments_observation_is_refused(env_id):
    own, other = (make_vec_env(env_id, 2, seed, **CELL) for seed in (0, 9))
    own.reset()
    for observation in (other.reset(), np.zeros(3), {"group_0": np.zeros(3)}):
        with pytest.raises(InputError, match="not the current observation"):
            make_policy("greedy", own).predict(observation)
    with pytest.raises(InputError, match="must be a d2d-gym environment"):
        make_policy("greedy", env_util.make_vec_env("CartPole-v1"))


def test_a_policy_is_asked_at_every_block_even_if_the_gains_stay():
    calls, env = [], parallel_env(**CELL, fading="none")
    policy = Policy(lambda instance: calls.append(1) or Allocation.cellular_only(instance), env)
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations = env.step(policy.predict(observations)[0])[0]
    assert len(calls) == CELL["episode_blocks"]
