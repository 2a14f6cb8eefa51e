"""Running trials on Ray: a local one, or a cluster."""

import logging
import pickle
import socket
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any
from urllib.parse import urlsplit

from d2d_gym.errors import InputError

from .loopback import local_ray
from .trial import DIED, Failed, Finished, Trial
from .worker import ONE_THREAD

CONNECT_TIMEOUT_S = 10
_QUEUED_PER_CPU = 4
"""Enough for an autoscaler to see demand, without a copy of the checkpoint in memory for every trial."""
_DRIVER_REMEDY = "this address works on a node of the cluster only; from another machine, use ray://HOST:10001"
_CLIENT_REMEDY = 'both ends need `pip install "ray[client]"`, in the same release'


def on_ray(trials: Sequence[Trial], jobs: int | None, address: str) -> Generator[tuple[Trial, Finished | Failed]]:
    """Each trial as it ends."""
    # Ray repeats its workers' output and its own warnings on standard output, which is for results.
    with redirect_stdout(sys.stderr), local_ray(jobs) if address == "local" else _connected(address):
        import ray

        try:
            yield from _run_all(ray, trials, jobs)
        except (ConnectionError, ray.exceptions.RayError) as error:
            raise InputError(
                f"lost the connection to Ray at {address} ({' '.join(str(error).split()):.200}); "
                "finished trials are kept, so run the same command again"
            ) from None


def _portable_task() -> Callable[[bytes], bytes]:
    """A nested function on bytes travels by value, so a head node that only relays it needs no d2d-gym."""

    def run_pickled_trial(trial: bytes) -> bytes:
        import pickle
        from importlib import import_module

        return pickle.dumps(import_module("d2d_cli.sweeps.worker").run_trial(pickle.loads(trial)))

    return run_pickled_trial


def _run_all(ray: Any, trials: Sequence[Trial], jobs: int | None) -> Iterator[tuple[Trial, Finished | Failed]]:
    task = ray.remote(num_cpus=1, max_retries=0, runtime_env={"env_vars": ONE_THREAD})(_portable_task())
    waiting, running = list(reversed(trials)), dict[Any, Trial]()
    while waiting or running:
        most = jobs or _QUEUED_PER_CPU * max(ray.cluster_resources().get("CPU", 0), 1)
        while waiting and len(running) < most:
            trial = waiting.pop()
            running[task.remote(pickle.dumps(trial))] = trial
        (ended,), _ = ray.wait(list(running))
        yield running.pop(ended), _result(ray, ended)


def _result(ray: Any, ended: Any) -> Finished | Failed:
    try:
        return pickle.loads(ray.get(ended))
    except ray.exceptions.OutOfMemoryError as error:
        return Failed("Ray stopped it as its node ran out of memory; lower --jobs", str(error))
    except ray.exceptions.WorkerCrashedError:
        return DIED
    except ray.exceptions.RayError as error:
        if isinstance(getattr(error, "cause", None), ImportError):
            return Failed(f"its worker cannot import d2d-gym ({error.cause}); install it on every worker", str(error))
        return Failed(f"Ray could not run it: {type(error).__name__}", str(error))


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
        remedy = _CLIENT_REMEDY if address.startswith("ray://") else _DRIVER_REMEDY
        raise InputError(f"cannot join Ray at {address}: {' '.join(str(error).split()):.300}; {remedy}") from None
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
