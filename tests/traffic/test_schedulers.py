import csv
import json
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import plain_score
from PIL import Image
from strategies import scenario_settings
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks.leaderboard import results
from d2d_agents import load_agent, train
from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent
from d2d_gym import InputError, Instance, Queues, Scenario, draw, make_instance, write_instances
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.scores import half_interval
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.tasks.catalogue import settings_for

TRAFFIC = "D2DMulticastTraffic-v0"
CELL = {"channels": 2, "groups": 8}
BRIEFLY = {"eval_freq": -1, "eval_episodes": 2, "baselines": False}


def rivals(bits, mean_sent_bits=(1e4, 1e4)):
    """Two equal links that cannot share their channel. Alone, each sends 80,000 bits in a block."""
    terms = {"gain_axes": "tx-rx", "noise_w": 1, "bandwidth_hz": 1e6, "group_max_power_w": 1, "group_min_sinr_db": 3}
    bits, ones = np.array([bits], float)[..., None], np.ones((1, 2))
    queues = Queues(bits, 3 * ones, 0.2 * ones, 8e4 * ones, np.array([mean_sent_bits]), 0.01)
    return replace(make_instance(gains=np.full((2, 2), 255.0), **terms), queues=queues)


@pytest.mark.parametrize(
    ("name", "mean_sent_bits", "chosen"),
    [
        ("max-weight", (1e4, 1e4), 1),
        ("edf", (1e4, 1e4), 0),
        ("proportional-fair", (2e4, 1e4), 1),
        ("m-lwdf", (2e4, 1e4), 0),  # it has waited three times as long, at twice the rate
        ("m-lwdf", (4e4, 1e4), 1),
    ],
)
def test_each_textbook_scheduler_serves_the_group_that_its_rule_favours(name, mean_sent_bits, chosen):
    allocation = make_policy(name)(rivals([[1e4, 0, 0], [0, 0, 9e4]], mean_sent_bits))
    assert np.flatnonzero(allocation.on).tolist() == [chosen]


@pytest.mark.parametrize("policy", [make_policy("demand-aware"), load_agent("pretrained")], ids=["rule", "agent"])
def test_an_urgent_packet_is_sent_if_it_can_be_finished_and_else_given_up(policy):
    assert policy(rivals([[7e4, 0, 0], [0, 0, 7e4]])).on.tolist() == [[True, False]]
    assert policy(rivals([[9e4, 0, 0], [0, 0, 7e4]])).on.tolist() == [[False, True]]


@pytest.mark.parametrize("name", ["max-weight", "edf", "m-lwdf", "proportional-fair", "demand-aware", "pretrained"])
@settings(max_examples=25)
@given(cell=scenario_settings(), rate_model=st.sampled_from(["shannon", "cqi"]), seed=st.integers(0, 1000))
def test_it_never_violates_qos_through_observation_and_action(name, cell, rate_model, seed):
    env = gymnasium.make(TRAFFIC, **cell | {"rate_per_receiver": False}, rate_model=rate_model, min_packet_bytes=100)
    policy = load_agent(name, moves_per_group=30) if name == "pretrained" else make_policy(name, effort=0.02)
    observation, _ = env.reset(seed=seed)
    for _ in range(5):
        instance = env.unwrapped.instance
        assert plain_score(instance, policy(instance))["violations"] == 0
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
        assert info["violations"] == 0


@pytest.mark.parametrize("name", ["ia-stim", "marginal-greedy", "pretrained-v2"])
def test_another_policy_plays_the_cell_of_the_groups_that_have_a_packet(name):
    env = gymnasium.make(TRAFFIC, groups=6, arrival_probability=[1, 0, 1, 0, 0, 1], group_weight=[1, 2, 3, 4, 5, 6])
    env.reset(seed=0)
    whole, kept = env.unwrapped.instance, [0, 2, 5]
    gains = {"cu_to_bs": whole.cu_to_bs, "group_to_bs": whole.group_to_bs[..., kept]}
    gains |= {"cu_to_rx": whole.cu_to_rx[:, :, kept], "group_to_rx": whole.group_to_rx[:, :, kept][:, :, :, kept]}
    terms = {"noise_w": whole.limits.noise_w, "bandwidth_hz": 1e6, "cu_max_power_w": 1, "group_max_power_w": 1}
    part = make_instance(**gains, **terms, cu_min_sinr_db=5, group_min_sinr_db=5, group_weight=[1, 3, 6])
    policy = load_agent(name) if "pretrained" in name else make_policy(name)
    allocation, expected = policy(whole), policy(part)
    assert allocation.on.sum() == expected.on.sum() > 0
    np.testing.assert_allclose(allocation.group_power_w[:, kept], expected.group_power_w, rtol=1e-6)


def test_schedulers_need_queues_that_are_well_formed():
    with pytest.raises(InputError, match="needs packets to schedule; set traffic"):
        evaluate("edf")
    with pytest.raises(InputError, match="needs packets to schedule; set traffic"):
        make_policy("demand-aware")(draw(Scenario(), [0]))
    with pytest.raises(InputError, match="bits must be finite"):
        make_policy("edf")(rivals([[-1, 0, 0], [0, 0, 0]]))
    with pytest.raises(InputError, match="deadline_blocks must be from 1 to D"):
        make_policy("edf")(rivals([[1, 0], [0, 0]]))
    with pytest.raises(InputError, match="shape of their queues"):
        Instance.join([rivals([[1] * 3] * 2), rivals([[1] * 4] * 2)])


@pytest.mark.parametrize("name", ["pretrained", "demand-aware", "edf"])
def test_the_stored_shares_are_what_the_policies_give(name):
    stored = results.scores_of(results.read_task(TRAFFIC)[name])[0, :5]
    report = evaluate({name: load_agent(name) if name == "pretrained" else name}, TRAFFIC, drops=5)
    assert report[name]["on_time_share"] == pytest.approx(stored.mean(), abs=0.015)  # rounding may send a search astray


def test_under_stale_gains_the_margins_are_tuned(monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning.TUNING_DROPS", 2)
    stale = settings_for(
        TRAFFIC, {"channels": 2, "groups": 4, "episode_blocks": 15, "mobility": True, "delay_blocks": 1}
    )
    pairs = (
        (opponent("demand-aware:effort=0.02,ceiling=3,behind=0,floor=0.5", stale)[0], make_policy("demand-aware")),
        (load_agent("pretrained"), load_agent("pretrained", cu_margin_db=0)),
    )
    for pair in pairs:
        tuned, plain = (run(policy, stale, held_out_seeds(0, 6)) for policy in pair)
        assert tuned.mean("on_time_share") > plain.mean("on_time_share")
        assert tuned.mean("cu_violations") < plain.mean("cu_violations") / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "steps", "hyperparams"),
    [(TRAFFIC, 6000, {"moves_per_group": 40}), ("D2DMulticastTrafficMultiAgent-v0", 100_000, {})],
)
def test_a_short_run_improves_on_its_untrained_start(env_id, steps, hyperparams, tmp_path):
    options = {"n_timesteps": steps, "hyperparams": hyperparams, "drops": 40, **BRIEFLY}
    table = train(env_id, env_kwargs=CELL, log_folder=tmp_path, **options).report.per_drop()
    agent, untrained = (table[table["policy"] == name]["on_time_share"].to_numpy() for name in ("agent", "untrained"))
    assert (agent - untrained).mean() > half_interval(agent - untrained) > 0


def test_a_run_with_a_discount_of_0_acts_as_any_weights_do_with_that_discount(tmp_path):
    options = {"n_timesteps": 800, "hyperparams": {"gamma": 0, "moves_per_group": 20}, "drops": 2, **BRIEFLY}
    done = train(TRAFFIC, env_kwargs=CELL, log_folder=tmp_path, **options)
    shipped = evaluate({"a": load_agent("pretrained", gamma=0, moves_per_group=20)}, TRAFFIC, drops=2, **CELL)
    assert shipped["a"]["on_time_share"] == done.report["agent"]["on_time_share"]
    tags = EventAccumulator(str(done.folder / "tensorboard" / "agent")).Reload().Tags()["scalars"]
    assert {f"eval/{key}" for key in ("on_time_share", "p99_delay_s", "energy_per_packet_j", "cu_violations")} <= {
        *tags
    }


def test_a_trace_goes_through_a_sweep_a_run_and_a_picture(command):
    Path("mine").mkdir()
    Path("mine/trace.csv").write_text(
        "time_s,group,bytes\n" + "".join(f"{n / 150},{n % 2},{900 * n + 9}\n" for n in range(60))
    )
    Path("mine/sweep.yaml").write_text(
        f"{{env: {TRAFFIC}, settings: {{trace: trace.csv, groups: 2, channels: 1}}, grid: {{deadline_blocks: [1, 3]}}, "
        "policies: [greedy], drops: 2}"
    )
    assert "On time %" in command("sweep mine/sweep.yaml -o out -j 1") and Path("out/on_time_share.png").exists()
    given = f"--env {TRAFFIC} --env-kwargs trace:mine/trace.csv groups:2 channels:1 deadline_blocks:3"
    direct = json.loads(command(f"evaluate {given} --policy greedy --drops 2 --json"))["greedy"]
    row = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))[1]
    assert float(row["on_time_share"]) == direct["on_time_share"] < 1
    command(f"render {given} --policy greedy -o queues.png")
    assert (np.asarray(Image.open("queues.png"))[:, 760:] == (0xE0, 0x1B, 0x24)).all(axis=-1).sum() > 500
    command(
        f"train {given} --algo ppo -n 64 -params n_envs:2 n_steps:32 batch_size:64 "
        "--no-baselines --drops 2 --eval-episodes 2"
    )
    Path("mine/trace.csv").unlink()
    assert load_agent(f"logs/ppo/{TRAFFIC}_1").predict(np.zeros(16))[0].shape == (2,)


def test_on_a_file_the_seed_picks_the_packets_and_training_needs_enough_instances(tmp_path):
    write_instances(path := tmp_path / "cells.npz", draw(Scenario(**CELL), range(100)))
    shares = [evaluate("greedy", TRAFFIC, instances=path, seed=seed)["greedy"]["on_time_share"] for seed in (0, 1)]
    assert shares[0] != shares[1]
    with pytest.raises(InputError, match="give 500, or lower episode_blocks"):
        train(TRAFFIC, env_kwargs={"instances": path}, log_folder=tmp_path / "logs")
    assert not (tmp_path / "logs").exists()
