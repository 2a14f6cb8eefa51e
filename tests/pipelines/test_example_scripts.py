"""Every script in examples/ runs, briefly and for real."""

import ast
import json
import runpy
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from d2d_baselines import evaluate
from d2d_cli import main
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.radio.drawing import draw
from d2d_gym.tasks.catalogue import settings_for

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))


def heavy(*values):
    return pytest.param(*values, marks=pytest.mark.pipelines)


RUNS = [
    pytest.param("own_heuristic", "", "FirstFit"),
    pytest.param("own_task", "", "marginal-greedy"),
    pytest.param("safety_step", "--steps 20", "limited"),
    pytest.param("sb3_algorithms", "--algo ppo --steps 512", "ppo"),
    pytest.param("sb3_algorithms", "--algo sac --steps 104", "sac"),
    pytest.param("sb3_algorithms", "--algo td3 --steps 104", "td3"),
    pytest.param("unsupervised", "--steps 64", "unsupervised"),
    pytest.param("sb3_algorithms", "--algo dqn --steps 120", "dqn"),
    pytest.param("maskable_ppo", "--steps 512", "maskable-ppo"),
    pytest.param("plain_torch", "--steps 512", "plain-torch"),
    heavy("rllib_single_agent", "--steps 64 --runners 1", "rllib-ppo"),
    heavy("rllib_multi_agent", "--steps 32 --runners 0", "rllib-shared-ppo"),
    heavy("torchrl_ppo", "--steps 64", "torchrl-ppo"),
    pytest.param("benchmarl_mappo", "--steps 640", "benchmarl-mappo", marks=pytest.mark.benchmarl),
]


@pytest.mark.parametrize(("script", "flags", "label"), RUNS)
def test_script_prints_its_score_beside_ia_stim(script, flags, label, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *flags.split(), "--drops", "3"])
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    lines = [line.split("|") for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    rates = {cells[1].strip(): float(cells[2].split("±")[0]) for cells in lines[2:]}
    assert 0 <= rates[label] < 2 * rates["ia-stim"]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_script_is_run_here_listed_in_the_docs_and_uses_public_names(script):
    assert script.stem in {run.values[0] for run in RUNS}
    assert f"(../examples/{script.name})" in (ROOT / "docs" / "pipelines.md").read_text(encoding="utf-8")
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("d2d_"):
            assert all(f"::: {node.module}.{alias.name}\n" in reference for alias in node.names)


@pytest.mark.parametrize(
    ("script", "package", "extra"),
    [
        ("rllib_single_agent", "ray", "rllib"),
        ("rllib_multi_agent", "ray", "rllib"),
        ("torchrl_ppo", "torchrl", "torchrl"),
        ("benchmarl_mappo", "benchmarl", "benchmarl"),
    ],
)
def test_a_missing_extra_gets_one_line_with_the_install_command(script, package, extra, monkeypatch):
    for name in [package, *(name for name in sys.modules if name.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(SystemExit, match=rf'^[^\n]* pip install "\.\[{extra}\]"$'):
        runpy.run_path(str(ROOT / "examples" / f"{script}.py"))


@pytest.mark.parametrize(
    ("script", "steps"),
    [("plain_torch", 4000), ("unsupervised", 1000), heavy("rllib_single_agent", 4000), heavy("torchrl_ppo", 4000)],
)
def test_a_short_run_of_the_graph_network_passes_ia_stim(script, steps, example, capsys):
    example(script).main(["--steps", str(steps), "--drops", "50"])
    row = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")][2]
    lead, interval = map(float, row.split("|")[3].split("±"))
    assert lead > interval


def test_the_safety_step_has_the_cost_third_and_a_lower_limit_takes_a_wider_margin(example):
    script = example("safety_step")
    env = script.SafetyStep(gymnasium.make("D2DMulticastSmall-v0", episode_blocks=1), "cost_group")
    env.reset(seed=0)
    env.action_space.seed(0)
    _, _, cost, terminated, truncated, info = env.step(env.action_space.sample())
    assert (cost, terminated, truncated) == (info["group_violation"].sum(), False, True) and cost > 0
    assert script.margin_for(0.1, 20, seed=0) > script.margin_for(5, 20, seed=0) == 0


def test_the_heuristic_scores_the_same_from_the_command_line(example, capsys):
    heuristic = example("own_heuristic").FirstFit()
    report = evaluate({"own": heuristic, "empty": "cellular-only"}, drops=8)
    assert report["own"]["violations"] == 0
    assert (report.per_drop_bps["own"] > report.per_drop_bps["empty"]).all()
    assert main(["evaluate", "--policy", "own_heuristic:FirstFit", "--drops", "8", "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["own_heuristic:FirstFit"]["qos_rate_bps"] == report["own"]["qos_rate_bps"]
    )


def test_the_heuristic_treats_each_cell_of_a_batch_alone(example):
    heuristic = example("own_heuristic").FirstFit()
    batch = draw(settings_for("D2DMulticastSmall-v0", {}), held_out_seeds(0, 4))
    assert np.array_equal(heuristic(batch).channel, [heuristic(batch[b]).channel[0] for b in range(4)])
