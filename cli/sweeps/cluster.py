"""Running cells on Ray: a local one, or a cluster."""

import logging
import socket
import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any
from urllib.parse import urlsplit

from d2d_gym.errors import InputError

from .cell import DIED, Cell, Failed, Finished
from .loopback import local_ray
from .worker import ONE_THREAD, run_cell

CONNECT_TIMEOUT_S = 10
_QUEUED_PER_CPU = 4
"""Enough for an autoscaler to see demand, without a copy of the checkpoint in memory for every cell."""


def on_ray(cells: Sequence[Cell], jobs: int | None, address: str) -> Generator[tuple[Cell, Finished | Failed]]:
    """Each cell as it ends."""
    # Ray repeats its workers' output and its own warnings on standard output, which is for results.
    with redirect_stdout(sys.stderr), local_ray(jobs) if address == "local" else _connected(address):
        import ray

        task = ray.remote(num_cpus=1, max_retries=0, runtime_env={"env_vars": ONE_THREAD})(run_cell)
        waiting, running = list(reversed(cells)), dict[Any, Cell]()
        while waiting or running:
            most = jobs or _QUEUED_PER_CPU * max(ray.cluster_resources().get("CPU", 0), 1)
            while waiting and len(running) < most:
                cell = waiting.pop()
                running[task.remote(cell)] = cell
            (ended,), _ = ray.wait(list(running))
            try:
                result = ray.get(ended)
            except ray.exceptions.WorkerCrashedError:
                result = DIED
            except ray.exceptions.RayError as error:
                result = Failed(f"Ray could not run it: {type(error).__name__}", str(error))
            yield running.pop(ended), result


@contextmanager
def _connected(address: str) -> Iterator[None]:
    if address != "auto":
        _check_listening(address)
    import ray

    if ray.is_initialized():
        raise InputError("this process is already connected to Ray; call ray.shutdown() first")
    try:
        ray.init(address, logging_level=logging.ERROR)
    except (ConnectionError, ImportError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot join Ray at {address}: {' '.join(str(error).split()):.300}") from None
    try:
        yield
    finally:
        ray.shutdown()


def _check_listening(address: str) -> None:
    """Ray itself keeps trying a wrong address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"{address!r} is not an address of Ray; write HOST:PORT, ray://HOST:PORT or auto")
    try:
        socket.create_connection((host, port), CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise InputError(f"cannot reach Ray at {address}: {error.strerror or error}; check `ray status`") from None
