"""Environments whose weights, thresholds, caps, powers and noise differ from link to link, and from block to block."""

import gymnasium
import numpy as np
import pytest
from oracle import plain_score
from strategies import per_link_settings

from d2d_agents import load_agent, train
from d2d_baselines import evaluate, make_policy
from d2d_gym import InputError, Instance, Positions, Scenario, draw, parallel_env
from d2d_gym.control.observations import decode

ID, SEQUENTIAL, DYNAMIC = "D2DMulticast-v0", "D2DMulticastSequential-v0", "D2DMulticastDynamic-v0"
SIZE = {"channels": 2, "groups": 4, "receivers": 2}
VARIED = SIZE | per_link_settings(2, 4, 3)
EVEN = SIZE | {
    **{"cu_weight": [1, 1], "cu_min_sinr_db": [5, 5], "cu_max_sinr_db": [None, None], "cu_max_power_dbm": [30, 30]},
    **{"group_weight": [1] * 4, "group_min_sinr_db": [5] * 4, "group_max_sinr_db": [None] * 4},
    **{"group_max_power_dbm": [30] * 4, "rx_noise_dbm": [-114] * 4},
}
MODES = [
    *((ID, {"observation_mode": mode}) for mode in ("full", "dict", "compact", "graph")),
    (ID, {"action_mode": "discrete"}),
    (ID, {"action_mode": "hybrid"}),
    (SEQUENTIAL, {}),
    (SEQUENTIAL, {"action_mode": "continuous"}),
    (DYNAMIC, {}),
]


def assert_same_terms(first, second):
    for one, other in zip((*first.limits, *first.utility), (*second.limits, *second.utility), strict=True):
        assert one == other if isinstance(one, str) else np.allclose(one, other, rtol=1e-5, atol=0)


@pytest.mark.parametrize(("env_id", "mode"), [(ID, "full"), (ID, "dict"), (DYNAMIC, "full")])
def test_the_observation_is_the_whole_problem(env_id, mode):
    env = gymnasium.make(env_id, observation_mode=mode, **VARIED).unwrapped
    seen = decode(env.reset(seed=0)[0])[0]
    assert_same_terms(seen, env.instance)
    assert (seen.previous_channel is None) == (env_id == ID)


def test_the_terms_in_an_observation_worked_by_hand():
    settings = {"group_weight": [10, 0], "group_min_sinr_db": [None, 10], "cu_max_sinr_db": 25}
    settings |= {"group_max_power_dbm": [20, 10], "noise_dbm": -100, "rx_noise_dbm": [-110, [-90]]}
    env = gymnasium.make(ID, channels=1, groups=2, receivers=1, observation_mode="dict", **settings)
    weights, thresholds, caps, powers, noise = env.reset(seed=0)[0]["link_terms"].reshape(5, 3).tolist()
    assert weights + thresholds + caps == pytest.approx([0, 0.2, -4, 0.1, -4, 0.2, 0.5, 4, 4])
    assert powers + noise == pytest.approx([0.6, 0.4, 0.2, -2, -2.2, -1.8])


def observations(env_id, mode, settings):
    if env_id is None:
        return np.concatenate(list(parallel_env(**settings).reset(seed=1)[0].values()))
    env = gymnasium.make(env_id, **mode, **settings)
    seen, action = [env.reset(seed=1)[0]], np.zeros_like(env.action_space.sample()) if env_id == SEQUENTIAL else None
    seen += [env.step(action)[0] for _ in range(3 * (env_id == SEQUENTIAL))]
    assert all(observation in env.observation_space for observation in seen)
    return np.concatenate([gymnasium.spaces.flatten(env.observation_space, observation) for observation in seen])


@pytest.mark.parametrize(("env_id", "mode"), [*MODES[:4], *MODES[6:], (None, {})], ids=str)
@pytest.mark.parametrize("key", [key for key in EVEN if key not in SIZE])
def test_a_change_to_one_link_shows_in_every_observation(env_id, mode, key):
    value = {"weight": 3, "min_sinr_db": 18, "max_sinr_db": 6, "max_power_dbm": 10, "noise_dbm": -90}
    changed = EVEN | {key: [value[key.partition("_")[2]], *EVEN[key][1:]]}
    assert not np.array_equal(observations(env_id, mode, EVEN), observations(env_id, mode, changed))


@pytest.mark.parametrize(("env_id", "mode"), MODES, ids=str)
def test_equal_values_per_link_give_the_rewards_of_one_number(env_id, mode):
    rewards = []
    for settings in SIZE, EVEN:
        env = gymnasium.make_vec(env_id, 3, **mode, **settings)
        env.reset(seed=0)
        env.action_space.seed(0)
        rewards.append([env.step(env.action_space.sample())[1] for _ in range(45)])
    np.testing.assert_array_equal(*rewards)


@pytest.mark.parametrize(("env_id", "mode"), MODES[:-1], ids=str)
@pytest.mark.parametrize("name", ["ia-stim", "search"])
def test_reference_policies_keep_qos_through_every_mode(env_id, mode, name):
    env = gymnasium.make_vec(env_id, 4, **mode, **VARIED)
    policy, (seen, _), served = make_policy(name, env), env.reset(seed=0), 0
    for _ in range(8):
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        served += info["group_served"].sum()
        assert not info["violations"].any()
    assert served > 10


def test_the_rewards_worked_by_hand():
    """The link budget of docs/model.md: the CU has 12.334 Mbit/s, and the group's cap leaves it 4."""
    cell = {"channels": 1, "groups": 1, "receivers": 1, "shadowing_db": 0, "fading": "none", "reward_scale": 1}
    cell |= {"cu_weight": 2, "group_weight": 3, "group_max_sinr_db": 10 * np.log10(15)}
    positions = {"positions": Positions([[100, 0]], [[0, 300]], [[[0, 310]]])}

    def reward(**settings):
        env = gymnasium.make(ID, **cell | settings)
        env.reset(options=positions)
        return env.step([-1, 1, 0.6, 1])[1]

    assert reward() == pytest.approx(2 * 12.334e6 + 3 * 4e6, rel=1e-4)
    assert reward(objective="energy-efficiency") == pytest.approx((2 * 12.334e6 + 3 * 4e6) / 1.21, rel=1e-4)
    assert reward(objective="proportional-fairness") == pytest.approx(2 * np.log(13.334) + 3 * np.log(5), rel=1e-4)
    # The group has 34.46 dB, so it is 10 dB short, and pays three quarters of the penalty.
    assert reward(group_min_sinr_db=[44.46], cu_weight=0) == pytest.approx(-0.75 * 0.02, rel=1e-3)


def test_an_agents_own_reward_has_its_own_weight():
    def rewards(weights):
        env = parallel_env(reward_mode="own", group_weight=weights, **SIZE)
        seen, _ = env.reset(seed=0)
        return np.array(list(env.step(make_policy("ia-stim", env).predict(seen)[0])[1].values()))

    assert np.count_nonzero(rewards(1)) > 1
    np.testing.assert_allclose(rewards([1, 2, 3, 4]), rewards(1) * [1, 2, 3, 4])


def test_best_response_stays_off_below_its_own_threshold():
    def chosen(thresholds):
        seen, _ = parallel_env(group_min_sinr_db=thresholds, **SIZE).reset(seed=0)
        return [action > 0 for action in make_policy("best-response").predict(seen)[0].values()]

    assert any(chosen([5] * 4))
    assert not any(chosen([120] * 4))


def test_given_instances_bring_their_terms_block_by_block():
    parts = [draw(Scenario(**SIZE | per_link_settings(2, 4, seed)), [seed]) for seed in range(3)]
    env = gymnasium.make(ID, instances=Instance.join(parts))
    seen, _ = env.reset(options={"instance": 0})
    for part in parts:
        assert_same_terms(decode(seen)[0], part)
        seen, _, _, _, info = env.step(make_policy("marginal-greedy").predict(seen)[0])
        expected = plain_score(part, make_policy("marginal-greedy")(part))["qos_rate_bps"]
        assert info["qos_rate_bps"] == pytest.approx(expected, rel=1e-4)


def test_weights_and_caps_among_the_settings_replace_those_of_given_instances():
    instance = draw(Scenario(**SIZE, cu_weight=5, group_weight=7), [0])
    env = gymnasium.make(ID, instances=instance, group_weight=[1, 2, 3, 4], cu_max_sinr_db=10)
    utility = env.unwrapped.instance.utility
    assert (utility.cu_weight, utility.group_weight.tolist(), utility.cu_max_sinr) == (5, [[1, 2, 3, 4]], 10)
    with pytest.raises(InputError, match="group_weight lists 2 values for 4 groups"):
        gymnasium.make(ID, instances=instance, group_weight=[1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "algo"),
    [
        (ID, "masked-ppo"),
        (ID, "graph"),
        (ID, "graph-ppo"),
        (ID, "ppo"),
        (DYNAMIC, "graph"),
        ("D2DMulticastMultiAgent-v0", "shared-ppo"),
    ],
)
def test_every_kind_of_agent_trains_on_them_and_loads_again(env_id, algo, tmp_path):
    quick = {"n_timesteps": 64, "eval_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
    run = train(env_id, algo=algo, env_kwargs=VARIED, log_folder=tmp_path, **quick)
    again = evaluate({"agent": load_agent(run.folder)}, env_id, drops=2, settings_file=run.folder / "settings.yml")
    assert again["agent"]["qos_rate_bps"] == pytest.approx(run.report["agent"]["qos_rate_bps"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cu_weight": [1, 2]}, "cu_weight lists 2 values for 5 channels"),
        ({"group_min_sinr_db": [5]}, "group_min_sinr_db lists 1 values for 20 groups"),
        ({"group_weight": -1}, "group_weight cannot be -1"),
        ({"group_weight": [True] * 20}, "group_weight cannot be"),
        ({"groups": 1, "rx_noise_dbm": [[True, -100, -100]]}, "not a switch"),
        ({"cu_min_rate_bps": [1e6]}, "cu_min_rate_bps lists 1 values"),
        ({"cu_max_power_dbm": [30, 30, None, 30, 30]}, "cu_max_power_dbm cannot be"),
        ({"groups": 2, "rx_noise_dbm": [-114, [-114, -110]]}, "2 values for the 3 receivers of group 1"),
        ({"cu_min_rate_bps": [1e6, None, 1e6, 1e6, 1e9]}, "more than 49 bit/s"),
    ],
)
def test_a_bad_list_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(ID, **settings)


def test_a_rate_per_cu_becomes_a_threshold_per_cu():
    limits = Scenario(channels=3, cu_min_rate_bps=[1e6, None, 3e6], cu_min_sinr_db=[None, 10, 0]).limits
    assert limits.cu_min_sinr.tolist() == pytest.approx([1, 10, 7])
    assert Scenario(channels=2, cu_min_rate_bps=[None, 1e6]).limits.cu_min_sinr.tolist() == pytest.approx([10**0.5, 1])


def test_a_heavy_group_can_still_tell_its_choices_apart():
    env = gymnasium.make(SEQUENTIAL, group_weight=[100] + [1] * 19)
    seen, _ = env.reset(seed=0)
    for _ in range(100):
        gains = seen.reshape(56, -1)[:, 1]
        assert gains.max() < 4
        seen = env.step(gains.argmax())[0]
