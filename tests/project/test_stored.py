"""What a release has fixed: each id's episodes, and files in each format. These fixtures are never rewritten."""

import json
import zipfile

import gymnasium
import numpy as np
import pytest
from pins import FIXTURES, assert_as_stored, load
from rollouts import CASES, FOLDER, rollout

from d2d_agents import load_agent, train
from d2d_baselines import evaluate
from d2d_gym import InputError

RUNS = [
    *sorted((FIXTURES / "runs-v1").iterdir()),
    *(pytest.param(folder, marks=pytest.mark.slow) for folder in sorted((FIXTURES / "runs-0.2").iterdir())),
]
"""Those of 0.1, and one for each kind of agent that came with 0.2."""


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


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_run_folder_gives_its_score_and_resumes(folder, tmp_path):
    stored = json.loads((folder / "results.json").read_text())["agent"]
    env_id = next(folder.glob("D2D*.zip")).stem
    report = evaluate(
        {"agent": load_agent(folder)}, env_id, drops=stored["drops"], settings_file=folder / "settings.yml"
    )
    assert report["agent"]["qos_rate_bps"] == pytest.approx(stored["qos_rate_bps"], rel=1e-3)
    quick = {"n_timesteps": 32, "eval_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
    resumed = train(trained_agent=folder, conf_file=folder / "config.yml", log_folder=tmp_path, **quick)
    steps = [np.load(path / "evaluations.npz")["timesteps"] for path in (folder, resumed.folder)]
    assert steps[1][0] == steps[0][-1] < steps[1][-1]


def test_a_checkpoint_of_version_2_gives_its_score():
    folder = FIXTURES / "runs-v2" / "ppo"
    report = evaluate({"a": load_agent(folder)}, "D2DMulticastSmall-v0", drops=4, settings_file=folder / "settings.yml")
    stored = json.loads((folder / "results.json").read_text())["agent"]
    assert report["a"]["qos_rate_bps"] == pytest.approx(stored["qos_rate_bps"], rel=1e-3)


def test_files_from_a_later_release_are_refused(tmp_path):
    (tmp_path / "later.yaml").write_text("format_version: 2\n")
    with pytest.raises(InputError, match="format_version 2"):
        gymnasium.make("D2DMulticast-v0", settings_file=tmp_path / "later.yaml")
    with zipfile.ZipFile(tmp_path / "later.zip", "w") as archive:
        archive.writestr("agent.json", '{"format_version": 3}')
        archive.writestr("tensors.safetensors", "")
    with pytest.raises(InputError, match="format_version 3"):
        load_agent(tmp_path / "later.zip")
