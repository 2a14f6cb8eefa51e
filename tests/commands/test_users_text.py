"""Names and labels reach the product, and leave it, as the user typed them."""

import csv
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from d2d_agents import train
from d2d_agents.runs.run_folder import RunFolder
from d2d_baselines import evaluate
from d2d_baselines.options import split_options
from d2d_cli.flags import pairs
from d2d_cli.sweeps.spec import read_spec
from d2d_gym.evaluation.table_files import write_table
from d2d_gym.support.atomic import replacing, write_text
from d2d_gym.support.tables import csv_text
from d2d_gym.support.text import read_yaml

NAMES = ["007", "1e3", "1.50", "no", "true", "0x1F", "1_0", "2026-01-02", "a #1", "#2", "a#3", ".inf"]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_on_the_command_line_keeps_its_spelling(name):
    assert pairs([f"base_stations:[{name},b]"]) == {"base_stations": [name, "b"]}
    assert split_options(f"model.zip:vecnormalize={name}")[1] == {"vecnormalize": name}


@pytest.mark.parametrize("path", [*NAMES, "7", "a: b.npz", "[old].csv", "*.npz", "&a b", "C:\\x, y", "{a:b}", "it's"])
def test_a_path_on_the_command_line_is_taken_as_typed(path):
    assert pairs([f"site:{path}", f"trace:{path}"]) == {"site": path, "trace": path}


def test_other_values_are_read_as_before():
    words = ["site:null", "trace:'a b'", "groups:010", "receivers:{min:1,max:2}", "base_stations:[[0,-2.5],[30,4]]"]
    assert list(pairs(words).values()) == [None, "a b", 10, {"min": 1, "max": 2}, [[0, -2.5], [30, 4]]]
    assert pairs(["path_loss:dir #1/mine.py:loss"]) == {"path_loss": "dir #1/mine.py:loss"}


def test_coordinates_in_any_notation_place_the_base_stations(command):
    line = "evaluate --env D2DMulticastMultiCell-v0 --policy cellular-only --drops 1 --json --env-kwargs groups:2"
    plain, other = (json.loads(command(f"{line} base_stations:[[0,0],[{x},0]]")) for x in ("1000", "1e3"))
    assert plain["cellular-only"]["qos_rate_bps"] == other["cellular-only"]["qos_rate_bps"]


def test_names_and_labels_in_files_keep_their_spelling(tmp_path):
    (file := tmp_path / "a.yaml").write_text("site: 1e3  # a comment\nbase_stations: [007, no, 12]\n")
    assert read_yaml(file) == {"site": "1e3", "base_stations": ["007", "no", 12]}
    file.write_text("policies: {007: greedy, no: random, 0.10: ia-stim}\ngrid: {site: [null, 010]}\n")
    assert list(read_spec(file).policies) == ["007", "no", "0.10"]
    assert read_spec(file).grid == {"site": [None, "010"]}


def test_names_come_back_from_a_run_folder(tmp_path):
    settings = {"base_stations": [*NAMES, "None", "null", "09"], "site": "1e3", "path_loss": "1e3"}
    RunFolder(tmp_path).write_yaml("settings.yml", settings)
    assert read_yaml(tmp_path / "settings.yml") == settings


def test_an_error_names_a_file_as_it_was_typed(command):
    assert "a  b.json" in command("solve 'a  b.json'", 2).err


@given(st.text(st.characters(codec="utf-8")).filter(lambda label: not label.lstrip().startswith(tuple("-+=@"))))
@example("a\rb")
def test_any_label_comes_back_from_a_csv(label):
    text = csv_text([{"policy": label, "rate": 1}, {"policy": "b", "rate": 2}])
    assert list(csv.reader(io.StringIO(text, newline=""))) == [["policy", "rate"], [label, "1"], ["b", "2"]]


def test_the_rows_of_every_table_stay_whole(tmp_path):
    labels = ["a\rb", "c\nd", 'e,"f', "g\r\n", "\u2028"]
    report = evaluate(dict.fromkeys(labels, "greedy"), "D2DMulticastSmall-v0", drops=1)
    for table in report.per_drop(), report.per_link():
        write_table(tmp_path / "out.csv", table)
        with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
            assert [row["policy"] for row in csv.DictReader(file)] == list(table["policy"])
    assert len(str(report).splitlines()) == 2 + len(labels)


def killed_while_writing(path):
    code = (
        "import os, signal, sys\nfrom d2d_gym.support.atomic import replacing\n"
        "with replacing(sys.argv[1]) as draft:\n    draft.write_text('half')\n    os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == -signal.SIGKILL
    (left,) = Path(path).parent.glob(".*.partial")
    return left


def test_a_rerun_removes_the_partial_file_of_a_killed_one_and_no_other(tmp_path):
    left, users = killed_while_writing(tmp_path / "a.csv"), tmp_path / ".mine.partial"
    users.touch()
    with replacing(tmp_path / "slow.csv") as draft:
        draft.write_text("slow")
        write_text(tmp_path / "a.csv", "whole")
    assert not left.exists()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a.csv": "whole",
        "slow.csv": "slow",
        users.name: "",
    }


def test_a_new_run_clears_up_after_a_killed_one(tmp_path):
    left = killed_while_writing(tmp_path / "graph" / "D2DMulticastSmall-v0_1" / "best_model.zip")
    brief = {"n_timesteps": 1, "eval_episodes": 1, "drops": 1, "baselines": False}
    train("D2DMulticastSmall-v0", algo="graph", log_folder=tmp_path, **brief)
    assert not left.exists()
