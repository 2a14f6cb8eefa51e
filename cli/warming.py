"""Filling the cache of compiled kernels, by playing a few blocks of every task with every policy that it takes."""

import logging
import os
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing import get_context

from d2d_baselines.comparison import NAMES, reference, untuned
from d2d_gym.errors import InputError
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.support.compile_notice import QUIET_VARIABLE
from d2d_gym.support.float32 import log32
from d2d_gym.support.kernel_cache import can_be_stored
from d2d_gym.support.progress import progress_of
from d2d_gym.support.threads import usable_cores
from d2d_gym.tasks.catalogue import known_id, make_task, settings_for
from d2d_gym.tasks.registry import ALL_IDS
from d2d_gym.tasks.settings import TaskSettings

_MOST_JOBS = 4
"""Processes share no compiled parts, so each further one repeats more of the others' work."""
_SHORT = {"episode_blocks": 2}
_SMALL = _SHORT | {"channels": 2, "groups": 4}
"""A kernel is compiled for types, so it serves every size."""
_BRIEFLY = {
    **dict.fromkeys(("search", "robust-search", "central-search", "search-true-gains"), "effort=0.05"),
    **dict.fromkeys(("optimal", "central-optimal"), "time_limit_s=1"),
}


def _play(policy: object, settings: TaskSettings) -> None:
    run(policy, settings, validation_seeds(3), 2)


def _steps(env_id: str) -> None:
    task = make_task(settings_for(env_id, _SMALL), 2)
    task.reset(task.rows, [0, 1])
    for _ in range(2 * task.steps_per_block):
        task.observe()
        task.step(task.act(untuned("ia-stim").allocate, {}))


def _baselines(env_id: str) -> None:
    settings = settings_for(env_id, _SMALL)
    for name in NAMES:
        text, policy = f"{name}:{_BRIEFLY[name]}" if name in _BRIEFLY else name, None
        with suppress(InputError):  # it does not play this task
            policy = untuned(text, settings)
        if policy is not None and not (reference(text)[0] == "optimal" and settings.blocks_interact):
            _play(policy, settings)


def _agents(env_id: str) -> None:
    from d2d_agents import load_agent, train

    _play(load_agent("pretrained"), settings_for(env_id, _SHORT))
    with tempfile.TemporaryDirectory() as folder:
        train(env_id, n_timesteps=1, env_kwargs=_SHORT, log_folder=folder, baselines=False, drops=2, eval_episodes=2)


def _quietly(work: Callable[[str], None], env_id: str) -> None:
    os.environ[QUIET_VARIABLE] = "1"
    logging.disable(logging.WARNING)
    work(env_id)


def warm(env_ids: Sequence[str] | None, jobs: int | None) -> None:
    ids = [known_id(env_id) for env_id in env_ids or ALL_IDS]
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    if not can_be_stored(log32):
        raise InputError("there is no folder in which to store the kernels; set NUMBA_CACHE_DIR to one")
    pool = ProcessPoolExecutor(jobs or min(usable_cores(), _MOST_JOBS), get_context("spawn"))
    try:
        with progress_of("Compiling") as progress:
            running = [pool.submit(_quietly, work, env_id) for env_id in ids for work in (_baselines, _agents, _steps)]
            job = progress.add("Compiling", len(running))
            for done, finished in enumerate(as_completed(running), 1):
                finished.result()
                progress.report(job, done)
    finally:
        pool.shutdown(cancel_futures=True)
