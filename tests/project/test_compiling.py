"""Kernels mix with a user's Numba code, also run as Python, and their compiling stays out of reported times."""

import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from d2d_baselines import evaluate
from d2d_gym import Allocation
from d2d_gym.evaluation import player
from d2d_gym.support import clock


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
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    done = subprocess.run([sys.executable, "-B", "script.py"], cwd=folder, capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    return done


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


MIXED = """
import numba, numpy as np
from d2d_gym.support.compiled import kernel

@kernel
def ours(x): return np.cumsum(np.argsort(x, kind="mergesort"))[-2]

values = np.arange(100.0)[::-1].copy()
STEPS = {
    "ours": lambda: ours(values),
    "theirs": lambda: np.cumsum(numba.njit(lambda x: np.argsort(x, kind="mergesort"))(values))[-2],
    "theirs-calls-ours": lambda: numba.njit(lambda x: ours(x))(values),
    "ours-calls-theirs": lambda: kernel(lambda x: helper(x))(values),
}
helper = numba.njit(lambda x: np.cumsum(np.arange(len(x)))[-1])
"""


@pytest.mark.parametrize(
    "order",
    [
        ("ours", "theirs", "theirs-calls-ours", "ours-calls-theirs"),
        ("ours-calls-theirs", "theirs", "theirs-calls-ours", "ours"),
        ("theirs-calls-ours", "ours", "theirs"),
    ],
    ids=lambda order: order[0],
)
def test_a_users_numba_code_and_ours_mix_in_any_order(tmp_path, order):
    source = f"{MIXED}print(*(STEPS[step]() for step in {order}), helper(values))"
    for _cache in "empty", "filled":
        assert python(tmp_path, source).stdout.split() == [str(sum(range(100)))] * (len(order) + 1)


def test_a_kernel_runs_in_a_process_that_gets_it_by_pickle(tmp_path):
    imports = "import pickle, numpy as np\nfrom d2d_gym.support.float32 import log32\n"
    python(tmp_path, imports + "pickle.dump(log32, open('kernel', 'wb'))")
    source = imports + "print(pickle.load(open('kernel', 'rb'))(np.float32(10)))"
    assert float(python(tmp_path, source).stdout) == pytest.approx(math.log(10))


@pytest.mark.parametrize(("version", "is_plain"), [(numba.__version__, False), ("0.620.1", True), ("1.0.0", True)])
def test_numbas_private_classes_are_used_only_on_tested_versions(tmp_path, version, is_plain):
    source = (
        f"import sys, numba\nnumba.__version__ = '{version}'\nfrom d2d_gym.support.compiled import lean\n"
        "twice = lean(lambda x: 2 * x)\n"
        "print(twice(2), type(twice) is type(numba.njit(lambda: 0)), 'd2d_gym.support.linking' not in sys.modules)"
    )
    assert python(tmp_path, source, D2D_GYM_PLAIN_NUMBA="").stdout == f"4 {is_plain} {is_plain}\n"


PLAY = """
import warnings, gymnasium, numpy as np
from d2d_baselines import make_policy
warnings.simplefilter("error", RuntimeWarning)
cases = {
    "D2DMulticastSmall-v0": {},
    "D2DMulticastSequential-v0": {},
    "D2DMulticastDynamic-v0": {},
    "D2DMulticastTraffic-v0": {"action_mode": "demand"},
    "D2DMulticastMultiCell-v0": {},
}
results = []
for env_id, settings in cases.items():
    env = gymnasium.make_vec(env_id, 5, channels=2, groups=3, **settings)  # four step in lanes, and one alone
    observations, _ = env.reset(seed=0)
    for _ in range(3):
        observations, rewards, *_ = env.step(make_policy("ia-stim", env).predict(observations)[0])
        results += [observations.ravel(), rewards]
np.save("results", np.concatenate(results))
"""


def test_the_kernels_give_the_same_steps_as_plain_python(tmp_path):
    results = []
    for disabled in "0", "1":
        python(tmp_path, PLAY, NUMBA_DISABLE_JIT=disabled, NUMBA_CACHE_DIR=numba.config.CACHE_DIR)
        results.append(np.load(tmp_path / "results.npy"))
    np.testing.assert_allclose(*results, atol=1e-4)


def test_warm_refuses_a_wrong_id_or_number_of_jobs(command):
    assert "D2DMulticast-v0" in command("warm --env D2DMulticast-v", 2).err
    assert "--jobs" in command("warm --jobs 0", 2).err
