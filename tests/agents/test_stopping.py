"""A run resumes wherever and however it was stopped, and its score says how far it got."""

import os
import shlex
import signal
from pathlib import Path

import pytest

from d2d_agents import load_agent, train
from d2d_agents.loading import find_checkpoint
from d2d_agents.runs import training
from d2d_agents.runs.checkpoint import Checkpoint
from d2d_agents.runs.curve import Curve

pytestmark = pytest.mark.slow
SMALL = "D2DMulticastSmall-v0"
RUN = Path("logs/masked-ppo", f"{SMALL}_1")
BRIEF = "--drops 2 --eval-freq 48 --eval-episodes 2 --save-freq 96 --no-baselines"
TRAIN = f"train --env {SMALL} -n 192 -params n_envs:8 n_steps:6 batch_size:48 {BRIEF}"
MOMENTS = {
    "before training": (training, "warn_about_drops", 1),
    "at the first validation": (Curve, "add", 1),
    "half way": (Curve, "add", 4),
    "at the last validation": (Curve, "add", 5),
    "while drawing": (Curve, "draw", 1),
    "while comparing": (training, "evaluate", 1),
}


class Killed(BaseException):
    """Nothing in the product catches it, so nothing more is saved."""


def stop_at(patch, moment, how):
    owner, name, call = MOMENTS[moment]
    original, calls = getattr(owner, name), []

    def stopping(*arguments, **keywords):
        calls.append(name)
        if len(calls) == call:
            if how == "kill":
                raise Killed
            os.kill(os.getpid(), getattr(signal, how))
        return original(*arguments, **keywords)

    patch.setattr(owner, name, stopping)


def killed(command, monkeypatch, moment, line=TRAIN):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        stop_at(patch, moment, "kill")
        command(line)


def steps(folder):
    return Checkpoint.read(find_checkpoint(folder)).steps


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("how", ["SIGTERM", "SIGINT", "kill"])
def test_resuming_finishes_the_planned_steps_and_adds_none(command, monkeypatch, moment, how):
    handler, resume = signal.getsignal(signal.SIGTERM), f"train -i {RUN} {BRIEF}"
    if how == "kill":
        killed(command, monkeypatch, moment)
    else:
        with monkeypatch.context() as patch:
            stop_at(patch, moment, how)
            resume = " ".join(shlex.split(command(TRAIN, status=130).out.splitlines()[-1])[1:])
        assert sorted(resume.split()) == sorted(f"train -i {RUN} -f logs {BRIEF}".split())
        assert steps(RUN) == {"before training": 0, "at the first validation": 0, "half way": 144}.get(moment, 192)
    assert "| agent " in command(resume)
    finished = Checkpoint.read(find_checkpoint(RUN.with_name(f"{SMALL}_2")))
    assert finished.steps == 192
    assert finished.training_state["policy.optimizer"]["state"][0]["step"] == 12, "4 rollouts of 3 epochs"
    first, again = (Checkpoint.read(run / "untrained_model.zip").weights for run in sorted(RUN.parent.iterdir()))
    assert all(first[name].equal(again[name]) for name in first)
    assert signal.getsignal(signal.SIGTERM) == handler


def test_a_resumed_run_that_is_killed_at_once_has_lost_nothing(command, monkeypatch):
    killed(command, monkeypatch, "half way")
    killed(command, monkeypatch, "before training", f"train -i {RUN} {BRIEF}")
    assert steps(RUN.with_name(f"{SMALL}_2")) == steps(RUN) == 96


def test_a_run_on_a_file_resumes_from_another_folder(command, monkeypatch, tmp_path):
    command(f"sample --env {SMALL} -n 10 -o cells.npz")
    killed(command, monkeypatch, "half way", f"{TRAIN} --env-kwargs instances:cells.npz")
    monkeypatch.chdir("logs")
    run = train(trained_agent=tmp_path / RUN, baselines=False, eval_freq=-1)
    assert (steps(run.folder), run.report["agent"]["drops"]) == (192, 2)


def test_a_score_comes_with_its_checkpoint_and_step(command, monkeypatch, caplog):
    killed(command, monkeypatch, "at the first validation")
    unfinished = f"this run did not finish: {RUN / 'best_model.zip'} is at step 0 of 192"
    assert unfinished in command(f"evaluate --env {SMALL} --drops 2 --policy {RUN}", status=0).err
    caplog.clear()
    load_agent(RUN)
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    command(f"train -i {RUN} {BRIEF}")
    second = RUN.with_name(f"{SMALL}_2")
    printed = command(f"evaluate --env {SMALL} --drops 2 --policy {second} {second}/rl_model_96_steps.zip", status=0)
    assert printed.err.splitlines() == [
        f"{second / SMALL}.zip: step 192 of 192",
        f"{second / 'rl_model_96_steps.zip'}: step 96 of 192",
    ]


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_programs_own_handler_of_sigterm_stays_in_charge(command, monkeypatch):
    received = []
    before = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        stop_at(monkeypatch, "half way", "SIGTERM")
        command(TRAIN)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (received, steps(RUN)) == ([signal.SIGTERM], 192)


@pytest.mark.parametrize(("planned", "lines"), [(48, 1), (49, 0)])
def test_a_run_whose_only_update_has_no_learning_rate_says_so(command, planned, lines):
    assert command(f"{TRAIN} -n {planned}", status=0).err.count("raise -n above 48") == lines
