import re
import runpy
import shlex
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from benchmarks.leaderboard import columns, entries, overview, page, protocol, results
from d2d_agents.runs.plan import RunOptions
from d2d_baselines import evaluate
from d2d_cli import main
from d2d_cli.dispatch import _parser
from d2d_gym.tasks.settings import TaskSettings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_OTHER_LIBRARIES = [
    ROOT / "docs" / "recipes.md",
    ROOT / "docs" / "marl.md",
    *(ROOT / "docs" / "tutorials").glob("*.md"),
]
"""tests/pipelines runs these."""
BRIEFLY = {
    "train": "-n 32 --drops 2 --eval-freq -1 --eval-episodes 2 --no-baselines",
    "evaluate": "--drops 2",
    "reproduce": "--drops 2",
    "sample": "-n 10",
}


def text_of(path):
    return path.read_text(encoding="utf-8")


def examples(path):
    """In page order: Python blocks, and the commands of bash blocks. A block marked `sh` is too long to run here."""
    for language, body in re.findall(r"^```(python|bash|sh)\n(.*?)^```", text_of(path), re.DOTALL | re.MULTILINE):
        if language == "python":
            yield language, body
            continue
        for line in body.replace("\\\n", "").replace("python train.py", "d2d-gym train").splitlines():
            if line.startswith("d2d-gym "):
                yield language, shlex.split(line, comments=True)[1:]


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [path for path in PAGES if any(examples(path)) and path not in WITH_OTHER_LIBRARIES],
    ids=lambda path: path.name,
)
def test_every_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT)])
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {"__name__": "__main__"}
    for language, example in examples(path):
        if language == "python":
            exec(compile(example, path.name, "exec"), names)
        elif language == "bash":
            assert main([*example, *BRIEFLY.get(example[0], "").split()]) == 0, example
        else:
            assert _parser().parse_args(example).command == example[0]
    if path.name == "pipelines.md":  # its five lines of PPO and of SAC must beat IA-STIM
        ppo = evaluate({"a": names["ppo"]}, drops=100, observation_mode="graph")
        sac = evaluate({"a": names["sac"]}, "D2DMulticastSequential-v0", drops=100, action_mode="continuous")
        for scores in ppo["a"], sac["a"]:
            assert scores["difference_to_ia_stim_bps"] > scores["difference_ci95_bps"]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(path)):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_has_every_public_name():
    packages = "d2d_gym", "d2d_baselines", "d2d_agents", "d2d_cli", "d2d_cli.sweeps"
    with_extras = {"d2d_agents.marl.torchrl_env.TorchRLEnv", "d2d_agents.marl.benchmarl_task.BenchMARLTask"}
    public = {f"{package}.{name}" for package in packages for name in import_module(package).__all__}
    listed = set(re.findall(r"(?m)^::: (.*)", text_of(ROOT / "docs" / "reference.md")))
    assert listed == public | with_extras | {"d2d_gym.evaluation.report.Report"}


def test_the_readmes_five_lines_are_those_that_must_beat_ia_stim():
    assert next(code for language, code in examples(PAGES[0]) if language == "python") in text_of(
        ROOT / "docs" / "pipelines.md"
    )


def test_the_task_on_its_page_is_that_of_the_example_file():
    def scores():
        return evaluate("marginal-greedy", "FreshUpdates-v0", drops=2)["marginal-greedy"] | {"decision_time_s": None}

    blocks = [code for language, code in examples(ROOT / "docs" / "own-task.md") if language == "python"]
    exec("".join(blocks), {})
    of_the_page = scores()
    runpy.run_path(str(ROOT / "examples" / "own_task.py"))
    assert scores() == of_the_page


def test_the_index_lists_every_page_and_the_pages_name_every_setting():
    index = ROOT / "docs" / "index.md"
    assert [path for path in PAGES[1:] if f"({path.relative_to(index.parent)})" not in text_of(index)] == [index]
    everything = "".join(map(text_of, PAGES))
    assert [name for name in TaskSettings.model_fields if f"`{name}`" not in everything] == []
    flags = [f"--{name.replace('_', '-')}" for name in RunOptions.model_fields if name != "command"]
    assert [flag for flag in flags if flag not in text_of(ROOT / "docs" / "training.md")] == []


def test_the_leaderboard_is_complete_and_is_what_the_stored_results_give():
    assert text_of(ROOT / "docs" / "leaderboard.md") == page.text()
    for env_id, board in protocol.BOARDS.items():
        stored = results.read_task(env_id)
        for entry in board.entries:
            runs = len(entry.seeds) if isinstance(entry, entries.Agent) else 1
            assert results.rates_bps(stored[entry.label]).shape == (runs, board.drops)
            assert re.fullmatch(r"\d+\.\d+\.\d+", stored[entry.label]["version"])


def test_the_overview_has_the_best_rules_that_meet_the_same_packets():
    rows = {line.split()[1]: line.split("|")[2:4] for line in overview.section().splitlines() if line.startswith("|")}
    assert rows[entries.TRAFFIC_AGENTS] == rows[entries.TRAFFIC]


def test_the_cells_of_a_result_with_payloads_are_those_worked_by_hand():
    """With two samples, half the interval is 12.706 times half their distance."""

    def result(*seeds):
        others = {"per_drop_v2i_bps": [30e6, 32e6], "per_drop_delivered": [1, 0.98]}
        return {"runs": [{"per_drop_score": scores, **others} for scores in seeds]}

    agent, sensing = result([0.70, 0.72], [0.71, 0.73]), result([0.601, 0.619])
    assert columns.columns_of(agent).cells(agent, {"sensing": sensing}, agent) == {
        "Score": "0.715 ± 0.127",
        "Over seeds": "± 0.064",
        "vs sensing": "+0.105 ± 0.013",
        "V2I Mbit/s": "31.0 ± 12.7",
        "Delivered %": "99.00 ± 12.71",
    }


def test_the_table_of_fading_correlations_is_what_the_formulas_give():
    phase = 2 * np.pi * 1.5 * 2e9 * 0.01 / 299_792_458  # per block, at the default speed and carrier
    lags = np.arange(1, 4)
    for name, correlation in ("gauss-markov", j0(phase) ** lags), ("jakes", j0(phase * lags)):
        row = " | ".join(f"{value**2:.2f}" for value in correlation)
        assert f"| `{name}` | {row} |" in text_of(ROOT / "docs" / "dynamic.md")


def test_the_readmes_figures_are_the_leaderboards():
    def cells(line):
        return [cell.strip(" `") for cell in line.split("|")[1:-1]]

    first_table = page.text().split("## D2DMulticast-v0")[1].split("##")[0]
    board = {row[0]: row for row in map(cells, first_table.splitlines()) if row}
    rows = [cells(line) for line in text_of(PAGES[0]).splitlines() if " ± " in line and line.startswith("|")]
    assert len(rows) > 5
    for label, _, *figures in rows:
        assert set(figures) <= set(board[label]), label
