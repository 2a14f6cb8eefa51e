import gymnasium
import numpy as np
import pytest
from hypothesis import given
from ids import IDS
from oracle import plain_score
from strategies import instances

from d2d_baselines import POLICY_NAMES, make_policy
from d2d_gym import InputError, Policy, parallel_env, score

OPTIONS = {"search": {"effort": 0.05}, "robust-search": {"effort": 0.01}, "optimal": {"gap": 0.05, "time_limit_s": 0.2}}
BLIND_TO_QOS = ("random", "full-power", "wmmse", "fp", "itlinq")
CENTRAL = [name for name in POLICY_NAMES if name not in ("best-response", "two-step")]
CAREFUL = [name for name in CENTRAL if name not in BLIND_TO_QOS]


def make(name, env=None):
    return make_policy(name, env, **OPTIONS.get(name, {}))


@pytest.mark.parametrize("name", [name for name in CAREFUL if name != "optimal"])
@given(instance=instances())
def test_it_never_violates_qos(name, instance):
    allocation = make(name)(instance)
    assert [plain_score(instance, allocation, b)["violations"] for b in range(2)] == [0, 0]


@pytest.mark.parametrize("name", CENTRAL)
def test_an_allocation_survives_the_trip_through_observation_and_action(name):
    env_id, count = ("D2DMulticastSmall-v0", 5) if name == "optimal" else ("D2DMulticast-v0", 200)
    env, policy, made = gymnasium.make_vec(env_id, count), make(name), []
    observations, _ = env.reset(seed=0)
    instance = env.task.source.actual.copy()
    actions, _ = Policy(lambda seen: made.append(policy(seen)) or made[0]).predict(observations)
    assert actions in env.action_space
    intended, info = score(instance, made[0]), env.step(actions)[4]
    np.testing.assert_allclose(info["qos_rate_bps"], intended.qos_rate_bps, rtol=1e-4)
    assert np.array_equal(info["violations"], intended.violations)
    assert name in BLIND_TO_QOS or not intended.violations.any()


@pytest.mark.parametrize("name", CENTRAL)
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        *((env_id, {}) for env_id in IDS if "Large" not in env_id),
        ("D2DMulticast-v0", {"action_mode": "discrete"}),
        ("D2DMulticast-v0", {"action_mode": "hybrid", "observation_mode": "dict"}),
    ],
)
def test_it_runs_on_every_task_and_mode(name, env_id, settings):
    env = gymnasium.make(env_id, channels=4 if "Urban" in env_id else 2, groups=4, episode_blocks=3, **settings)
    policy, (observation, _), truncated = make(name, env), env.reset(seed=0), False
    served = violations = 0
    while not truncated:
        action, _ = policy.predict(observation)
        assert action in env.action_space
        observation, _, _, truncated, info = env.step(action)
        served, violations = served + info["group_served"].sum(), violations + info["violations"]
    if name not in BLIND_TO_QOS:
        assert (served > 0) == (name != "cellular-only")
        assert violations == 0 or "Dynamic" in env_id or "MultiCell" in env_id


@pytest.mark.parametrize("name", CAREFUL)
def test_it_runs_on_the_multi_agent_task(name):
    env = parallel_env(channels=2, groups=4)
    observations, _ = env.reset(seed=0)
    info = env.step(make(name, env).predict(observations)[0])[4]["group_0"]
    assert info["violations"] == 0 < info["qos_rate_bps"]


@pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")
@pytest.mark.parametrize("env_id", ["D2DMulticastSmall-v0", "D2DMulticastSequential-v0"])
def test_it_runs_in_stable_baselines3s_evaluate_policy(env_id):
    from stable_baselines3.common.evaluation import evaluate_policy

    def total(name):
        env = gymnasium.make(env_id, episode_blocks=2)
        env.reset(seed=0)
        return evaluate_policy(make(name, env), env, n_eval_episodes=3)[0]

    assert total("ia-stim") > total("cellular-only") + 0.1


def test_margins_raise_the_thresholds_that_a_policy_aims_at():
    env = gymnasium.make("D2DMulticast-v0")
    policy = make_policy("marginal-greedy", cu_margin_db=7, group_margin_db=3)
    info = env.step(policy.predict(env.reset(seed=0)[0])[0])[4]
    assert info["cu_sinr_db"].min() == pytest.approx(12, abs=0.01)
    assert info["group_sinr_db"][info["group_served"]].min() >= 7.99


def test_mistakes_get_a_message():
    with pytest.raises(InputError, match="did you mean 'ia-stim'"):
        make_policy("iastim")
    with pytest.raises(InputError, match="did you mean 'effort'"):
        make_policy("search", efort=1)
    compact, _ = gymnasium.make("D2DMulticast-v0", observation_mode="compact").reset(seed=0)
    with pytest.raises(InputError, match="'full' or 'dict'"):
        make_policy("greedy").predict(compact)
