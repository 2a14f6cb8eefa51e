"""Splitting a batch over threads. Rows never share state, so the results do not depend on the split."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

_PARTS_PER_THREAD = 8
MIN_GAINS_PER_PART = 200_000
"""With less work than this, waking a thread costs more than it saves."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Torch must have been imported."""
    torch = sys.modules["torch"]
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def one_torch_thread() -> AbstractContextManager[None]:
    """Unless OMP_NUM_THREADS asks for a number. Torch's threads spin while they wait for each other, so on a busy
    machine a small network takes many times as long on several."""
    return torch_threads(1) if sys.modules.get("torch") and not os.environ.get("OMP_NUM_THREADS") else nullcontext()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="d2d-gym")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a forked child has the pool but not its threads


def in_parts(work: Callable[[slice], object], count: int, gains_per_row: int, threads: int | None) -> None:
    """Call `work` on slices that cover `count` rows, on at most `threads` threads (None: one per core)."""
    parts = count * gains_per_row // MIN_GAINS_PER_PART
    if parts < 2 or (workers := min(parts, count, threads or usable_cores())) == 1:
        work(slice(0, count))
    else:
        _share(work, count, min(parts, count, _PARTS_PER_THREAD * workers), workers)


def _share(work: Callable[[slice], object], count: int, parts: int, workers: int) -> None:
    """Threads take parts as they come free, so one that wakes late or shares its core does not hold up the rest."""
    waiting = deque(slice(count * part // parts, count * (part + 1) // parts) for part in range(parts))

    def drain() -> None:
        while True:
            try:
                rows = waiting.popleft()
            except IndexError:
                return
            work(rows)

    others = [_pool().submit(drain) for _ in range(workers - 1)]
    drain()
    for other in others:
        other.result()
