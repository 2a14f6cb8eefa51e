"""Running trials on local processes."""

import os
import signal
import tempfile
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing import get_context
from multiprocessing.connection import Connection

from d2d_gym.support.threads import usable_cores

from .trial import DIED, Failed, Finished, Trial
from .worker import ONE_THREAD, run_trial


def on_processes(trials: Sequence[Trial], jobs: int | None) -> Generator[tuple[Trial, Finished | Failed]]:
    """Each trial as it ends. Every worker is a pool of its own, because a death breaks the whole of a pool."""
    context = get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    waiting, idle = list(reversed(trials)), list[ProcessPoolExecutor]()
    running: dict[Future[Finished | Failed], tuple[Trial, ProcessPoolExecutor]] = {}
    with tempfile.TemporaryDirectory(prefix="d2d-sweep-") as scratch, _one_thread_each(), lifeline:
        try:
            while waiting or running:
                while waiting and len(running) < (jobs or usable_cores()):
                    pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _serve, (lifeline, scratch))
                    try:
                        future = pool.submit(run_trial, waiting[-1])
                    except BrokenProcessPool:  # it died between two trials
                        pool.shutdown()
                    else:
                        running[future] = waiting.pop(), pool
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    trial, pool = running.pop(future)
                    if future.exception() is None:
                        idle.append(pool)
                        yield trial, future.result()
                    else:
                        pool.shutdown()
                        yield trial, DIED
        finally:
            for pool in idle:
                pool.shutdown()
            held.close()
            for _, pool in running.values():
                pool.shutdown()


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """A worker loads NumPy before any code of ours runs in it, so it has to inherit these."""
    before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
    os.environ.update(ONE_THREAD)
    try:
        yield
    finally:
        for name in ONE_THREAD:
            del os.environ[name]
        os.environ.update(before)


def _serve(lifeline: Connection, scratch: str) -> None:
    """Leave Ctrl-C to the driver, and end as soon as it lets go of the pipe, which it also does when it is killed."""

    def watch() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch
    threading.Thread(target=watch, daemon=True).start()
