"""No command loses a user's file, and a write that fails gets one line."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from d2d_gym import InputError, Scenario, draw, write_instances
from d2d_gym.files import json_file
from d2d_gym.radio import drawing
from d2d_gym.support.shell import command_line

SMALL = "--env D2DMulticastSmall-v0"
EVALUATE = f"evaluate {SMALL} --policy greedy --drops 2"
TRAIN = f"train {SMALL} --algo a2c -n 80 --drops 2 --eval-episodes 2 --no-baselines"
posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev/full or resource limits")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def in_a_process(line, before="", **keywords):
    code = f"import sys\n{before}\nfrom d2d_cli import main\nsys.exit(main({line.split()}))"
    return subprocess.run(
        [sys.executable, "-c", code], **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | keywords
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{EVALUATE} --csv cells.mat", "not a CSV file"),
        ("evaluate --policy greedy --instances cells.mat --csv link.csv", "is an input"),
        (f"{EVALUATE} --settings settings.csv --csv ./settings.csv", "is an input"),
        ("evaluate --policy mine.py:rule --csv mine.py", "is an input"),
        ("sample --settings settings.json -o settings.json", "is an input"),
        ("sample -o settings.json", "not an instance file"),
        ("sample -o evaluations.npz", "not an instance file"),
        ("render -o notes.png", "not a picture"),
        ("reproduce --figure 3 --drops 2 -o .", "report.md exists"),
        ("sweep sweep.yaml -o .", "results.csv exists"),
        ("sweep sweep.yaml -o plots", "violations.png exists"),
        (f"{EVALUATE} --csv report.md/scores.csv", "Not a directory"),
        (f"{TRAIN} -tb report.md", "choose another folder with -tb"),
        (f"{TRAIN} -f report.md", "choose another with -f"),
        ("reproduce -o report.md", "choose another folder"),
    ],
)
def test_an_output_replaces_neither_an_input_nor_another_kind_of_file(command, line, cause):
    command(f"sample {SMALL} -o cells.mat")
    os.link("cells.mat", "link.csv")
    np.savez("evaluations.npz", results=[1.0])
    Path("plots").mkdir()
    for name in ("settings.csv", "settings.json", "notes.png", "report.md", "results.csv", "plots/violations.png"):
        Path(name).write_text('{"groups": 3}')
    Path("results.csv").write_text("env,algo,my_score\n")
    Path("mine.py").write_text("rule = print")
    Path("sweep.yaml").write_text("policies: [greedy]")
    before, printed = contents(), command(line, status=2)
    assert cause in printed.err
    assert (printed.out, printed.err.count("\n"), contents()) == ("", 1, before)


@pytest.mark.parametrize(
    "line", [f"{EVALUATE} --csv scores.txt", f"sample {SMALL} -o c.npz", f"render {SMALL} -o c.png"]
)
def test_a_command_replaces_an_empty_file_and_its_own_output(command, line):
    (output := Path(line.split()[-1])).touch()
    command(line)
    first = output.read_bytes()
    command(f"{line} --seed 1")
    assert b"" != first != output.read_bytes()


def test_too_much_json_is_refused_before_it_is_drawn_or_written(command, monkeypatch):
    drawn = []
    monkeypatch.setattr(drawing, "draw", lambda scenario, seeds: drawn.append(len(seeds)) or draw(scenario, seeds))
    monkeypatch.setattr(json_file, "write", None)
    assert "write .npz" in command("sample -n 10000 -o big.json", status=2).err
    assert "no known suffix" in command("sample -n 10000 -o big.txt", status=2).err
    assert 0 < sum(drawn) < 100
    monkeypatch.setattr(json_file, "MAX_JSON_BYTES", 1_000_000)
    with pytest.raises(InputError, match=r"write \.npz"):
        write_instances("big.json", draw(Scenario(), range(10)))


@posix
def test_a_full_standard_output_gets_one_line_and_the_csv_is_kept(command):
    with Path("/dev/full").open("w") as full:
        ended = in_a_process(f"{EVALUATE} --csv scores.csv", stdout=full, env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert (ended.returncode, ended.stderr) == (2, b"d2d-gym: cannot write its output: No space left on device\n")
    assert Path("scores.csv").read_text().startswith("policy,")


@pytest.mark.slow
@posix
def test_a_tensorboard_log_that_fills_its_disk_gets_one_line_and_leaves_a_checkpoint(command):
    fill = (
        "from tensorboard.summary.writer.record_writer import RecordWriter\n"
        "write = RecordWriter.write\n"
        "def full(self, data):\n"
        "    if b'eval/' in data: raise OSError(28, 'No space left on device')\n"
        "    write(self, data)\n"
        "RecordWriter.write = full"
    )
    ended = in_a_process(TRAIN, fill, text=True, timeout=300)
    assert ended.returncode == 2 and "Traceback" not in ended.stderr
    assert ended.stderr.splitlines()[-1].endswith("tensorboard: No space left on device")
    assert "agent" in command("train -i logs/a2c/D2DMulticastSmall-v0_1 --drops 2 --eval-freq -1 --no-baselines")


def test_a_code_page_without_greek_letters_loses_no_output(command):
    Path("mine.py").write_text("from d2d_gym import Allocation\nΘ = Allocation.cellular_only", encoding="utf-8")
    ended = in_a_process(f"{EVALUATE} --policy mine:Θ", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert ended.returncode == 0
    assert r"| mine:\u0398" in ended.stdout.decode("cp1252") and "±" in ended.stdout.decode("cp1252")


def test_printed_commands_have_the_quotes_of_the_users_shell(monkeypatch):
    words = ["d2d-gym", "-i", r"logs\run_1", "-f", r"C:\My logs"]
    monkeypatch.setattr(sys, "platform", "linux")
    assert command_line(words) == r"d2d-gym -i 'logs\run_1' -f 'C:\My logs'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(words) == r'd2d-gym -i logs\run_1 -f "C:\My logs"'
