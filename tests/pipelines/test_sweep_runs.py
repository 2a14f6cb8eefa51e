"""Running sweeps: their numbers, kills, failures, plots, and Ray."""

import csv
import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from d2d_agents import load_agent
from d2d_baselines import evaluate
from d2d_cli import main
from d2d_cli.sweeps import local_ray, run_sweep
from d2d_cli.sweeps.planning import plan_sweep
from d2d_cli.sweeps.plots import draw_plots, page_figure
from d2d_cli.sweeps.results import Summary, summary_rows
from d2d_cli.sweeps.trial import Failed, Finished
from d2d_cli.sweeps.worker import run_trial
from d2d_gym import InputError
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.tasks.catalogue import settings_for

pytestmark = pytest.mark.slow
STORED = Path(__file__).parents[1] / "fixtures" / "sweeps" / "version1.yaml"
EXAMPLE = Path(__file__).parents[2] / "examples" / "own_task.py"
SMALL = "D2DMulticastSmall-v0"
OWN_POLICIES = """
import os, signal, threading
import numpy as np
from d2d_gym import Allocation

calls = 0

def restless(instance):
    global calls
    from sweep_levels import SHARE
    calls += 1
    allocation = Allocation.cellular_only(instance)
    allocation.cu_power_w[:] *= SHARE * np.random.uniform(0.5, 1) / calls
    return allocation

def raises(instance):
    return 1 / 0

def dies(instance):
    os._exit(9)

def stops_the_driver(instance):
    if "SWEEP_SIGNAL" in os.environ:
        os.kill(os.getppid(), int(os.environ["SWEEP_SIGNAL"]))
        threading.Event().wait()
    return Allocation.cellular_only(instance)
"""
TINY_PPO = "{ppo: {n_timesteps: 32, n_envs: 2, n_steps: 8, batch_size: 8, n_epochs: 1}}"


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a small sweep into a folder with policies of the user's own. The test works in another folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (study := tmp_path / "study").mkdir()
    (study / "sweep_policies.py").write_text(OWN_POLICIES)
    (study / "sweep_levels.py").write_text("SHARE = 1.0")

    def write_sweep(text):
        (study / "sweep.yaml").write_text(f"{{env: {SMALL}, drops: 3, {text}}}")
        return study / "sweep.yaml"

    yield write_sweep
    sys.modules.pop("sweep_policies", None)
    sys.modules.pop("own_task", None)


@pytest.fixture(scope="module")
def stored_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return folder, run_sweep(STORED, folder, jobs=2)


def rows_in(folder):
    return list(csv.DictReader(io.StringIO(Path(folder, "results.csv").read_text(encoding="utf-8"))))


def command(*words, **environment):
    """Returns when the command and every worker that shares its pipes have ended."""
    words = [sys.executable, "-m", "d2d_cli", "sweep", *map(str, words)]
    return subprocess.run(words, capture_output=True, text=True, env=os.environ | environment, timeout=600)


def test_each_row_is_what_evaluate_gives(stored_run):
    rows = rows_in(stored_run[0])
    assert len({(row["groups"], row["group_spread_m"], row["method"], row["seed"]) for row in rows}) == len(rows) == 16
    for row in rows:
        policy = {"Greedy": "greedy", "Two at random": "random:groups_per_channel=2"}[row["method"]]
        point = {"groups": int(row["groups"]), "group_spread_m": float(row["group_spread_m"])}
        report = evaluate(
            policy, SMALL, drops=6, blocks=2, seed=int(row["seed"]), channels=2, bandwidth_hz=2e6, **point
        )
        expected = {key: value for key, value in report[policy].items() if key != "decision_time_s"}
        assert {key: float(row[key]) for key in list(row)[6:]} == expected


def test_the_table_has_the_mean_and_students_interval_over_the_seeds(stored_run):
    rates = [float(row["qos_rate_bps"]) / 1e6 for row in rows_in(stored_run[0])[:2]]
    low, high = stats.ttest_1samp(rates, 0).confidence_interval()
    assert f"{(low + high) / 2:.1f} ± {(high - low) / 2:.1f}" in stored_run[1].table.splitlines()[2]


def test_only_damaged_trials_run_again_and_baselines_need_no_torch(stored_run, tmp_path):
    folder = shutil.copytree(stored_run[0], tmp_path / "copy")
    cut, edited, misplaced, source, *_ = sorted((folder / "cells").iterdir())
    cut.write_bytes(cut.read_bytes()[:50])
    edited.write_text(edited.read_text().replace('"drops": 6', '"drops": 7'))
    shutil.copy(source, misplaced)
    (folder / "qos_rate_2.png").write_text("of a larger sweep")
    (tmp_path / "torch.py").write_text("raise ImportError('torch was imported')")
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    again = command(STORED, "-o", folder, "-j", 1, PYTHONPATH=search_path)
    assert again.returncode == 0 and "13 finished earlier, 3 to run" in again.stderr
    assert again.stdout == stored_run[1].table + "\n"
    assert (folder / "results.csv").read_bytes() == (stored_run[0] / "results.csv").read_bytes()
    assert {path.name for path in folder.glob("*.png")} == {"qos_rate.png", "violations.png"}


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGINT", 130), ("SIGTERM", 130)])
def test_finished_trials_survive_a_stop_and_no_worker_does(write, name, status, tmp_path):
    file = write("policies: [greedy, 'sweep_policies:stops_the_driver', random]")
    Path("out").mkdir()
    Path("out/results.csv").write_text("env,method,seed\n")
    stopped = command(file, "-o", "out", "-j", 1, SWEEP_SIGNAL=str(getattr(signal, name).value), TMPDIR=str(tmp_path))
    assert stopped.returncode == status and "Traceback" not in stopped.stderr
    assert not Path("out/results.csv").exists()
    result = run_sweep(file, "out", jobs=1)
    assert (result.ran, result.failed, len(result.rows)) == (2, 0, 3)


def test_failed_trials_are_reported_and_do_not_stop_the_others(write, capsys):
    file = write("policies: {a: 'sweep_policies:dies', b: 'sweep_policies:raises', '=1+$x_$': greedy}")
    assert main(["sweep", str(file), "-j", "1"]) == 1
    errors, folder = capsys.readouterr().err, Path("logs/sweeps/sweep")
    assert "a, seed 0: its worker died" in errors and "b, seed 0: ZeroDivisionError" in errors
    assert "return 1 / 0" in (folder / "failures.txt").read_text()
    statuses = [(row["method"], row["status"], bool(row["qos_rate_bps"])) for row in rows_in(folder)]
    assert statuses == [("a", "failed", False), ("b", "failed", False), ("'=1+$x_$", "ok", True)]
    assert len(list((folder / "cells").iterdir())) == 1
    assert run_sweep(write("policies: [greedy]"), folder).ran == 0
    assert not (folder / "failures.txt").exists()


def test_an_edit_to_a_module_that_a_policy_imports_reruns_that_policy_alone(write):
    file = write("policies: [greedy, 'sweep_policies:restless']")
    before = run_sweep(file, "out", jobs=1)
    file.with_name("sweep_levels.py").write_text("SHARE = 0.01")
    after = run_sweep(file, "out", jobs=1)
    assert after.ran == 1 and after.rows[0] == before.rows[0]
    assert after.rows[1]["sum_rate_bps"] < before.rows[1]["sum_rate_bps"]


def test_a_trial_needs_neither_the_drivers_disk_nor_a_fresh_worker(write):
    file = write("policies: ['sweep_policies:restless']")
    (entry,) = plan_sweep(file)
    shutil.rmtree(file.parent)
    del sys.modules["sweep_policies"]
    first, second = run_trial(entry.trial), run_trial(entry.trial)
    assert isinstance(first, Finished) and first.scores == second.scores
    other = run_trial(replace(entry.trial, method=replace(entry.trial.method, fingerprint="of another release")))
    assert isinstance(other, Failed) and "same releases" in other.reason


def test_a_trained_agent_is_kept_and_scores_the_same_as_a_policy(write, capsys):
    file = write(f"algorithms: {TINY_PPO}, seeds: [4, 5]")
    first, second = run_sweep(file, "out", jobs=1).rows
    keys = []
    for row in first, second:
        shutil.copy(Path("out", row["agent"]), file.with_name("saved.zip"))
        trials = [entry.trial for entry in plan_sweep(write("policies: [saved.zip], seeds: [4, 5]"))]
        file.with_name("saved.zip").unlink()
        keys.append(trials[0].key)
        rates = [run_trial(trial).scores["sum_rate_bps"] for trial in trials]
        assert [
            np.isclose(rate, other["sum_rate_bps"]) for rate, other in zip(rates, (first, second), strict=True)
        ] == [
            row is first,
            row is second,
        ]
    assert keys[0] != keys[1]
    shutil.copy(Path("out", first["agent"]), file.with_name("saved.zip"))
    assert main(["sweep", str(write("policies: [saved.zip], grid: {groups: [6, 7]}"))]) == 2
    assert "groups=7: the agent's observation_space" in capsys.readouterr().err


def test_five_seeds_give_statistics_that_survive_a_rerun_and_go_with_their_seeds(write):
    file = write(f"policies: [greedy], algorithms: {TINY_PPO}, seeds: [4, 0, 1, 2, 3]")
    result, names = run_sweep(file, "out", jobs=1), ("iqm.csv", "iqm.png", "rliable.json", "marl_eval.json")
    first = [Path("out", name).read_bytes() for name in names]
    rates = [row["qos_rate_bps"] for row in result.rows[5:]]
    middle = sum(sorted(rates)[1:4]) / 3
    assert f" {middle / 1e6:.1f} (" in result.table.splitlines()[-1]
    assert float(list(csv.DictReader(first[0].decode().splitlines()))[1]["iqm"]) == pytest.approx(middle)
    assert json.loads(first[2])["scores"]["qos_rate_bps"]["ppo"] == [[rate] for rate in rates]
    last = json.loads(first[3])["d2d-gym"][f"env={SMALL}"]["ppo"]["seed_3"]
    agent = load_agent(Path("out", result.rows[-1]["agent"]))
    validated = run(agent, settings_for(SMALL, {}), validation_seeds(50)).qos_rate_bps.mean()
    assert last["step_21"] == {"step_count": 32, "score": [pytest.approx(validated)]}
    assert last["absolute_metrics"] == {"score": [rates[-1]]}
    assert run_sweep(file, "out").ran == 0 and [Path("out", name).read_bytes() for name in names] == first
    assert run_sweep(write("policies: [greedy]"), "out").ran == 0
    assert [name for name in names if Path("out", name).exists()] == ["rliable.json"]
    Path("out/marl_eval.json").write_text('{"my own": {}}')
    with pytest.raises(InputError, match=r"marl_eval\.json exists and is not from a sweep"):
        run_sweep(file, "out")


def test_sac_on_the_sequential_id_is_trained_and_scored_in_the_continuous_mode(tmp_path):
    env_id, trial = "D2DMulticastSequential-v0", {"channels": 2, "groups": 3}
    sweep = {"env": env_id, "settings": trial, "drops": 3, "algorithms": {"sac": {"n_timesteps": 32}}}
    (tmp_path / "sweep.yaml").write_text(json.dumps(sweep))
    finished = run_trial(next(iter(plan_sweep(tmp_path / "sweep.yaml"))).trial)
    (tmp_path / "agent.zip").write_bytes(finished.files[".zip"])
    report = evaluate({"sac": load_agent(tmp_path / "agent.zip")}, env_id, drops=3, action_mode="continuous", **trial)
    assert finished.scores["qos_rate_bps"] == report["sac"]["qos_rate_bps"]


def test_a_table_of_a_users_demand_compares_rewards_and_shows_its_measures(write):
    sweep = write("")
    shutil.copy(EXAMPLE, sweep.parent)
    sweep.write_text("{env: 'own_task:FreshUpdates-v0', drops: 3, policies: [cellular-only]}")
    heads, _, cells = (line.strip("|").split("|") for line in run_sweep(sweep, "out", jobs=1).table.splitlines())
    row = {head.strip(): cell.strip() for head, cell in zip(heads, cells, strict=True)}
    report = evaluate(["cellular-only", "ia-stim"], "FreshUpdates-v0", drops=3)
    lead = report["cellular-only"]["reward"] - report["ia-stim"]["reward"]
    assert float(row["Reward vs IA-STIM"]) == pytest.approx(lead, rel=1e-3)
    assert 20 <= float(row["age_blocks"]) <= 24  # nobody is served in 20 blocks, from an age of 0 to 4
    assert "vs IA-STIM" not in row


def summary(point, rates_mbps, seeds=2, label="a"):
    per_seed = [{"qos_rate_bps": 1e6 * rate, "qos_rate_ci95_bps": 5e5, "violations": 0.0} for rate in rates_mbps]
    return Summary(point, label, per_seed, seeds, settings_for(SMALL, {}))


def test_a_failed_trial_of_a_users_demand_says_so_in_the_table():
    task = settings_for(f"{EXAMPLE}:FreshUpdates-v0", {})
    assert summary_rows([Summary({}, "a", [], 1, task)])[0]["Reward"] == "failed"


def test_a_plot_has_the_means_in_order_and_a_gap_where_a_seed_failed():
    line = [summary({"groups": 8}, [30, 50]), summary({"groups": 2}, [10, 20]), summary({"groups": 4}, [99])]
    figure = page_figure({"": [replace(entry, label="_mine") for entry in line]}, "qos_rate")
    np.testing.assert_array_equal(np.array(figure.axes[0].lines[0].get_data(), float), [[2, 4, 8], [15, np.nan, 40]])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_mine"]
    assert summary({}, [7], seeds=1).mean("qos_rate_bps") == (7e6, 5e5)


def test_a_seventh_panel_goes_on_a_second_page(tmp_path):
    draw_plots([summary({"fading": "none", "groups": g}, [1, 2], label=r"$\bad{$") for g in range(7)], tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"qos_rate", "qos_rate_2", "violations", "violations_2"}
    with Image.open(tmp_path / "qos_rate.png") as full, Image.open(tmp_path / "qos_rate_2.png") as rest:
        assert full.width > 2 * rest.width


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--ray", 'pip install ".[ray]"'), ("-j 0", "--jobs"), ("-o taken", "choose another with -o")],
)
def test_a_wrong_flag_gets_one_line(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "ray", None)
    Path("taken").touch()
    assert main(["sweep", str(STORED), *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.pipelines
def test_ray_gives_the_bytes_that_local_processes_give(write):
    policies = "[ia-stim, 'sweep_policies:restless', 'sweep_policies:raises']"
    file = write(f"policies: {policies}, algorithms: {TINY_PPO}, seeds: [0, 1]")
    results = [run_sweep(file, "processes", jobs=2), run_sweep(file, "on-ray", jobs=1, ray="local")]
    assert [(result.ran, result.failed) for result in results] == [(8, 2), (8, 2)]
    for name in ("results.csv", "qos_rate.png"):
        assert Path("on-ray", name).read_bytes() == Path("processes", name).read_bytes()
    assert Path("on-ray", results[1].rows[-1]["agent"]).is_file()


@pytest.mark.pipelines
def test_a_running_ray_is_joined_by_address_and_outlives_a_dead_worker(write):
    import ray

    file = write("policies: ['sweep_policies:dies', greedy]")
    with local_ray(1) as address:
        joined = command(file, "-o", "out", "--ray", address)
        assert [(node["NodeManagerAddress"], node["Alive"]) for node in ray.nodes()] == [("127.0.0.1", True)]
        assert "dashboard" not in ray._private.worker._global_node.all_processes
    assert joined.returncode == 1 and "its worker died" in joined.stderr
    assert all(line.startswith("|") for line in joined.stdout.splitlines())
    dead, greedy = rows_in("out")
    assert dead["status"] == "failed"
    assert float(greedy["qos_rate_bps"]) == evaluate("greedy", SMALL, drops=3)["greedy"]["qos_rate_bps"]


@pytest.mark.pipelines
def test_a_wrong_address_gets_one_line(tmp_path, capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address, message in (f"127.0.0.1:{deaf.getsockname()[1]}", "cannot reach"), ("127.0.0.1", "HOST:PORT"):
            assert main(["sweep", str(STORED), "-o", str(tmp_path), "--ray", address]) == 2
            assert message in capsys.readouterr().err.splitlines()[-1]
