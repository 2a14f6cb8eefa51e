"""Reading and checking a sweep file, and what makes two trials the same."""

import re
import sys
from pathlib import Path

import pytest

from d2d_cli import main
from d2d_cli.sweeps import fingerprint
from d2d_cli.sweeps.planning import plan_sweep
from d2d_cli.sweeps.spec import MAX_TRIALS, Spec

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "fixtures" / "sweeps" / "version1.yaml"
PAGE = (ROOT / "docs" / "sweeps.md").read_text(encoding="utf-8")


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write_and_plan(text):
        (tmp_path / "sweep.yaml").write_text(text, encoding="utf-8")
        return plan_sweep(tmp_path / "sweep.yaml")

    return write_and_plan


def test_the_stored_file_of_version_1():
    entries = plan_sweep(STORED)
    assert len(entries) == len({entry.trial.key for entry in entries}) == 16
    assert str(entries[0]) == "Greedy, groups=2, group_spread_m=12.5, seed 0"
    last = entries[-1].trial
    assert (last.env_id, last.method.name) == ("D2DMulticastSmall-v0", "random:groups_per_channel=2")
    assert last.settings == {"channels": 2, "bandwidth_hz": 2e6, "groups": 4, "group_spread_m": 80}
    assert (last.seed, last.drops, last.blocks) == (7, 6, 2)


def test_the_file_as_notepad_saves_it(tmp_path):
    (tmp_path / "sweep.yaml").write_text(STORED.read_text(), encoding="utf-16", newline="\r\n")
    assert plan_sweep(tmp_path / "sweep.yaml") == plan_sweep(STORED)


def test_the_example_and_the_file_in_the_docs_are_valid(plan, capsys):
    assert main(["sweep", str(ROOT / "examples" / "sweep.yaml"), "--dry-run"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 6 * 4 * 3
    entries = plan(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert (entries[-1].label, entries[-1].trial.method.name) == ("slower", "masked-ppo")


def test_the_docs_have_every_key_and_the_limit():
    assert [key for key in Spec.known_keys() if f"| `{key}` |" not in PAGE] == []
    assert f"at most {MAX_TRIALS:,} trials" in PAGE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version: 2, policies: [greedy]", "upgrade d2d-gym"),
        ("polices: [greedy]", "did you mean 'policies'"),
        ("seeds: [1]", "nothing to run"),
        ("policies: greedy", "list of names"),
        ("policies: [greedy, gredy]", "did you mean 'greedy'"),
        ("policies: [greedy, greedy]", "twice in policies"),
        ("policies: ['search:efort=1']", "did you mean 'effort'"),
        ("policies: [best-response]", "needs an agent per group"),
        ("policies: [logs/none]", "no run folder or checkpoint"),
        ("policies: ['no_such_module:Policy']", "cannot import no_such_module"),
        ("policies: ['math:pi']", "is neither"),
        ("policies: [greedy], env: D2DMulticast-v1", "unknown environment"),
        ("policies: [greedy], seeds: 3", "seeds must be a list"),
        ("policies: [greedy], seeds: []", "seeds cannot be"),
        ("policies: [greedy], seeds: [1, 1]", "twice in seeds"),
        ("policies: [greedy], seeds: [-1]", "seeds cannot be"),
        ("policies: [greedy], seeds: [true]", "seeds cannot be"),
        ("policies: [greedy], drops: 0", "drops cannot be"),
        ("policies: [greedy], grid: {groups: 4}", "must be a list"),
        ("policies: [greedy], grid: {groups: []}", "no values for groups"),
        ("policies: [greedy], grid: {groups: [4, 4.0]}", "twice in the grid's groups"),
        ("policies: [greedy], grid: {groups: [4, 0]}", "groups=0: setting groups cannot be 0"),
        ("policies: [greedy], grid: {groups: [4]}, settings: {groups: 5}", "both fixed and in the grid"),
        ("policies: [greedy], settings: {instances: a.npz}", "evaluate --instances"),
        ("policies: [greedy], settings: {seed: 1}", "unknown setting 'seed'"),
        ("policies: [greedy], settings: {groups: 2020-01-01}", "groups cannot be"),
        (f"policies: [greedy], seeds: {[*range(101)]}, grid: {{groups: {[*range(1, 101)]}}}", "10,100 trials, past"),
        ("policies: {ppo: greedy}, algorithms: [ppo]", "labels both"),
        ("algorithms: [pppo]", "did you mean 'ppo'"),
        ("algorithms: {ppo: {learning_rat: 1}}", "did you mean 'learning_rate'"),
        (
            "algorithms: [dqn], grid: {env: [D2DMulticastSequential-v0, D2DMulticastSmall-v0]}",
            "dqn, env=D2DMulticastSmall-v0: DQN refuses",
        ),
    ],
    ids=lambda text: text[-40:],
)
def test_a_mistake_gets_one_line_before_anything_runs(text, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("bad.yaml").write_text(f"{{{text}}}")
    assert main(["sweep", "bad.yaml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "bad.yaml" in line and message in line
    assert not Path("logs").exists()


def test_whatever_can_change_a_score_changes_the_key(plan):
    files = [
        "policies: [random]",
        "policies: ['random:seed=1']",
        "policies: [random], seeds: [1]",
        "policies: [random], drops: 9",
        "policies: [random], blocks: 2",
        "policies: [random], env: D2DMulticastSmall-v0",
        "policies: [random], settings: {groups: 4}",
        "algorithms: {masked-ppo: {n_envs: 2}}",
        "algorithms: {masked-ppo: {n_envs: 2, n_timesteps: 9}}",
    ]
    assert len({plan(f"{{{text}}}")[0].trial.key for text in files}) == len(files)


def test_labels_and_layout_leave_the_key_alone_and_a_settings_file_counts_by_content(plan, tmp_path):
    key = plan("{policies: [greedy], settings: {groups: 4, channels: 2}}")[0].trial.key
    assert plan("{policies: {G: greedy}, settings: {channels: 2}, grid: {groups: [3, 4]}}")[1].trial.key == key
    for groups in (4, 5):
        (tmp_path / "cell.yaml").write_text(f"{{groups: {groups}, channels: 2}}")
        assert (plan("{policies: [greedy], settings: {settings_file: cell.yaml}}")[0].trial.key == key) == (groups == 4)


def test_each_entry_of_a_mask_counts_and_so_does_the_code_of_a_csi_function(plan, tmp_path):
    def trial(csi):
        return plan(f"{{policies: [greedy], settings: {{groups: 5, receivers: 1}}, grid: {{csi: [{csi}]}}}}")[0]

    trials = [trial([[1] * 6] * 5 + [[1] * 5 + [last]]) for last in (0, 1)]
    assert str(trials[0]) != str(trials[1]) and len(str(trials[0])) < 50
    for least in ("1e-10", "1e-9"):
        (tmp_path / "measured.py").write_text(f"def strong(instance): return instance.gains > {least}")
        trials.append(trial("'measured.py:strong'"))
    assert len({each.trial.key for each in trials}) == 4


def test_an_installed_policy_and_the_libraries_count_too(plan, tmp_path, monkeypatch):
    package = tmp_path / "site" / "installed_policy"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from d2d_gym import Allocation\nempty = Allocation.cellular_only")
    monkeypatch.syspath_prepend(package.parent)
    keys = [plan("policies: ['installed_policy:empty']")[0].trial.key]
    (package / "late_import.py").write_text("LEVEL = 2")
    keys.append(plan("policies: ['installed_policy:empty']")[0].trial.key)
    monkeypatch.setattr(fingerprint, "version", lambda _: "99")
    keys.append(plan("policies: ['installed_policy:empty']")[0].trial.key)
    assert len(set(keys)) == 3
