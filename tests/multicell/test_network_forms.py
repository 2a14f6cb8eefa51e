import csv
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracle import plain_network_score
from pettingzoo.test import parallel_api_test, parallel_seed_test
from PIL import Image

from d2d_baselines import evaluate, make_policy
from d2d_gym import CentralPolicy, InputError, parallel_env, score

ID, AGENTS_ID = "D2DMulticastMultiCell-v0", "D2DMulticastMultiCellMultiAgent-v0"
SMALL = {"channels": 2, "groups": 3, "episode_blocks": 3}
UNTUNED = "cu_margin_db=4,group_margin_db=0,group_backoff_db=6,cu_boost_db=20,outside_smoothing=0,stickiness=0"


def agents_env(**settings):
    return parallel_env(env_id=AGENTS_ID, **SMALL | settings)


@pytest.mark.parametrize(
    "modes",
    [{"observation_mode": "compact"}, {"action_mode": "hybrid"}, {"cells": 1}],
)
def test_the_other_modes_stay_in_their_spaces_and_take_a_policy(modes):
    env = gymnasium.make(ID, **SMALL, **modes)
    check_env(env.unwrapped, skip_render_check=True)
    action, _ = make_policy("pricing", env).predict(env.reset(seed=0)[0])
    assert action in env.action_space and env.step(action)[4]["group_served"].any()


def test_pettingzoos_tests_pass_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(agents_env(), 10)
        parallel_api_test(agents_env(observation_mode="compact", reward_mode="difference"), 10)
        parallel_seed_test(agents_env)
    env = agents_env()
    env.reset(seed=0)
    assert env.state() in env.state_space


def test_the_full_observation_starts_with_every_gain():
    env = gymnasium.make(ID, **SMALL)
    observation, gains = env.reset(seed=0)[0], env.unwrapped.network.gains
    np.testing.assert_allclose(50 * observation[: gains.size] - 100, 10 * np.log10(gains).ravel(), atol=1e-3)


def test_a_base_station_sees_its_cell_what_it_measures_and_its_gains_to_the_others():
    env = agents_env()
    seen, source = env.reset(seed=0)[0]["cell_3"], env.task.source
    network = source.network.copy()
    heard_w = sum(network.reference_power_w[m, :, None] * network.gains[0, m, :, 0, 3] for m in range(7) if m != 3)
    own, rest, thresholds, _, outside, to_others, state = np.split(seen, np.cumsum([80, 3 + 5, 2, 23 + 12, 20, 30]))
    np.testing.assert_allclose(50 * own - 100, 10 * np.log10(network.gains[0, 3, :, :, 3]).ravel(), atol=1e-3)
    np.testing.assert_allclose(50 * thresholds, 10 * np.log10(network.limits.cu_min_sinr[3]), atol=1e-3)
    np.testing.assert_allclose(50 * outside - 100, 10 * np.log10(heard_w).ravel(), atol=1e-3)
    to_others_db = 10 * np.log10(source.known.neighbours.to_base_stations[3]).ravel()
    np.testing.assert_allclose(50 * to_others - 100, to_others_db, atol=1e-3)
    shares_db = np.tile(10 * np.log10(network.reference_power_w[3]), 2)
    np.testing.assert_allclose(state, [*shares_db / 50, -4, -4, -4, 0, 0, 0], atol=1e-5)
    assert rest[:3].tolist() == [1, 1, 1]


def test_the_rewards_are_a_cells_own_the_networks_and_the_difference_that_it_makes():
    free = {"cu_penalty": 0, "group_penalty": 0, "reward_scale": 1}
    rewards = {}
    for mode in ("own", "shared", "difference"):
        env = agents_env(reward_mode=mode, **free)
        policy, (observations, _) = make_policy("marginal-greedy", env, group_backoff_db=10), env.reset(seed=1)
        network, allocation = env.task.source.network.copy(), policy(env.task.source.known)
        _, given, _, _, infos = env.step(policy.predict(observations)[0])
        rewards[mode] = list(given.values())

    def rates(played):
        return np.array([cell["qos_rate_bps"] for cell in plain_network_score(network, played)])

    np.testing.assert_allclose(rewards["own"], rates(allocation), rtol=1e-4)
    np.testing.assert_allclose(rewards["shared"], rates(allocation).mean(), rtol=1e-4)
    for n in range(7):
        idle = allocation[np.arange(7)]
        idle.group_power_w[n], idle.cu_power_w[n] = 0, network.reference_power_w[n]
        assert rewards["difference"][n] == pytest.approx(rates(allocation).sum() - rates(idle).sum(), abs=1e3)
        assert infos[f"cell_{n}"]["cell_qos_rate_bps"] == pytest.approx(rewards["own"][n])
        assert infos[f"cell_{n}"]["group_rate_bps"].shape == (3,)


def test_a_policy_has_one_score_in_both_forms_and_through_predict():
    central, agents = (evaluate(f"ia-stim:{UNTUNED}", each, drops=1, **SMALL).per_drop() for each in (ID, AGENTS_ID))
    assert central["qos_rate_bps"][0] == agents["qos_rate_bps"][0]

    def total(name, env, observation, pick):
        policy, earned = make_policy(name, env), 0
        for _ in range(3):
            observation, _, _, _, info = env.step(policy.predict(observation)[0])
            earned += pick(info)["qos_rate_bps"]
        return earned

    for name in "ia-stim", "central-search":
        one, other = gymnasium.make(ID, **SMALL), agents_env()
        as_agents = total(name, other, other.reset(seed=4)[0], lambda infos: infos["cell_0"])
        assert total(name, one, one.reset(seed=4)[0], dict) == as_agents > 0


def test_evaluate_gives_means_per_cell_each_cell_and_the_fifth_percentiles():
    lenient = {"groups": 1, "channels": 3, "cu_min_sinr_db": -20, "group_min_sinr_db": -20}
    report = evaluate({"mine": f"greedy:{UNTUNED}"}, ID, drops=4, **SMALL | lenient)
    links, cells = report.per_link(), report.per_cell()
    links["earned"] = links["rate_bps"] * links["served"]
    per_link = links.groupby(["kind", "drop", "cell", "link"])["earned"].mean()
    assert report["mine"]["cu_rate_p5_bps"] == pytest.approx(np.percentile(per_link["cu"], 5))
    assert report["mine"]["group_rate_p5_bps"] == pytest.approx(np.percentile(per_link["group"], 5))
    np.testing.assert_allclose(cells["qos_rate_bps"], per_link.groupby(["drop", "cell"]).sum())
    assert report["mine"]["qos_rate_bps"] == pytest.approx(cells["qos_rate_bps"].mean())
    assert len(cells) == 28 and report["mine"]["cu_rate_p5_bps"] > 0 and "Mbit/s per cell" in str(report)
    with pytest.raises(InputError, match="use per_drop"):
        evaluate("greedy", drops=1).per_cell()


def test_a_users_policy_observation_and_reward_get_the_network_or_its_cells():
    idle = CentralPolicy(lambda network: network.reference_state())
    report = evaluate({"mine": idle, "ours": "cellular-only"}, ID, drops=2, **SMALL | {"cells": 1})
    assert report["mine"]["qos_rate_bps"] == report["ours"]["qos_rate_bps"] and report["mine"]["violations"] == 0
    with pytest.raises(InputError, match="needs every gain of several cells; set cells"):
        evaluate(idle, drops=1)
    env = gymnasium.make(
        ID,
        **SMALL,
        observation_mode=lambda network: network.reference_power_w.reshape(len(network), -1),
        reward=lambda cells, allocation, outcome: outcome.sinr[:, 0],
    )
    observation, network = env.reset(seed=0)[0], env.unwrapped.network
    np.testing.assert_allclose(observation, network.reference_power_w.ravel(), rtol=1e-6)
    reward = env.step(make_policy("cellular-only", env).predict(observation)[0])[1]
    assert reward == pytest.approx(score(network, network.reference_state()).sinr[:, 0].mean(), rel=1e-4)
    seen = agents_env(observation_mode=lambda cells: cells.neighbours.outside_w[..., 0]).reset(seed=0)[0]
    assert seen["cell_6"].shape == (2,)


def test_threads_change_nothing():
    def gains(threads):
        env = gymnasium.make_vec(ID, 3, threads=threads, episode_blocks=1)
        env.reset(seed=0)
        return [env.step(np.zeros(env.action_space.shape))[:2] for _ in range(3)]

    np.testing.assert_equal(gains(1), gains(2))


def test_it_goes_through_a_sweep_and_a_picture(command, monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning.TUNING_DROPS", 1)
    Path("sweep.yaml").write_text(
        f"{{env: {ID}, settings: {{groups: 2, channels: 1, episode_blocks: 1}}, grid: {{cells: [1, 7]}}, "
        "policies: [cellular-only], drops: 8}"
    )
    command("sweep sweep.yaml -o out -j 1")
    alone, among = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert float(alone["cu_rate_p5_bps"]) > float(among["cu_rate_p5_bps"]) > 0
    for policy, red in ("cellular-only", False), ("ia-stim:neighbours=ignored", True):
        command(f"render --env {ID} --policy {policy} -o network.png")
        assert (np.asarray(Image.open("network.png"))[:690] == (0xE0, 0x1B, 0x24)).all(axis=-1).any() == red
    assert "without instances, cells or mobility" in command(f"sample --env {ID} -o cells.json", 2).err
