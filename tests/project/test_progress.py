import logging
import time

import pytest

from d2d_gym.support import progress as module
from d2d_gym.support.progress import duration, progress_of


@pytest.fixture
def now(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(module, "wall_seconds", lambda: seconds[0])
    return seconds


def test_the_time_left_adds_up_parts_that_take_turns_and_forgets_their_slow_start(now):
    with progress_of("Evaluating", show=False) as progress:
        quick, slow = progress.add("quick", 101), progress.add("slow", 101)
        assert progress.time_left() == ""
        for part, done, seconds, left in [
            (quick, 1, 3, "at least 5 min left"),  # 100 × 3 s
            (slow, 1, 69, "about 2.0 h left"),  # and 100 × 69 s
            (quick, 51, 50, "about 1.9 h left"),  # 50 × 1 s + 100 × 69 s
            (slow, 51, 550, "about 10 min left"),  # 50 × 1 s + 50 × 11 s
        ]:
            now[0] += seconds
            progress.report(part, done)
            assert progress.time_left() == left
        now[0] += 520
        assert progress.time_left() == "about 80 s left"


def test_a_quick_first_report_is_taken_for_loading(now):
    with progress_of("Evaluating", show=False) as progress:
        part = progress.add("pretrained", 500)
        for done, seconds, left in (1, 0.3, ""), (101, 1, "about 4 s left"):
            now[0] += seconds
            progress.report(part, done)
            assert progress.time_left() == left


def test_without_a_terminal_a_long_job_says_it_in_the_log(now, monkeypatch, caplog):
    monkeypatch.setattr(module, "FIRST_LINE_S", 0.001)
    with caplog.at_level(logging.INFO, "d2d_gym"), progress_of("Solving") as progress:
        part = progress.add("search", 10)
        now[0] += 4
        progress.report(part, 1)
        for _ in range(3000):
            if not caplog.messages:
                time.sleep(0.01)
    assert caplog.messages[0] == "Solving: about 36 s left"


def test_durations_are_in_the_unit_that_fits():
    assert [duration(s) for s in (0.1, 89, 150.1, 5400)] == ["1 s", "89 s", "3 min", "1.5 h"]
