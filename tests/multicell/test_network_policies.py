import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import plain_network_score

from benchmarks.leaderboard import results
from d2d_agents import load_agent, train
from d2d_agents.gnn.cell_graph.objective import Goal, smooth_objective
from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent
from d2d_baselines.multicell.inter_cell import InterCellOptions
from d2d_baselines.multicell.pricing import announced_prices, owed_per_watt
from d2d_gym import Allocation, InputError, Instance, Neighbours, make_instance, score
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.problem.network_form import network_forms
from d2d_gym.problem.outside import outside_w
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

ID, AGENTS_ID = "D2DMulticastMultiCell-v0", "D2DMulticastMultiCellMultiAgent-v0"
TWO, THREE = [(0, 0), (400, 0)], [(0, 0), (866, 0), (433, 750)]
BRIEFLY = {"eval_freq": -1, "eval_episodes": 1, "baselines": False}


def task_of(count=1, seed=0, **given):
    task = Task(settings_for(ID, given), count)
    task.reset(task.rows, held_out_seeds(seed, count))
    return task


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    layout=st.sampled_from([{}, {"cells": 1}, {"base_stations": TWO}]),
    terms=st.sampled_from([{}, {"cu_min_sinr_db": None}, {"cu_weight": 0}, {"rate_model": "cqi"}, {"noise_dbm": -70}]),
    channels=st.integers(1, 3),
    groups=st.integers(1, 5),
)
def test_central_search_violates_no_qos(seed, layout, terms, channels, groups):
    network = task_of(1, seed, channels=channels, groups=groups, **layout, **terms).source.network.copy()
    found = plain_network_score(network, make_policy("central-search", effort=0.2)(network))
    assert sum(cell["violations"] for cell in found) == 0


def test_central_search_is_near_the_proven_optimum():
    network = task_of(6, base_stations=THREE, channels=2, groups=2).source.network.copy()
    proven = make_policy("central-optimal", gap=0.005)(network)
    best, found = (score(network, each) for each in (proven, make_policy("central-search")(network)))
    assert proven.gap_closed.all() and not best.violations.any()
    assert 0.98 * proven.upper_bound_bps.sum() < found.qos_rate_bps.sum() <= proven.upper_bound_bps.sum()


def test_the_central_optimum_counts_the_cost_of_a_switch():
    task = task_of(2, base_stations=TWO, channels=2, groups=2, mobility=True, switch_cost=0.9)
    network = task.source.network.copy()
    network.previous_channel[:] = 1 - make_policy("central-optimal")(network).channel.clip(0)
    proven = make_policy("central-optimal")(network)
    rates_bps = score(network, proven).qos_rate_bps.reshape(2, 2).mean(axis=1)
    np.testing.assert_allclose(rates_bps, proven.upper_bound_bps[::2], rtol=2e-3)


@pytest.mark.parametrize("terms", [{}, {"cu_min_sinr_db": None}])
def test_no_point_of_a_grid_of_powers_passes_the_proven_bound_and_the_best_comes_near(terms):
    levels = np.array(list(itertools.product(np.append(0, np.logspace(-6, 0, 15)), repeat=4)))
    grid = Allocation(np.zeros((2 * len(levels), 1), int), levels[:, :2].reshape(-1, 1), levels[:, 2:].reshape(-1, 1))
    for seed in range(3):
        network = task_of(1, seed, base_stations=TWO, channels=1, groups=1, **terms).source.network.copy()
        outcome = score(network[np.zeros(len(levels), int)], grid)
        rates, violations = outcome.qos_rate_bps.reshape(-1, 2).mean(axis=1), outcome.violations.reshape(-1, 2)
        bound = make_policy("central-optimal")(network).upper_bound_bps[0]
        assert 0.9 * bound < rates[~violations.any(axis=1)].max() <= bound


def test_a_price_is_how_fast_a_cus_log_sinr_falls_and_a_transmitter_owes_it_over_its_gain():
    task = task_of(channels=2, groups=3, fading="none", base_stations=THREE)
    task.play(last := make_policy("greedy", group_backoff_db=20)(task.source.known))
    network, known = task.source.network.copy(), task.source.known.copy()
    owed, before = owed_per_watt(known, announced_prices(known)), np.log(score(network, last).sinr[:, :2])
    for n, k, j in itertools.product(range(3), range(2), range(4)):
        if j == 0 or last.channel[n, j - 1] == k:
            louder = last[np.arange(3)]
            power_w, place = (louder.group_power_w, j - 1) if j else (louder.cu_power_w, k)
            power_w[n, place] -= (step_w := 1e-5 * power_w[n, place])
            rise = np.delete(np.log(score(network, louder).sinr[:, k]) - before[:, k], n).sum()
            assert owed[n, k, j] == pytest.approx(rise / step_w, rel=1e-3)


def test_a_heavy_cu_asks_its_neighbours_for_more_quiet():
    def heard_w(weight):
        task = task_of(10, channels=2, groups=3, cu_weight=[1, weight], cu_max_power_dbm=-20)
        return outside_w(task.source.network, make_policy("pricing", flat_price_dbm=40)(task.source.known))[..., 0]

    even, uneven = (np.log(heard_w(weight)).mean(axis=0) @ [-1, 1] for weight in (1, 30))
    assert uneven < even - 0.3


def test_a_lone_cu_that_pays_a_flat_price_sends_what_water_filling_gives():
    keys = {"noise_w": 1, "bandwidth_hz": 1, "cu_max_power_w": 1, "group_max_power_w": 1, "cu_min_sinr_db": 0}
    nothing = {"group_to_bs": [[0]], "cu_to_rx": [[[0]]], "group_to_rx": [[[[0]]]], "group_min_sinr_db": 0}
    cells = Instance.join([make_instance(cu_to_bs=[gain], **nothing, **keys) for gain in (100.0, 4.0)])
    seen = Neighbours(np.zeros((2, 1, 2)), np.zeros((2, 2, 1)), *np.ones((1, 2, 1)), *np.zeros((3, 2, 1)))
    power_w = make_policy("pricing", flat_price_dbm=20)(replace(cells, neighbours=seen)).cu_power_w
    np.testing.assert_allclose(power_w, [[0.1 - 1 / 100], [1 / 4]], rtol=2e-3)  # the second needs more, for its QoS


def test_the_margins_change_what_a_policy_is_shown():
    task = task_of(channels=2, groups=3)
    task.play(last := make_policy("greedy")(task.source.known))
    known, alone = task.source.known.copy(), task.source.network.alone()
    np.testing.assert_allclose(InterCellOptions(neighbours="ignored").applied_to(known).gains, alone.gains, rtol=1e-6)
    shown = InterCellOptions(outside_smoothing=1, stickiness=0.3, group_backoff_db=10, cu_boost_db=3).applied_to(known)
    rise = 1 + known.neighbours.outside_w.mean(axis=1) / known.limits.noise_w
    np.testing.assert_allclose(shown.gains, alone.gains / rise[:, None, None], rtol=1e-6)
    boosted_w = np.minimum(10**0.3 * known.neighbours.reference_power_w, 1)
    np.testing.assert_allclose(shown.limits.cu_max_power_w, boosted_w)
    assert shown.limits.group_max_power_w == pytest.approx(0.1)
    assert set(shown.rate_weights()[last.on.any(axis=1)].ravel()) == {0.7, 1}


def test_tuning_beats_measuring_alone_which_beats_ignoring_the_neighbours(monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning.TUNING_DROPS", 6)
    task = settings_for(ID, {"channels": 2, "groups": 6, "episode_blocks": 4})
    tuned, ignoring = (opponent(text, task) for text in ("marginal-greedy", "marginal-greedy:neighbours=ignored"))
    policies = tuned[0], make_policy("marginal-greedy"), ignoring[0]
    rates = [run(policy, task, held_out_seeds(0, 12)).mean("qos_rate_bps") for policy in policies]
    assert rates == sorted(rates, reverse=True) and not ignoring[1]


@pytest.mark.parametrize("name", ["pretrained", "pricing", "ia-stim"])
def test_the_stored_rates_are_what_the_policies_give(name):
    report = evaluate({name: load_agent(name) if name == "pretrained" else name}, ID, drops=3)
    stored = results.rates_bps(results.read_task(ID)[name])[0, :3]
    assert report[name]["qos_rate_bps"] == pytest.approx(stored.mean(), rel=0.05)  # rounding may send the cells astray


def test_the_shipped_agent_decides_for_each_cell_alone_and_plays_19():
    task, agent = task_of(cells=19), load_agent("pretrained")
    for _ in range(3):
        known = task.source.known.copy()
        task.play(together := agent(known))
    assert np.array_equal(agent(known[11]).channel[0], together.channel[11])
    np.testing.assert_allclose(agent(known[11]).cu_power_w[0], together.cu_power_w[11], rtol=1e-3)
    assert task.last.outcome.qos_rate_bps.mean() > 60e6
    limited = agent(task_of(max_groups_per_channel=1).source.known).channel
    assert max(np.bincount(cell[cell >= 0]).max() for cell in limited) == 1


@pytest.mark.parametrize("neighbour_weight", [1.0, 0.0])
def test_the_training_objective_has_the_gradients_and_differences_of_its_own_value(neighbour_weight):
    form = next(network_forms(task_of(base_stations=TWO, channels=2, groups=3).source.network))
    channel, share = np.array([0, 1, -1, 0, -1, 1]), 10 ** np.random.default_rng(0).uniform(-3, -1, (2, 8))
    cell = np.array([0, 1, 0, 0, 0, 1, 1, 1])

    def value(channel, share, own):
        total = 0
        for k in range(2):
            on = np.append([True, True], channel == k)
            sinr = share[k] / np.maximum.reduceat(form.noise[k] + (on * share[k]) @ form.cross[k], form.first[:-1])
            met, rate = 1 / (1 + (form.threshold[k] / sinr) ** 5), np.log2(1 + sinr)
            earned = rate[:2] + np.bincount(cell[2:], (on * met * rate)[2:])
            worth = met[:2] * earned - 3 * (1 - met[:2]) + 0.1 * np.log(met[:2])
            worth -= 0.5 * np.bincount(cell[2:], (on * (1 - met))[2:])
            total += worth[own] + neighbour_weight * worth[1 - own]
        return total

    added, gradient, _ = smooth_objective(form, channel, share, Goal(neighbour_weight, 3.0))
    for k, j in itertools.product(range(2), range(8)):
        with_it, without = (np.where(np.arange(2, 8) == j, place, channel) for place in (k, -1))
        louder = share * np.exp(1e-6 * np.outer(np.arange(2) == k, np.arange(8) == j))
        slope = (value(with_it, louder, cell[j]) - value(with_it, share, cell[j])) / 1e-6
        assert gradient[k, j] == pytest.approx(slope * (1 if j < 2 or channel[j - 2] == k else 0.05), abs=1e-4)
        difference = value(with_it, share, cell[j]) - value(without, share, cell[j])
        assert added[k, j] == pytest.approx(difference, abs=1e-4)


@pytest.mark.slow
def test_a_short_run_learns_and_a_selfish_one_is_louder(tmp_path, monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning._ranges", lambda *_: {})
    cell, power_w = {"channels": 2, "groups": 4}, {}
    for mode in "shared", "own":
        options = {"n_timesteps": 500, "hyperparams": {"layers": 2, "n_batches": 4}, "drops": 10, **BRIEFLY}
        report = train(AGENTS_ID, env_kwargs=cell | {"reward_mode": mode}, log_folder=tmp_path, **options).report
        power_w[mode] = report.per_link().query("policy == 'agent' and power_w > 0")["power_w"].median()
        assert mode == "own" or report["agent"]["qos_rate_bps"] > 1.2 * report["untrained"]["qos_rate_bps"]
    assert power_w["own"] > 2 * power_w["shared"]


def test_a_flat_network_of_a_sites_base_stations_loads_again(tmp_path, monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning._ranges", lambda *_: {})
    site = {"site": "munich", "base_stations": ["mast", "street 40"], "channels": 1, "groups": 2}
    options = {"n_timesteps": 8, "hyperparams": {"n_steps": 4, "batch_size": 4}, "drops": 1, **BRIEFLY}
    done = train(ID, algo="ppo", env_kwargs=site, log_folder=tmp_path, **options)
    again = evaluate({"agent": load_agent(done.folder)}, ID, drops=1, observation_mode="compact", **site)
    assert again["agent"]["sum_rate_bps"] == done.report["agent"]["sum_rate_bps"]


def test_mistakes_get_a_message(tmp_path):
    for text in "pricing", "central-search", "search:stickiness=0.1":
        with pytest.raises(InputError, match="several cells; set cells"):
            evaluate(text)
    with pytest.raises(InputError, match="central-search sees every gain"):
        evaluate("search-true-gains", ID)
    with pytest.raises(InputError, match="remove max_groups_per_channel"):
        make_policy("central-search")(task_of(groups=2, max_groups_per_channel=1).source.network)
    with pytest.raises(InputError, match="remove max_groups_per_channel"):
        train(ID, algo="cell-graph", env_kwargs={"max_groups_per_channel": 1}, log_folder=tmp_path)
    assert not any(tmp_path.iterdir())
    with pytest.raises(InputError, match="wrap it in CentralPolicy"):
        make_policy("greedy")(task_of(groups=2).source.network)
    with pytest.raises(InputError, match="needs all 7 cells"):
        make_policy("pricing")(task_of(groups=2).source.known[:3])
    with pytest.raises(InputError, match=r"masked-ppo needs one cell.*use --algo cell-graph"):
        train(ID, algo="masked-ppo", log_folder=tmp_path)
    with pytest.raises(InputError, match="cell-graph needs several cells; set cells"):
        train(algo="cell-graph", log_folder=tmp_path)


def test_with_margins_a_policy_still_learns_that_the_gains_are_exact():
    names = {name: make_policy(name, effort=0.01, stickiness=0.2) for name in ("search", "robust-search")}
    names["predicting"] = make_policy("search", effort=0.01, stickiness=0.2, predictor="linear")
    report = evaluate(names, "D2DMulticastMultiCell-v0", drops=1, blocks=2)
    assert len({report[name]["qos_rate_bps"] for name in names}) == 1
