import os
import shlex
import signal
import sys

import pytest
from hypothesis import settings

from d2d_cli import main
from d2d_gym.radio.plausibility import warn_once

os.environ["OMP_NUM_THREADS"] = "1"  # the tests run in a process per core
os.environ["D2D_GYM_QUIET_COMPILING"] = "1"  # what a test sees must not depend on the cache
settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored


@pytest.fixture(autouse=True)
def _no_warning_has_been_given():
    warn_once.cache_clear()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. It gives standard output; or, with a `status`, both streams."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, status=None):
        returned, printed = main(shlex.split(line) if "'" in line else line.split()), capsys.readouterr()
        assert returned == (status or 0), printed.err
        return printed.out if status is None else printed

    return run
