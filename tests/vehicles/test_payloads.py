"""Payloads, what groups sense and what they are paid, against plain loops and against published figures."""

import math
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from d2d_agents import make_vec_env
from d2d_baselines import evaluate
from d2d_gym import (
    Allocation,
    InputError,
    Instance,
    Scenario,
    draw,
    make_instance,
    parallel_env,
    parallel_vector_env,
    register_task,
)
from d2d_gym.tasks.presets import PRESETS

PLATOONS, URBAN = "D2DPlatoon-v0", "D2DUrbanV2X-v0"
LEVELS_W = [10 ** (dbm / 10) / 1000 for dbm in (5, 15, 23)]
CU_W, BS_NOISE_W, RX_NOISE_W = LEVELS_W[-1], 10**-13.9, 10**-13.5
BRIEF = {"episode_blocks": 12}
CASES = [
    (PLATOONS, {"groups": 5, "channels": 2, "receivers": {"min": 1, "max": 3}, "payload_bytes": 4000, **BRIEF}),
    (URBAN, {"payload_bytes": 5000, **BRIEF}),
]


def on_air(action, but=None):
    """The channel and power of each group that sends."""
    return {g: ((a - 1) // 3, LEVELS_W[(a - 1) % 3]) for g, a in enumerate(action) if a and g != but}


def heard_by_receiver_w(instance, action, k, g, r):
    groups_w = [w * instance.group_to_rx[0, k, j, g, r] for j, (own, w) in on_air(action, g).items() if own == k]
    return RX_NOISE_W + CU_W * instance.cu_to_rx[0, k, g, r] + sum(groups_w)


def heard_by_base_station_w(instance, action, k, but=None):
    return BS_NOISE_W + sum(
        w * instance.group_to_bs[0, k, j] for j, (own, w) in on_air(action, but).items() if own == k
    )


def v2i_rate_bps(instance, action, but=None):
    channels = range(instance.size.channels)
    sinrs = [CU_W * instance.cu_to_bs[0, k] / heard_by_base_station_w(instance, action, k, but) for k in channels]
    return sum(1e6 * math.log2(1 + sinr) for sinr in sinrs)


def receiver_sinrs(instance, action):
    sinrs = np.zeros(instance.size[1:])
    for g, (k, power_w) in on_air(action).items():
        for r in range(instance.receivers[0, g]):
            sinrs[g, r] = power_w * instance.own[0, k, g, r] / heard_by_receiver_w(instance, action, k, g, r)
    return sinrs


@pytest.mark.parametrize(("env_id", "settings"), CASES)
def test_episodes_agree_with_plain_loops_and_their_rewards_add_up_to_the_score(env_id, settings):
    env, outcomes = gymnasium.make(env_id, **settings), set()
    env.action_space.seed(0)
    for seed in range(6):
        env.reset(seed=seed)
        bits_left = 8.0 * settings["payload_bytes"] * env.unwrapped.instance.used[0]
        v2i_bps = alone_bps = earned = 0
        for _ in range(12):
            instance, chosen = env.unwrapped.instance, env.action_space.sample()
            _, reward, _, truncated, info = env.step(chosen)
            action = chosen * bits_left.any(axis=1)
            sinrs = receiver_sinrs(instance, action)
            bits_left = np.maximum(bits_left - 1000 * np.log2(1 + sinrs), 0)
            v2i_bps += v2i_rate_bps(instance, action) / 12
            alone_bps += v2i_rate_bps(instance, []) / 12
            earned += reward
            assert info["group_bits_left"] == pytest.approx(bits_left, abs=1e-6)
            assert 10 ** (info["group_receiver_sinr_db"] / 10) == pytest.approx(sinrs, rel=1e-9, abs=1e-19)
        delivered = ~bits_left.any(axis=1)
        outcomes |= set(delivered)
        assert truncated
        assert (info["group_delivered"] == delivered).all()
        assert (info["v2i_rate_bps"], info["delivered_share"]) == pytest.approx((v2i_bps, delivered.mean()))
        assert info["score"] == pytest.approx(v2i_bps / alone_bps - 2 * (1 - delivered.mean()))
        assert earned == pytest.approx(info["score"])
    assert outcomes == {True, False}


def observed(gain):
    return max((10 * math.log10(gain) + 100) / 50, -4) if gain else -4


@pytest.mark.parametrize(("env_id", "settings"), CASES)
def test_a_group_sees_its_gains_and_what_is_heard_while_the_others_repeat(env_id, settings):
    env = gymnasium.make(env_id, **settings)
    env.reset(seed=1)
    env.action_space.seed(1)
    observation, *_, info = env.step(last := env.action_space.sample())
    instance = env.unwrapped.instance
    channels, groups, slots = instance.size
    for g, own in enumerate(observation.reshape(groups, -1)):
        radio = []
        for k in range(channels):
            radio += [instance.own[0, k, g, r] for r in range(slots)]
            radio += [heard_by_receiver_w(instance, last, k, g, r) * instance.used[0, g, r] for r in range(slots)]
            radio += [instance.group_to_bs[0, k, g]]
            if env_id == PLATOONS:
                radio += [CU_W * instance.cu_to_bs[0, k], heard_by_base_station_w(instance, last, k, g)]
            else:
                radio += [instance.group_to_rx[0, k, j, g, 0] for j in range(groups)]
        powers = [0] * channels
        if last[g]:
            powers[(last[g] - 1) // 3] = (0.64, 0.84, 1)[(last[g] - 1) % 3]
        lacking = info["group_bits_left"][g] / (8 * settings["payload_bytes"])
        assert own == pytest.approx([*map(observed, radio), *powers, *lacking, 11 / 12], abs=1e-5)


def test_a_platoon_is_not_held_to_its_worst_receiver():
    """Each receiver has an SNR of 3 in one of two blocks and none in the other, so the worst one never has any."""
    own = np.array([[3.0, 0], [0, 3]]).reshape(2, 1, 1, 1, 2)
    quiet = {"group_to_bs": np.zeros((2, 1, 1)), "cu_to_rx": np.zeros((2, 1, 1, 2))}
    limits = {"noise_w": 1, "cu_max_power_w": 1, "group_max_power_w": 1, "cu_min_sinr_db": None}
    blocks = make_instance(
        cu_to_bs=np.ones((2, 1)), group_to_rx=own, **quiet, **limits, bandwidth_hz=1e6, group_min_sinr_db=None
    )
    env = gymnasium.make(PLATOONS, instances=blocks, payload_bytes=250, power_levels_dbm=[30], episode_blocks=2)
    env.reset(seed=0, options={"instance": 0})
    first, second = env.step([1])[4], env.step([1])[4]
    assert first["group_rate_bps"] == second["group_rate_bps"] == 0
    assert first["group_bits_left"].tolist() == [[0, 2000]]
    assert (second["delivered_share"], second["score"]) == (1, 1)


@pytest.mark.parametrize(("env_id", "settings"), CASES)
def test_a_groups_own_rewards_add_up_to_its_delivery_less_its_harm(env_id, settings):
    env = parallel_env(env_id=env_id, reward_mode="own", **settings)
    env.reset(seed=2)
    rng, groups = np.random.default_rng(0), len(env.agents)
    earned, harm, waiting = np.zeros(groups), np.zeros(groups), np.ones(groups, bool)
    while env.agents:
        instance, action = env.task.source.actual.copy(), rng.integers(7, size=groups) * waiting
        _, rewards, _, _, infos = env.step(dict(zip(env.agents, action, strict=True)))
        earned += list(rewards.values())
        lost_bps = [v2i_rate_bps(instance, action, but=g) - v2i_rate_bps(instance, action) for g in range(groups)]
        harm += np.array(lost_bps) / v2i_rate_bps(instance, []) / 12
        waiting = np.array([not info["group_delivered"] for info in infos.values()])
    assert infos["group_1"]["group_bits_left"].shape == (instance.size.slots,)
    assert earned == pytest.approx(2 * ~waiting / groups - harm)


@pytest.mark.parametrize("limit", [{"cu_min_sinr_db": 35}, {"cu_max_sinr_db": 20}])
def test_a_groups_harm_respects_the_cus_threshold_and_cap(limit):
    """With no cost of a miss, a group's own reward in an episode of one block is what it adds to the score."""
    task = {"env_id": PLATOONS, "num_envs": 50, "groups": 3, "miss_cost": 0, "episode_blocks": 1} | limit
    own, difference = (parallel_vector_env(reward_mode=mode, **task) for mode in ("own", "difference"))
    own.reset(seed=0)
    difference.reset(seed=0)
    actions = np.random.default_rng(0).integers(13, size=(50, 3))
    rewards = own.step(actions)[1]
    assert rewards == pytest.approx(difference.step(actions)[1], abs=1e-9)
    assert rewards.min() < -0.1


def test_rewards_add_up_to_the_score_under_thresholds_and_stop_at_the_deadline():
    env = gymnasium.make("D2DMulticastSmall-v0", payload_bytes=500, **BRIEF).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    _, rewards, terminated, _, infos = zip(*(env.step(env.action_space.sample()) for _ in range(14)), strict=True)
    assert sum(info["violations"] for info in infos) > 0
    assert terminated.index(True) == 11
    assert sum(rewards) == pytest.approx(infos[11]["score"])
    assert infos[11]["score"] == infos[13]["score"]


def test_stable_baselines3_does_not_bootstrap_past_the_deadline():
    env = make_vec_env(URBAN, episode_blocks=1)
    env.reset()
    _, _, dones, infos = env.step(np.zeros((1, 4), int))
    assert dones[0] and not infos[0]["TimeLimit.truncated"]


def test_a_site_with_gains_or_instances_take_the_place_of_the_presets_channel(monkeypatch):
    for table in PRESETS, gymnasium.registry:  # so that the id is gone afterwards
        monkeypatch.setitem(table, "OfAFile-v0", None)
    register_task("OfAFile-v0", base=URBAN, instances=draw(Scenario(channels=2, groups=3), [0]))
    assert gymnasium.make("OfAFile-v0").action_space.nvec.tolist() == [7, 7, 7]
    assert gymnasium.make(PLATOONS, site="munich", power_levels_dbm=23).action_space.nvec.tolist() == [5] * 16


@pytest.mark.parametrize("env_id", [PLATOONS, URBAN])
def test_agents_play_the_controllers_episode(env_id):
    controller, agents = gymnasium.make_vec(env_id, 2), parallel_vector_env(env_id=env_id, num_envs=2)
    assert (controller.reset(seed=3)[0] == agents.reset(seed=3)[0].reshape(2, -1)).all()
    for _ in range(5):
        actions = controller.action_space.sample()
        (whole, reward, *_), (parts, rewards, *_) = controller.step(actions), agents.step(actions)
        assert (whole == parts.reshape(2, -1)).all()
        assert (rewards == reward[:, None]).all()


@pytest.mark.parametrize(
    ("env_id", "payloads", "drops", "mbps", "delivered"),
    [
        (URBAN, 2, 2500, (31.9, 0.3), (0.746, 0.009)),
        (URBAN, 6, 2500, (28.7, 0.3), (0.521, 0.011)),
        (PLATOONS, 8, 400, (19.9, 0.6), (0.910, 0.009)),
    ],
)
def test_random_actions_give_the_figures_of_independent_simulators(env_id, payloads, drops, mbps, delivered):
    """Each figure is given with the 95% interval of so many drops. A difference of two has √2 times that."""
    env = gymnasium.make_vec(env_id, drops, payload_bytes=1060 * payloads)
    env.reset(seed=0)
    rng, shape = np.random.default_rng(0), env.action_space.shape
    for _ in range(100):
        channel, level = rng.integers(4, size=(2, *shape))
        info = env.step(np.where(level == 3, 0, 1 + 3 * channel + level))[4]
    assert info["v2i_rate_bps"].mean() / 1e6 == pytest.approx(mbps[0], abs=math.sqrt(2) * mbps[1])
    assert info["delivered_share"].mean() == pytest.approx(delivered[0], abs=math.sqrt(2) * delivered[1])


def test_a_report_has_the_three_measures_with_intervals():
    report = evaluate("cellular-only", PLATOONS, drops=5, groups=2, **BRIEF)
    row, rates_bps = report["cellular-only"], report.per_drop()["v2i_rate_bps"]
    assert (row["score"], row["score_ci95"], row["delivered_share"], row["delivered_share_ci95"]) == (-1, 0, 0, 0)
    assert row["v2i_rate_bps"] == pytest.approx(row["cu_rate_bps"])
    assert row["v2i_rate_ci95_bps"] == pytest.approx(2.7764 * rates_bps.std() / math.sqrt(5), rel=1e-4)
    assert "-1.000 ± 0.000" in str(report)


def test_an_allocation_is_played_at_the_nearest_levels_with_the_cus_at_full_power():
    def allocate(instance):
        power_w = np.array([[1e-9, 0.009, 0.011, 0.1]]).repeat(len(instance), axis=0)
        return Allocation(np.arange(4) + 0 * instance.receivers, power_w, np.zeros((len(instance), 4)))

    links = evaluate(allocate, URBAN, drops=1, episode_blocks=1).per_link()
    assert links["power_dbm"].tolist() == pytest.approx([23, 23, 23, 23, 5, 5, 15, 23])


def test_a_switch_of_channel_costs_its_share_of_the_block():
    alone = {"groups": 1, "payload_bytes": 1e6, "mobility": True, "switch_cost": 0.25}
    env = gymnasium.make(PLATOONS, **alone)
    env.reset(seed=0)
    infos = [env.step([action])[4] for action in (3, 3, 6)]
    sent_bits = -np.diff([info["group_bits_left"] for info in infos], axis=0)
    full_bits = [1000 * np.log2(1 + 10 ** (info["group_receiver_sinr_db"] / 10)) for info in infos[1:]]
    assert (sent_bits / full_bits).ravel() == pytest.approx([1] * 3 + [0.75] * 3)


@pytest.mark.parametrize(
    "settings",
    [
        {"observation_mode": "full", "action_mode": "continuous"},
        {"observation_mode": "compact"},
        {"agents": "groups", "observation_mode": "local", "action_mode": "discrete"},
        {"agents": "groups", "observation_mode": "neighbourhood", "message_neighbours": 1},
        {"cells": 7},
        {"cells": 7, "observation_mode": "full"},
        {"cells": 7, "agents": "cells", "observation_mode": "compact"},
        {"cells": 7, "agents": "groups", "reward_mode": "difference", "mobility": True, "delay_blocks": 1},
    ],
)
def test_payloads_combine_with_the_other_parts_and_every_observation_ends_with_the_time_left(settings):
    task = {"payload_bytes": 3000, "episode_blocks": 4, "channels": 2, "groups": 2} | settings
    make = parallel_vector_env if "agents" in settings else lambda env_id, **given: gymnasium.make_vec(env_id, **given)
    env = make(env_id="D2DMulticastSmall-v0", num_envs=2, **task)
    env.reset(seed=0)
    for left in (0.75, 0.5, 0.25, 0):
        observation, reward, *_ = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert (observation[..., -1] == left).all()
        assert np.isfinite(reward).all()


@pytest.mark.parametrize("settings", [{}, {"cells": 7}, {"traffic": True}, {"mobility": True, "delay_blocks": 1}])
def test_any_task_gives_each_receivers_sinr_on_request(settings):
    env = gymnasium.make("D2DMulticastSmall-v0", receiver_sinr=True, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    infos = [env.step(env.action_space.sample())[4] for _ in range(5)]
    each_db, worst_db = (np.array([info[f"group_{key}_db"] for info in infos]) for key in ("receiver_sinr", "sinr"))
    assert each_db.min(axis=-1) == pytest.approx(worst_db)
    assert (each_db.max(axis=-1) > worst_db).any()


def test_instances_keep_their_payloads_when_they_are_cut_and_joined():
    env = gymnasium.make_vec(URBAN, 3)
    env.reset(seed=0)
    env.step(np.full((3, 4), 3))
    instance = env.unwrapped.task.source.known.copy()
    joined = Instance.join([instance[2], instance[:2]]).checked()
    assert (joined.payloads.bits_left == instance.payloads.bits_left[[2, 0, 1]]).all()
    with pytest.raises(InputError, match="payloads"):
        Instance.join([instance, replace(instance, payloads=None)])
    with pytest.raises(InputError, match="bits_left"):
        replace(instance, payloads=instance.payloads[0]).checked()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"payload_bytes": 0}, "payload_bytes"),
        ({"power_levels_dbm": [23, 15, 5]}, "must rise"),
        ({"power_levels_dbm": []}, "power_levels_dbm"),
        ({"group_max_power_dbm": 20}, "20 dBm at most"),
        ({"payload_bytes": None, "miss_cost": 1}, "no effect without payload_bytes"),
        ({"action_mode": "continuous", "power_levels_dbm": [1]}, "no effect without action_mode"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(PLATOONS, **settings)


def test_given_instances_cannot_bring_what_payloads_exclude():
    blocks = gymnasium.make("D2DMulticastSmall-v0", rate_model="cqi")
    blocks.reset(seed=0)
    with pytest.raises(InputError, match="Shannon"):
        gymnasium.make(PLATOONS, instances=blocks.unwrapped.instance)
