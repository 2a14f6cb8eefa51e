import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import plain_score
from strategies import instances, random_allocation, scenario_settings

from d2d_gym import Allocation, InputError, Positions, score
from d2d_gym.control.observations import decode
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

ID = "D2DMulticast-v0"
SPOT = Positions(cus_m=[[100, 0]], transmitters_m=[[0, 300]], receivers_m=[[[0, 310]]])
ONE_LINK = {"channels": 1, "groups": 1, "receivers": 1, "fading": "none", "shadowing_db": 0}


def one_step(action, **settings):
    env = gymnasium.make(ID, **ONE_LINK, **settings)
    env.reset(options={"positions": SPOT})
    return env.step(action)


def test_the_link_budget_of_the_docs():
    # CU: 30 - 87.3 dBm, over the group's 10 - 104.48 dBm and noise. Group: 10 - 51.3 dBm, over the CU's 30 - 105.76.
    observation, reward, _, _, info = one_step([-1, 1, 0.6, 1])
    assert (info["cu_sinr_db"][0], info["group_sinr_db"][0]) == pytest.approx((37.13, 34.46), abs=0.01)
    assert info["qos_rate_bps"] == pytest.approx(12.334e6 + 11.449e6, rel=1e-3)
    assert reward == pytest.approx(23.783 / 24, rel=1e-3)
    assert observation[:4] == pytest.approx((100 - np.array([87.3, 105.76, 104.48, 51.3])) / 50, abs=2e-4)


def test_the_modes_agree_on_the_same_allocation():
    hybrid = {"channel": [1], "group_power": [0.6], "cu_power": [1]}
    rewards = [one_step([1, 6, 10], action_mode="discrete")[1], one_step(hybrid, action_mode="hybrid")[1]]
    assert rewards == pytest.approx([one_step([-1, 1, 0.6, 1])[1]] * 2)


def test_actions_past_the_bounds_are_clipped():
    assert one_step([-9, 0, 7, 1e30])[1] == one_step([-1, 0, 1, 1])[1]
    with pytest.raises(InputError, match="from 0 to 10"):
        one_step([1, 11, 0], action_mode="discrete")


def test_penalties_grow_with_the_shortfall_up_to_a_bound():
    # At -30 dBm the group has 34.46 - 40 dB, which is 10.54 dB short.
    info = one_step([-1, 1, -0.2, 1])[4]
    assert info["reward_group_penalty"] == pytest.approx(-0.02 * (0.5 + 0.5 * 10.54 / 20), rel=1e-3)
    assert (info["cost"], info["group_violation"].tolist()) == (1, [True])
    _, reward, _, _, silent = one_step([1, -1, -1, -1], cu_penalty=0.3)
    assert reward == silent["reward_cu_penalty"] == pytest.approx(-0.3)


def test_the_other_objectives_worked_by_hand():
    efficiency = one_step([-1, 1, 0.6, 1], objective="energy-efficiency", reward_scale=1)[1]
    assert efficiency == pytest.approx(23.783e6 / (1 + 0.01 + 2 * 0.1), rel=1e-3)
    fairness = one_step([-1, 1, 0.6, 1], objective="proportional-fairness")[1]
    assert fairness == pytest.approx(np.log(13.334 * 12.449) / 2, rel=1e-3)


@given(instances(), st.integers(0, 1000))
def test_a_violation_never_pays(instance, seed):
    reward, channels = Task(TaskSettings(instances=instance), 1).reward, instance.size.channels
    before = random_allocation(instance, seed)
    violation = score(instance, before).violation
    offending = violation[:, channels:] | np.take_along_axis(violation, np.maximum(before.channel, 0), axis=1)
    cu_w = np.where(violation[:, :channels], instance.limits.cu_max_power_w, before.cu_power_w)
    after = Allocation(np.where(offending, -1, before.channel), before.group_power_w, cu_w)
    assert not score(instance, after).violation.any()
    earned = [reward(instance, allocation, score(instance, allocation))[0] for allocation in (before, after)]
    assert (earned[1] >= earned[0] - 1e-12).all()


@given(scenario_settings(), st.integers(0, 1000))
def test_a_step_agrees_with_the_plain_loop_model(settings, seed):
    env = gymnasium.make(ID, **settings).unwrapped
    env.reset(seed=seed)
    env.action_space.seed(seed)
    instance, action = env.instance, env.action_space.sample().astype(np.float64)
    per_group = action[: -settings["channels"]].reshape(settings["groups"], -1)
    allocation = Allocation(
        per_group[None, :, :-1].argmax(axis=-1) - 1,
        instance.limits.group_max_power_w * 10 ** (5 * per_group[None, :, -1] - 5),
        instance.limits.cu_max_power_w * 10 ** (5 * action[None, -settings["channels"] :] - 5),
    )
    _, reward, _, _, info = env.step(action)
    expected = plain_score(instance, allocation)
    for key in ("sum_rate_bps", "qos_rate_bps", "violations"):
        assert info[key] == pytest.approx(expected[key], rel=1e-6, abs=1e-3)
    assert reward == pytest.approx(sum(value for key, value in info.items() if key.startswith("reward_")))


@given(scenario_settings(), st.sampled_from(["full", "dict"]), st.sampled_from([ID, "D2DMulticastDynamic-v0"]))
def test_an_observation_holds_the_whole_instance(settings, mode, env_id):
    env = gymnasium.make(env_id, observation_mode=mode, **settings).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    seen, _ = decode(env.step(env.action_space.sample())[0])
    np.testing.assert_allclose(seen.gains, env.instance.gains, rtol=1e-5)
    for shown, true in zip((*seen.limits, *seen.utility), (*env.instance.limits, *env.instance.utility), strict=True):
        assert shown == true if isinstance(true, str) else np.allclose(shown, true, rtol=1e-5, atol=0)
    np.testing.assert_array_equal(seen.receivers, env.instance.receivers)
    np.testing.assert_array_equal(seen.previous_channel, env.instance.previous_channel)


def test_users_plug_in_their_own_parts():
    env = gymnasium.make(
        ID,
        **ONE_LINK,
        placement=lambda rng, scenario: SPOT,
        path_loss=lambda distance_m, to_base_station: distance_m / (10 if to_base_station else 5),
        observation_mode=lambda instance: 10 * np.log10(instance.gains.reshape(len(instance), -1)),
        reward=lambda instance, allocation, outcome: allocation.cu_power_w.sum(axis=1),
    )
    assert env.reset(seed=0)[0] == pytest.approx([-10, -np.hypot(100, 310) / 5, -30, -2], abs=1e-3)
    assert env.step([1, -1, 0, 0.8])[1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"path_loss": lambda *_: 80.0}, "one loss in dB for each distance"),
        ({"placement": lambda *_: SPOT}, r"cus_m has shape \(1, 2\); this scenario needs \(5, 2\)"),
        ({"reward": lambda *_: np.nan}, "one finite number"),
    ],
)
def test_a_faulty_plug_in_is_named(settings, cause):
    env = gymnasium.make(ID, **settings)
    with pytest.raises(InputError, match=cause):
        env.reset(seed=0)
        env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (ID, {"carrier_ghz": 28}),
        (ID, {"circuit_power_dbm": 10}),
        (ID, {"cu_penalty": 1, "reward": print}),
        ("D2DMulticastDynamic-v0", {"estimation_error": 0.1, "fading": "none"}),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(env_id, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        gymnasium.make(env_id, **settings)


def test_human_mode_keeps_one_window_up_to_date():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    env = gymnasium.make("D2DMulticastSmall-v0", render_mode="human")
    env.reset(seed=0)
    image = pyplot.figure("d2d-gym").axes[0].images[0]
    before = image.get_array().copy()
    env.step(env.action_space.sample())
    assert not np.array_equal(before, image.get_array())
    env.close()
    assert not pyplot.get_fignums()
