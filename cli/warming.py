"""Filling the cache of compiled kernels, by playing a few blocks of every task with every policy that it takes."""

import logging
import math
import os
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context

import numba
from gymnasium.spaces import Box

from d2d_baselines.catalogue import NAMES, SHIPPED_NAMES
from d2d_baselines.comparison import untuned
from d2d_baselines.policy_names import resolve
from d2d_baselines.search.screening import SCREENED_FROM_GROUPS
from d2d_gym.demand.settings import ENERGY_EFFICIENCY
from d2d_gym.errors import InputError
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.support.compile_notice import QUIET_VARIABLE
from d2d_gym.support.kernel_cache import can_be_stored
from d2d_gym.support.progress import progress_of
from d2d_gym.support.threads import usable_cores
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import SHIPPED_IDS, known_id
from d2d_gym.tasks.settings import RATE
from d2d_gym.tasks.task import Task

_MOST_JOBS = 4
"""Processes share no compiled parts, so each further one repeats more of the others' work."""
_FIRST_STEPS, _FIRST_POLICIES = 4, 20
"""The first id compiles what all share, so its jobs take about this many times as long as later ones."""
_SHORT = {"episode_blocks": 2}
_BRIEFLY = {
    **dict.fromkeys(("search", "robust-search", "central-search", "search-true-gains"), "effort=0.05"),
    **dict.fromkeys(("optimal", "central-optimal"), "time_limit_s=1"),
}


def _small(env_id: str, groups: int = 4) -> dict[str, int]:
    """A kernel is compiled for types, so a small cell will do. `vehicles` are both channels and groups, in fours."""
    if settings_for(env_id, {}).road == "urban-grid":
        return _SHORT | {"vehicles": 4 * math.ceil(groups / 4)}
    return _SHORT | {"channels": 2, "groups": groups}


def _play(env_id: str, name: str, **changes: int | str) -> None:
    """Nothing happens if a reference policy does not play this task."""
    settings = settings_for(env_id, (_SHORT if name in SHIPPED_NAMES else _small(env_id)) | changes)
    policy = resolve(f"{name}:{_BRIEFLY[name]}" if name in _BRIEFLY else name)
    if isinstance(policy, str):
        untuned(policy)  # a wrong option must not pass for a task that it does not play
        try:
            policy = untuned(policy, settings)
        except InputError:
            return
    run(policy, settings, validation_seeds(3), 2)


def _steps(env_id: str) -> None:
    task = Task(settings_for(env_id, _small(env_id)), 2)
    task.reset(task.rows, [0, 1])
    for _ in range(2 * task.control.steps_per_block):
        task.observe()
        task.step(task.act(untuned("ia-stim"), (), {}))
    if isinstance(task.observation_space, Box):
        task.state()


def _baselines(env_id: str) -> None:
    for name in NAMES:
        _play(env_id, name)
    if settings_for(env_id, {}).agents:
        _play(env_id, "iterated-pricing", message_rounds=1)
    if not settings_for(env_id, {}).cells:
        _play(env_id, "search", **_small(env_id, SCREENED_FROM_GROUPS))
    if settings_for(env_id, {}).score is RATE:
        _play(env_id, "search", objective=ENERGY_EFFICIENCY)


def _agents(env_id: str) -> None:
    from d2d_agents import train

    _play(env_id, "pretrained")
    with tempfile.TemporaryDirectory() as folder:
        train(env_id, n_timesteps=1, env_kwargs=_SHORT, log_folder=folder, baselines=False, drops=2, eval_episodes=2)


def _quietly(work: Callable[[str], None], env_id: str) -> None:
    os.environ[QUIET_VARIABLE] = "1"
    logging.disable(logging.WARNING)
    work(env_id)


def warm(env_ids: Sequence[str] | None, jobs: int | None) -> None:
    ids = [known_id(env_id) for env_id in env_ids or SHIPPED_IDS]
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    if numba.config.DISABLE_JIT:
        raise InputError("nothing is compiled while NUMBA_DISABLE_JIT is set; unset it")
    if not can_be_stored():
        raise InputError("there is no folder in which to store the kernels; set NUMBA_CACHE_DIR to one")
    pool = ProcessPoolExecutor(jobs or min(usable_cores(), _MOST_JOBS), get_context("spawn"))
    try:
        with progress_of("Compiling") as progress:
            shares = {
                pool.submit(_quietly, work, env_id): share if env_id == ids[0] else 1
                for env_id in ids
                for work, share in ((_steps, _FIRST_STEPS), (_baselines, _FIRST_POLICIES), (_agents, _FIRST_POLICIES))
            }
            job, done = progress.add("Compiling", sum(shares.values())), 0
            for finished in as_completed(shares):
                finished.result()
                progress.report(job, done := done + shares[finished])
    except BrokenProcessPool:
        raise InputError("a compiling process was killed, perhaps for lack of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)
