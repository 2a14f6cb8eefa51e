from dataclasses import replace
from itertools import product
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from ids import CELL_IDS
from oracle import CQI_DB, bits_per_hz, plain_score
from strategies import instances, random_allocation

from d2d_agents import load_agent, torch_score
from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import untuned
from d2d_gym import (
    Allocation,
    InputError,
    Instance,
    Scenario,
    draw,
    make_instance,
    read_instances,
    score,
    write_instances,
)
from d2d_gym.control.observations import decode
from d2d_gym.evaluation.running import Scoring
from d2d_gym.tasks.catalogue import settings_for


def stepped(instance):
    return replace(instance, utility=instance.utility._replace(rate_model="cqi"))


def links(gains, **keys):
    terms = {"gain_axes": "tx-rx", "noise_w": 1, "bandwidth_hz": 1, "group_max_power_w": 1, "rate_model": "cqi"}
    return make_instance(gains=gains, **terms, **keys)


@pytest.mark.parametrize(
    ("sinr_db", "bits"), [(-6.8, 0), (-6.7, 0.1523), (5, 1.1758), (10.29, 1.9141), (10.3, 2.4063), (60, 5.5547)]
)
def test_a_link_has_the_highest_step_that_it_reaches(sinr_db, bits):
    instance = links([[10 ** (sinr_db / 10)]])
    assert score(instance, make_policy("full-power")(instance)).qos_rate_bps == pytest.approx([bits])


@given(instance=instances())
def test_the_scorer_agrees_with_the_plain_loops(instance):
    instance, allocation = stepped(instance), random_allocation(instance, 0)
    outcome = score(instance, allocation)
    for b, key in product(range(2), ("rate_bps", "qos_rate_bps", "sum_rate_bps", "violations")):
        np.testing.assert_allclose(getattr(outcome, key)[b], plain_score(instance, allocation, b)[key], rtol=1e-9)


@given(instance=instances())
def test_search_meets_qos_and_is_no_worse_than_no_sharing(instance):
    instance = stepped(instance)
    allocation, idle = make_policy("search", effort=0.05)(instance), Allocation.cellular_only(instance)
    for b in range(2):
        found = plain_score(instance, allocation, b)
        assert found["violations"] == 0
        assert found["qos_rate_bps"] >= plain_score(instance, idle, b)["qos_rate_bps"] * (1 - 1e-9)


def best_steps(gains):
    """Every choice of steps for links on one channel, each tried by solving for its least powers."""
    best, own = 0, np.diag(gains)
    for chosen in product([0, *10 ** (np.array(CQI_DB) / 10)], repeat=len(gains)):
        per_watt = np.array(chosen) / own
        power = np.linalg.solve(np.eye(len(own)) - per_watt[:, None] * (gains.T - np.diag(own)), per_watt)
        if ((power > -1e-12) & (power <= 1)).all():
            best = max(best, sum(bits_per_hz(sinr, "cqi") for sinr in chosen))
    return best


@pytest.mark.parametrize("seed", range(5))
def test_search_finds_the_best_steps_of_three_links(seed):
    gains = np.random.default_rng(seed).exponential(size=(3, 3)) * (3 + 200 * np.eye(3))
    instance = links(gains)
    assert score(instance, make_policy("search")(instance)).qos_rate_bps == pytest.approx([best_steps(gains)])


def test_the_shipped_agent_aims_at_the_steps():
    plain = draw(Scenario(), range(8))
    agent, instance = load_agent("pretrained"), stepped(plain)
    assert score(instance, agent(instance)).qos_rate_bps.sum() > 1.1 * score(instance, agent(plain)).qos_rate_bps.sum()


@pytest.mark.parametrize("backoff_db", [0, 4])
def test_a_step_is_chosen_from_what_was_seen_and_is_lost_if_the_block_cannot_carry_it(backoff_db):
    env = gymnasium.make_vec("D2DMulticastDynamic-v0", 8, rate_model="cqi", switch_cost=0, cqi_backoff_db=backoff_db)
    observations, _ = env.reset(seed=0)
    seen, actual = env.task.source.known.copy(), env.task.source.actual.copy()
    info = env.step(make_policy("ia-stim").predict(observations)[0])[4]
    played, lost = env.task.last.allocation, 0
    for b in range(8):
        chosen = [bits_per_hz(sinr / 10 ** (backoff_db / 10), "cqi") for sinr in plain_score(seen, played, b)["sinr"]]
        carried = [bits_per_hz(sinr, "cqi") for sinr in plain_score(actual, played, b)["sinr"]]
        expected = [1e6 * bits * (bits <= most) for bits, most in zip(chosen, carried, strict=True)]
        np.testing.assert_allclose([*info["cu_rate_bps"][b], *info["group_rate_bps"][b]], expected)
        lost += np.count_nonzero(chosen) - np.count_nonzero(expected)
    assert lost > 0


@pytest.mark.parametrize("env_id", CELL_IDS)
def test_every_task_without_payloads_has_the_steps(env_id, monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning._ranges", lambda *_: {})
    report = evaluate(
        "ia-stim:cu_margin_db=0,group_margin_db=0,smoothing=0", env_id, drops=2, blocks=2, rate_model="cqi", groups=3
    )
    rates = set((report.per_link()["rate_bps"] / 1e6).round(4))
    steps = {round(factor * bits_per_hz(10 ** (db / 10), "cqi"), 4) for db in CQI_DB for factor in (1, 0.8)}
    assert len(rates) > 1 and rates <= {0, *steps}


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_files_and_observations_carry_the_model(tmp_path, suffix):
    write_instances(path := tmp_path / f"cells.{suffix}", draw(Scenario(groups=3, rate_model="cqi"), range(2)))
    assert read_instances(path)[0].utility.rate_model == "cqi"
    for settings, model in (({}, "cqi"), ({"rate_model": "shannon"}, "shannon")):
        observation, _ = gymnasium.make("D2DMulticast-v0", instances=path, **settings).reset(seed=0)
        assert decode(observation)[0].utility.rate_model == model


def test_what_holds_for_shannons_rate_only_says_so():
    plain = draw(Scenario(groups=2), [0])
    instance, idle = stepped(plain), Allocation.cellular_only(plain)
    with pytest.raises(InputError, match="'shannon' only"):
        make_policy("optimal")(instance)
    with pytest.raises(InputError, match="no gradient"):
        torch_score(instance, idle.channel, idle.group_power_w, idle.cu_power_w)
    with pytest.raises(InputError, match="rate_model"):
        Instance.join([plain, instance])
    with pytest.raises(InputError, match="cqi_backoff_db has no effect without rate_adaptation"):
        gymnasium.make("D2DMulticastDynamic-v0", cqi_backoff_db=3)


def test_a_clairvoyant_policy_chooses_its_steps_from_the_true_gains():
    cell = {"groups": 4, "channels": 2, "rate_model": "cqi", "cqi_backoff_db": 6}
    settings = settings_for("D2DMulticastDynamic-v0", cell)
    scoring = Scoring(untuned("search-true-gains:effort=0.02"), settings, [0], keep_links=True)
    scoring.play_batch()
    links = scoring.record().links
    carried = [bits_per_hz(sinr, "cqi") for sinr in links.sinr[links.is_cu]]
    assert links.rate_bps[links.is_cu] / 1e6 == pytest.approx(carried) and min(carried) > 0


def test_a_stored_file_with_cqi_steps_opens():
    (stored,) = read_instances(Path(__file__).parents[1] / "fixtures" / "instances" / "version2-cqi.json")
    assert stored.utility.rate_model == "cqi"
    assert stored.gains == pytest.approx(draw(Scenario(channels=1, groups=2, receivers=1), [0]).gains, rel=1e-4, abs=0)
