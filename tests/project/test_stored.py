"""What a release has fixed: each id's episodes, and files in each format. These fixtures are never rewritten."""

import json
import shutil
import zipfile

import decisions
import gymnasium
import numpy as np
import pytest
from pins import FIXTURES, assert_as_stored, load
from rollouts import CASES, FOLDER, rollout
from stable_baselines3 import PPO

from d2d_agents import load_agent, make_vec_env, train
from d2d_baselines import evaluate
from d2d_gym import InputError

RUNS_OF_0_1 = sorted((FIXTURES / "runs-v1").iterdir())
RUNS_OF_0_2 = [pytest.param(folder, marks=pytest.mark.slow) for folder in sorted((FIXTURES / "runs-0.2").iterdir())]
"""One for each kind of agent that came with 0.2."""
RUN_OF_VERSION_3 = FIXTURES / "runs-v3" / "ppo"
"""It has cells, mobility and traffic at once, which 0.2 could not combine."""
QUICK = {"n_timesteps": 32, "eval_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}


def run_name(folder):
    return f"{folder.parent.name}-{folder.name}"


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_stored_rollout(case):
    assert_as_stored(rollout(case), FOLDER / f"{case}.npz", tolerance=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_a_rollout_serves_groups_and_both_completes_and_loses_any_packets(case):
    stored = load(FOLDER / f"{case}.npz")
    flows = ("packets_completed", "packets_lost", "backlog_bits") if "Traffic" in CASES[case].env_id else ()
    for name in ("served", *flows):
        assert stored[f"step/info/group_{name}"].numbers.any(), name


def test_every_stored_rollout_has_its_case():
    assert {path.stem for path in FOLDER.iterdir()} == set(CASES)


def test_a_settings_file_of_version_1_opens():
    instance = gymnasium.make("D2DMulticast-v0", settings_file=FIXTURES / "settings-v1.yaml").unwrapped.instance
    assert instance.size == (2, 4, 5)
    assert instance.limits[1:8] == pytest.approx((2e6, 0.1, 1, 3, 0, 2, True))


@pytest.mark.parametrize(
    "folder", [*RUNS_OF_0_1, *RUNS_OF_0_2, pytest.param(RUN_OF_VERSION_3, marks=pytest.mark.slow)], ids=run_name
)
def test_a_stored_run_folder_gives_its_score_and_resumes(folder, tmp_path):
    stored = json.loads((folder / "results.json").read_text())["agent"]
    env_id = next(folder.glob("D2D*.zip")).stem
    report = evaluate(
        {"agent": load_agent(folder)}, env_id, drops=stored["drops"], settings_file=folder / "settings.yml"
    )
    assert report["agent"]["qos_rate_bps"] == pytest.approx(stored["qos_rate_bps"], rel=1e-3)
    resumed = train(trained_agent=folder, conf_file=folder / "config.yml", log_folder=tmp_path, **QUICK)
    steps = [np.load(path / "evaluations.npz")["timesteps"] for path in (folder, resumed.folder)]
    assert steps[1][0] == steps[0][-1] < steps[1][-1]


def description_of(folder):
    with zipfile.ZipFile(next(folder.glob("D2D*.zip"))) as archive:
        return json.loads(archive.read("agent.json"))


@pytest.mark.parametrize("folder", [FIXTURES / "runs-v2" / "ppo", *RUNS_OF_0_2], ids=run_name)
def test_a_new_checkpoint_states_version_3_and_has_the_fields_of_the_stored_ones(folder, tmp_path):
    """If a checkpoint must hold more, raise its version, store runs of that version, and compare with those here."""
    stored = description_of(folder)
    given = {"algo": stored["algo"], "env_kwargs": stored["settings"], "conf_file": folder / "config.yml"}
    new = description_of(train(stored["env_id"], log_folder=tmp_path, **given, **QUICK).folder)
    assert new["format_version"] == 3
    assert new.keys() <= {*stored, "per_link"}
    for part in ("settings", "hyperparams", "weights"):
        assert new[part].keys() == stored[part].keys(), part


def test_a_checkpoint_of_version_2_gives_its_score():
    folder = FIXTURES / "runs-v2" / "ppo"
    report = evaluate({"a": load_agent(folder)}, "D2DMulticastSmall-v0", drops=4, settings_file=folder / "settings.yml")
    stored = json.loads((folder / "results.json").read_text())["agent"]
    assert report["a"]["qos_rate_bps"] == pytest.approx(stored["qos_rate_bps"], rel=1e-3)


def test_a_zip_of_stable_baselines3_gives_its_stored_decisions():
    record = decisions.decisions("sb3-graph-policy")
    assert_as_stored(record, decisions.FOLDER / "sb3-graph-policy.npz", tolerance=1e-4)


def test_a_zip_of_stable_baselines3_gives_its_score_with_allow_pickle(command):
    shutil.copy(decisions.SB3_ZIP, "model.zip")
    task = "--env D2DMulticastSmall-v0 --env-kwargs observation_mode:graph"
    report = json.loads(command(f"evaluate {task} --policy model.zip --allow-pickle --drops 4 --json"))
    assert report["model.zip"]["qos_rate_bps"] == pytest.approx(50_117_955, rel=1e-4)


def test_a_zip_of_stable_baselines3_learns_on():
    model = PPO.load(
        decisions.SB3_ZIP, make_vec_env("D2DMulticastSmall-v0", 32, env_kwargs={"observation_mode": "graph"})
    )
    before = model.policy.parameters_to_vector()
    model.learn(128, reset_num_timesteps=False)
    assert model.num_timesteps == 19_200 + 128
    assert {int(state["step"]) for state in model.policy.optimizer.state.values()} == {150 + 1}
    assert 0 < np.abs(model.policy.parameters_to_vector() - before).max() < 0.05


def test_files_from_a_later_release_are_refused(tmp_path):
    (tmp_path / "later.yaml").write_text("format_version: 2\n")
    with pytest.raises(InputError, match="format_version 2"):
        gymnasium.make("D2DMulticast-v0", settings_file=tmp_path / "later.yaml")
    with zipfile.ZipFile(tmp_path / "later.zip", "w") as archive:
        archive.writestr("agent.json", '{"format_version": 4}')
        archive.writestr("tensors.safetensors", "")
    with pytest.raises(InputError, match="format_version 4"):
        load_agent(tmp_path / "later.zip")
