"""The tutorials as notebooks, and the recipes."""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import d2d_gym

pytestmark = pytest.mark.pipelines
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs a tutorial's stored notebook in an empty folder, and gives all that it printed."""
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))

    def run(name):
        page = DOCS / "tutorials" / f"{name}.md"
        stored = nbformat.read(page.with_suffix(".ipynb"), 4)
        assert stored == runpy.run_path(str(DOCS / "tools" / "notebooks.py"))["notebook_of"](page)
        cells = NotebookClient(stored, timeout=900, startup_timeout=300).execute().cells
        printed = "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", ()))
        assert "d2d-gym: " not in printed and "Traceback" not in printed
        return printed

    return run


def test_the_heuristic_ends_in_a_table_and_two_figures(notebook):
    notebook("heuristic")
    assert re.search(r"IA-STIM +& .*119\.4", Path("table.tex").read_text())
    assert all(Path(name).read_bytes().startswith(b"%PDF") for name in ("rate_against_groups.pdf", "sinr.pdf"))


def test_the_algorithm_ends_on_the_leaderboard_above_ia_stim(notebook, tmp_path, monkeypatch):
    from benchmarks.leaderboard import __main__ as leaderboard
    from benchmarks.leaderboard import page, results

    assert "MyAgent:seed=0" in notebook("leaderboard")
    monkeypatch.setattr(results, "FOLDER", shutil.copytree(results.FOLDER, tmp_path / "results"))
    monkeypatch.setattr(page, "DOCS", tmp_path)
    (tmp_path / "figures").mkdir()
    line = re.search(r"(?s)```sh\npython -m (.*?)```", (DOCS / "tutorials" / "leaderboard.md").read_text())[1]
    monkeypatch.setattr(sys, "argv", shlex.split(line.replace("\\\n", "")))
    leaderboard.main()
    table = (tmp_path / "leaderboard.md").read_text(encoding="utf-8").split("## D2DMulticast-v0")[1]
    assert table.index("| my policy gradient") < table.index("| ia-stim")
    stored = results.read_task("D2DMulticast-v0")["my policy gradient"]
    assert (stored["version"], len(stored["runs"])) == (d2d_gym.__version__, 3)


def test_the_measured_channels_end_in_an_allocation_that_checks_out(notebook):
    assert re.search(r"\| search .* (99\.\d|100\.\d)%", notebook("matlab"))


def test_the_v2x_script_ends_in_an_agent_that_beats_random_and_a_figure(notebook):
    printed = notebook("v2x")
    assert re.search(r"3[12]\.\d Mbit/s, 7[4-7]% delivered", printed)
    scores = {name: float(re.search(rf"\| {name} +\| +(\S+)", printed)[1]) for name in ("agent", "random")}
    assert scores["agent"] > scores["random"] + 0.2
    assert Path("against_payload.pdf").read_bytes().startswith(b"%PDF")


def test_each_recipe_runs_by_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = {}
    for code in re.findall(r"(?ms)^```python\n(.*?)^```", (DOCS / "recipes.md").read_text(encoding="utf-8")):
        exec(compile(code, "recipes.md", "exec"), own := {"__name__": "__main__"})
        names |= own
    assert len({trial.value for trial in names["study"].trials}) > 1
    assert names["dataset"].total_steps == 50
    rates = {label: scores["qos_rate_bps"] for label, scores in names["report"].items()}
    assert rates["mine"] > 1.1 * rates["no sharing"]
