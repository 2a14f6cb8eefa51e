"""A report says why a figure is missing, and which policies are made for another objective."""

import json
import tracemalloc
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from d2d_agents import load_agent, make_vec_env, train
from d2d_baselines import evaluate, make_policy
from d2d_cli.sweeps import run_sweep
from d2d_gym import Allocation, InputError, Scenario, draw
from d2d_gym.evaluation.running import Scoring, run
from d2d_gym.tasks.catalogue import settings_for

TRAFFIC, SMALL = "D2DMulticastTraffic-v0", "D2DMulticastSmall-v0"
CELL = {"channels": 2, "groups": 3}
BRIEF = {"n_timesteps": 8, "eval_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
ROLLOUT = {"n_envs": 2, "n_steps": 4, "batch_size": 8}


def test_an_episode_that_ends_before_any_deadline_is_explained_and_the_advice_works(command):
    line = f"evaluate --env {TRAFFIC} --policy ia-stim --drops 1 --json --env-kwargs groups:3 traffic:periodic"
    printed = command(f"{line} block_s:0.001", 2)
    assert "within 50 blocks, since the shortest deadline is 100; raise episode_blocks" in printed.err
    assert json.loads(printed.out)["ia-stim"]["cu_rate_bps"] > 0
    assert json.loads(command(f"{line} block_s:0.001 episode_blocks:300"))["ia-stim"]["on_time_share"] > 0


@pytest.mark.parametrize(
    ("policy", "settings", "said"),
    [
        ("ia-stim", {"arrival_probability": 0}, "there is no score: no packet fell due"),
        ("ia-stim", {"arrival_probability": 0.2, "episode_blocks": 5}, "of 12 drops, since no packet fell due in"),
        ("cellular-only", {"episode_blocks": 8}, "cellular-only delivered no packet on time"),
        ("greedy", {"min_packet_bytes": 1e7, "max_packet_bytes": 1e7, "episode_blocks": 8}, "ia-stim scored 0"),
    ],
)
def test_each_missing_figure_has_its_reason(caplog, policy, settings, said):
    evaluate(policy, TRAFFIC, drops=12, **CELL, **settings)
    assert said in caplog.text


def test_a_report_with_every_figure_says_nothing(caplog):
    evaluate("edf:effort=0", TRAFFIC, drops=2, episode_blocks=12, **CELL)
    assert not caplog.text


def test_a_run_without_a_score_says_so_and_draws_its_reward(tmp_path, caplog):
    options = {"env_kwargs": CELL | {"episode_blocks": 3}, "hyperparams": ROLLOUT, "log_folder": tmp_path}
    folder = train(TRAFFIC, algo="ppo", **options, **BRIEF).folder
    assert "the run will have no score" in caplog.text
    assert np.load(folder / "evaluations.npz")["results"].max() > 0


def test_blocks_past_the_episode_stay_within_a_trace(tmp_path):
    (trace := tmp_path / "trace.csv").write_text(
        "time_s,group,bytes\n" + "".join(f"{t / 100},0,9\n" for t in range(40))
    )
    settings = settings_for(TRAFFIC, CELL | {"trace": trace, "episode_blocks": 5})
    waiting = []

    def policy(instance):
        waiting.extend(instance.queues.bits[:, 0, -1].any(axis=-1))
        return Allocation.cellular_only(instance)

    run(policy, settings, range(8), blocks=40)
    assert waiting == [True] * 8 * 40, "a packet arrives in every block of the trace"


@pytest.mark.parametrize(
    ("env_id", "settings", "marked", "objective"),
    [
        (SMALL, {}, [], ""),
        (SMALL, {"objective": "proportional-fairness"}, [1, 2, 3], "proportional-fairness"),
        (SMALL, {"objective": "energy-efficiency"}, [1, 2, 3], "energy-efficiency"),
        (SMALL, {"reward": lambda *given: given[2].sum_rate_bps}, [0, 1, 2, 3], "your reward"),
        (SMALL, {"cu_weight": 4}, [2], "the weighted rate"),
        (TRAFFIC, CELL | {"episode_blocks": 8}, [0, 1, 2], "packets on time"),
    ],
)
def test_a_table_marks_the_policies_that_are_made_for_another_objective(env_id, settings, marked, objective):
    policies = ["search:effort=0", make_policy("marginal-greedy"), "ia-stim", "pretrained", Allocation.cellular_only]
    report = evaluate(policies, env_id, drops=2, **settings)
    assert [n for n, row in enumerate(report.values()) if row["ignores_objective"]] == marked
    for lines in (str(report).splitlines()[2:], report.to_latex().splitlines()[5:]):
        assert [n for n, line in enumerate(lines) if f"does not optimise {objective}" in line] == marked


def test_an_agent_is_marked_wherever_the_objective_is_not_that_of_its_training(tmp_path):
    fair = {"objective": "Proportional-Fairness"}
    trained = train(SMALL, algo="graph-ppo", env_kwargs=fair, hyperparams=ROLLOUT, log_folder=tmp_path, **BRIEF)
    assert not trained.report["agent"]["ignores_objective"]
    assert evaluate({"agent": load_agent(trained.folder)}, SMALL, drops=2)["agent"]["ignores_objective"]


@pytest.mark.slow
def test_a_sweep_shows_the_reward_and_marks_its_policies(tmp_path):
    grid = "grid: {objective: [qos-rate, energy-efficiency]}"
    (tmp_path / "sweep.yaml").write_text(f"env: {SMALL}\n{grid}\npolicies: [greedy]\ndrops: 2\n")
    head, _, plain, other = run_sweep(tmp_path / "sweep.yaml", tmp_path / "out", jobs=1).table.splitlines()
    assert "Reward" in head and "does not optimise energy-efficiency" in other and "does not" not in plain


def test_a_unit_that_nothing_uses_is_pointed_out(command):
    line = f"evaluate --env {SMALL} --policy greedy --drops 2 --unit bit/s/Hz"
    assert "--json has rates in bit/s" in command(f"{line} --json", 0).err
    assert "--unit" not in command(line, 0).err


def test_evaluate_takes_the_names_that_the_command_takes(command):
    Path("mine.py").write_text("from d2d_gym import Allocation\ndef off(i): return Allocation.cellular_only(i)\n")
    folder = Path(__file__).parents[1] / "fixtures" / "runs-v1" / "masked-ppo"
    names = ["pretrained", "pretrained-v1:polish=none", "mine.py:off", str(folder)]
    printed = json.loads(command(f"evaluate --env {SMALL} --drops 3 --json --policy {' '.join(names)}"))
    report = evaluate([*names[:-1], folder], SMALL, drops=3, share_of="pretrained")
    assert [row["qos_rate_bps"] for row in report.values()] == [printed[name]["qos_rate_bps"] for name in names]
    assert report["pretrained"]["share"] == 1


def test_a_name_in_the_wrong_function_gets_the_right_one():
    with pytest.raises(InputError, match="load_agent"):
        make_policy("pretrained")
    with pytest.raises(InputError, match="make_policy"):
        load_agent("ia-stim")


def test_memory_stays_flat_and_progress_moves_within_a_drop():
    def peak(blocks):
        reports, scoring = [0], Scoring(Allocation.cellular_only, settings_for(SMALL, {}), [0, 1], blocks)
        tracemalloc.start()
        scoring.play_batch(lambda done: reports.append(reports.pop() + (0 < done < 1)))
        try:
            return tracemalloc.get_traced_memory()[1], reports[0]
        finally:
            tracemalloc.stop()

    peak(1)
    (short, _), (long, reports) = peak(100), peak(1000)
    assert long < short + 100 * 900, "a block's measures would take over 1,000 bytes"
    assert reports == 999


@pytest.mark.parametrize(
    "line",
    [
        "evaluate --policy greedy --blocks 1000000000",
        "evaluate --policy greedy --env D2DMulticastMultiAgent-v0 --env-kwargs episode_blocks:1000000000",
        f"render --env {TRAFFIC} -o a.png --env-kwargs episode_blocks:1000000000",
    ],
)
def test_too_many_blocks_are_refused(command, line):
    assert "limit of 10,000,000" in command(line, 2).err


TINY = {"channels": 1, "groups": 1, "receivers": 1}


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make_vec("D2DMulticast-v0", 25_000_000, **TINY),
        lambda: gymnasium.make_vec("D2DMulticastSequential-v0", 25_000, **TINY | {"channels": 1000}),
        lambda: make_vec_env("D2DMulticast-v0", 25_000_000, **TINY),
        lambda: draw(Scenario(**TINY), range(25_000_000)),
    ],
)
def test_too_many_tiny_cells_are_refused(make):
    with pytest.raises(InputError, match="pass the limit"):
        make()
