"""Compiled kernels follow edits to their sources, and compiling stays out of reported times."""

import os
import subprocess
import sys

import numba
import pytest

from d2d_baselines import evaluate
from d2d_gym import Allocation
from d2d_gym.evaluation import player
from d2d_gym.support import clock

SOURCES = {
    "limits": "from typing import NamedTuple\nRANGE_DB, OTHER_DB, UNUSED = 100.0, 10.0, 0\n"
    "class Pair(NamedTuple):\n    low: float\n    high: float\n",
    "inner": "import limits\nfrom d2d_gym.support.compiled import kernel\nfrom limits import RANGE_DB\n"
    "@kernel\ndef floor(): return DERIVED + limits.OTHER_DB + 1\nDERIVED = 2 * RANGE_DB\n",
    "outer": "from d2d_gym.support.compiled import kernel\nfrom inner import floor\nfrom limits import Pair\n"
    "@kernel\ndef total(pair): return floor() + pair.low\n"
    "print(total(Pair(low=0.5, high=0.25)), sum(total.stats.cache_hits.values()))\n",
}


def test_a_cached_kernel_follows_the_constants_kernels_and_tuples_that_it_imports(tmp_path):
    def after(name="limits", old="", new=""):
        (path := tmp_path / f"{name}.py").write_text(path.read_text().replace(old, new))
        code = [sys.executable, "-B", "-c", "import outer"]
        return subprocess.run(code, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.strip()

    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    assert after() == "211.5 0"
    assert after("limits", "10.0, 0", "10.0, 1") == "211.5 1", "an edit that no kernel reads costs no compiling"
    assert after("limits", "100.0", "200.0") == "411.5 0"
    assert after("limits", "10.0", "20.0") == "421.5 0"
    assert after("inner", "+ 1", "+ 2") == "422.5 0"
    assert after("limits", "low: float\n    high", "high: float\n    low") == "422.5 0"


@pytest.mark.parametrize("drops", [1, 2, 70])
def test_the_time_per_decision_leaves_out_the_first_call_and_any_compiling(monkeypatch, drops):
    now, calls = [0.0], []
    monkeypatch.setattr(player, "wall_seconds", clock._Clock(lambda: now[0]))

    def policy(instance):
        now[0] += 0.001 * len(instance) + (0 if calls else 5)  # a first call imports
        calls.append(len(instance))
        with numba.core.compiler_lock.global_compiler_lock:  # any call may reach a kernel that is not yet compiled
            now[0] += 100
        return Allocation.cellular_only(instance)

    assert evaluate({"p": policy}, "D2DMulticastSmall-v0", drops=drops)["p"]["decision_time_s"] == pytest.approx(0.001)


def test_the_clock_stands_while_numba_really_compiles():
    ticks = iter(range(1000))
    counting = clock._Clock(lambda: next(ticks))
    try:
        numba.njit(lambda: 1)()
    finally:
        numba.core.event.unregister("numba:compiler_lock", counting)
    assert counting() < next(ticks) - 1


def python(folder, source, **variables):
    (folder / "script.py").write_text(source)
    words, env = [sys.executable, "-B", "script.py"], os.environ | variables
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, check=True, env=env)


def test_a_kernel_stays_strict_when_one_that_may_reorder_its_sums_compiles_it_first(tmp_path):
    source = (
        "from d2d_gym.support.compiled import kernel, summing\n"
        "@kernel\ndef rounded_off(small, large): return (small + large) - large\n"
        "@summing\ndef caller(small, large): return rounded_off(small, large)\n"
        "caller(1.0, 1e30)\nprint(rounded_off(1.0, 1e30))\n"
    )
    assert python(tmp_path, source).stdout.strip() == "0.0"


def test_slow_compiling_is_announced_once_and_each_signature_is_cached(tmp_path):
    source = (
        "from d2d_gym.support import compile_notice\nfrom d2d_gym.support.compiled import kernel\n"
        "compile_notice.PATIENCE_S = 0.001\n@kernel\ndef twice(x): return 2 * x\n"
        "print(twice(2), twice(0.25), sum(twice.stats.cache_hits.values()))\n"
    )
    first, second = (python(tmp_path, source, D2D_GYM_QUIET_COMPILING="") for _ in range(2))
    assert (first.stdout, first.stderr.count("d2d-gym warm")) == ("4 0.5 0\n", 1)
    assert (second.stdout, second.stderr) == ("4 0.5 2\n", "")


def test_a_users_own_numba_code_may_call_what_our_kernels_have_compiled(tmp_path):
    source = (
        "import numba, numpy as np\nfrom d2d_gym.support.compiled import kernel\n"
        "@kernel\ndef ours(n): return np.cumsum(np.ones(n))[-1]\n"
        "@numba.njit\ndef theirs(n): return np.cumsum(np.ones(n))[-1] + ours(n)\n"
        "print(ours(3), theirs(4))\n"
    )
    assert python(tmp_path, source).stdout == "3.0 8.0\n"


def test_warm_refuses_a_wrong_id_or_number_of_jobs(command):
    assert "D2DMulticast-v0" in command("warm --env D2DMulticast-v", 2).err
    assert "--jobs" in command("warm --jobs 0", 2).err
