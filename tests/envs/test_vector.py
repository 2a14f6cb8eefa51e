import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from ids import IDS

import d2d_gym
from d2d_gym import InputError

SHORT = {"groups": 3, "episode_blocks": 2}


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, tuple) or getattr(ours, "dtype", None) == np.dtype(object):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        *((env_id, {}) for env_id in IDS),
        ("D2DMulticast-v0", {"action_mode": "hybrid", "observation_mode": "dict", "receivers": {"min": 1, "max": 3}}),
        ("D2DMulticast-v0", {"action_mode": "discrete", "observation_mode": "compact", "path_loss": "uma"}),
    ],
)
def test_it_steps_exactly_as_gymnasiums_vector_of_single_envs(env_id, settings, mode):
    settings = settings | (SHORT | {"groups": 4} if "Urban" in env_id else SHORT)
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    looped = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert (native.observation_space, native.action_space) == (looped.observation_space, looped.action_space)
    assert_same(native.reset(seed=11), looped.reset(seed=11))
    native.action_space.seed(0)
    for step in range(16):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, looped.step(actions))
        mask = result[3] if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        if step == 0:  # from here on, the sub-environments are out of step
            mask = np.array([False, True, False])
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, looped)))


def checksum(env_id="D2DMulticast-v0", threads=2):
    env = gymnasium.make_vec(env_id, 3 if "MultiCell" in env_id else 300, threads=threads, episode_blocks=2)
    env.reset(seed=0)
    env.action_space.seed(0)
    return [part.tobytes() for _ in range(4) for part in env.step(env.action_space.sample())[:2]]


@pytest.mark.parametrize("env_id", sorted({*IDS} - {"D2DMulticastSmall-v0", "D2DMulticastLarge-v0"}))
def test_results_do_not_depend_on_the_threads(env_id):
    assert checksum(env_id, 1) == checksum(env_id, 2) == checksum(env_id, 3)


def test_a_forked_worker_can_use_threads_after_its_parent_has():
    expected, context = checksum(), multiprocessing.get_context("fork")
    child = context.Process(target=lambda: os._exit(checksum() != expected), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_spawned_workers_give_the_same_episodes():
    spawned = gymnasium.make_vec("D2DMulticastSmall-v0", 2, "async", {"context": "spawn"})
    observations, _ = spawned.reset(seed=5)
    spawned.close()
    assert np.array_equal(observations, gymnasium.make_vec("D2DMulticastSmall-v0", 2).reset(seed=5)[0])
    assert not np.array_equal(*observations)


def test_too_many_envs_are_refused_before_memory_is_spent():
    with pytest.raises(InputError, match="use at most 15,612"):
        gymnasium.make_vec("D2DMulticast-v0", 10**9)


def run_python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_an_install_with_nowhere_to_write_still_runs(tmp_path):
    package = tmp_path / "d2d_gym"
    shutil.copytree(Path(d2d_gym.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(package.rglob("__init__.py")):
        (blocked := marker.with_name("__pycache__")).touch()  # a file in the folder's place stops even root
    code = "import d2d_gym as d; print(d.__file__, d.draw(d.Scenario(), [0]).size[0])"
    printed = run_python(code, tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR="")
    assert printed == [str(package / "__init__.py"), "5"]


def test_a_large_observation_is_never_overwritten_while_a_view_of_it_is_held(monkeypatch):
    monkeypatch.setattr("d2d_gym.support.buffers.LEAST_BYTES", 0)
    env = gymnasium.make_vec("D2DMulticastSmall-v0", 2)
    view = env.reset(seed=0)[0][1, :50]
    before, places = view.copy(), {env.step(env.action_space.sample())[0].ctypes.data for _ in range(5)}
    assert (view == before).all()
    assert len(places) == 1, "those that were let go share their memory"
