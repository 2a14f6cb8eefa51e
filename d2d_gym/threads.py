"""Splitting a batch over threads. Rows never share state, so the results do not depend on the split."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

MIN_GAINS_PER_THREAD = 200_000
"""With less work than this, waking a thread costs more than it saves."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="d2d-gym")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a forked child has the pool but not its threads


def in_parts(work: Callable[[slice], object], count: int, gains_per_row: int, threads: int | None) -> None:
    """Call `work` on slices that cover `count` rows, on at most `threads` threads (None: one per core)."""
    parts = min(count, count * gains_per_row // MIN_GAINS_PER_THREAD)
    if parts > 1:
        parts = min(parts, threads or usable_cores())
    if parts <= 1:
        work(slice(0, count))
        return
    slices = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    others = [_pool().submit(work, rows) for rows in slices[1:]]
    work(slices[0])
    for other in others:
        other.result()
