"""What a cluster can do to a sweep. Ray's own errors are raised from stand-ins for its calls, so none is started."""

import pickle
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from d2d_cli.sweeps import cluster

pytestmark = pytest.mark.pipelines
SWEEP = "sweep sweep.yaml -o out -j 1 --ray 127.0.0.1:1"


@pytest.fixture
def ray(command, monkeypatch):
    """Runs each task at once, in this process."""
    import ray

    Path("sweep.yaml").write_text("{env: D2DMulticastSmall-v0, drops: 2, policies: [greedy, random]}")
    monkeypatch.setattr(cluster, "_check_listening", lambda address: None)
    monkeypatch.setattr(ray, "init", lambda *_, **__: nullcontext())
    monkeypatch.setattr(ray, "remote", lambda **_: lambda function: SimpleNamespace(remote=function))
    monkeypatch.setattr(ray, "wait", lambda running: (running[:1], running[1:]))
    monkeypatch.setattr(ray, "get", lambda result: result)
    return ray


def fail_second_call(monkeypatch, ray, name, error):
    original, calls = getattr(ray, name), []

    def failing(*arguments):
        calls.append(name)
        if len(calls) == 2:
            raise error
        return original(*arguments)

    monkeypatch.setattr(ray, name, failing)


@pytest.mark.parametrize("call", ["wait", "get"])
def test_a_dropped_connection_gets_one_line_and_keeps_the_finished_trials(command, monkeypatch, ray, call):
    fail_second_call(monkeypatch, ray, call, ConnectionError("Client is shutting down."))
    assert "lost the connection to Ray" in command(SWEEP, status=2).err.splitlines()[-1]
    assert "1 finished earlier, 1 to run" in command(SWEEP, status=0).err


def test_a_memory_kill_and_a_worker_without_the_package_fail_their_trial_alone(command, monkeypatch, ray):
    missing = ModuleNotFoundError("No module named 'd2d_cli'")
    for error, cause in (
        (ray.exceptions.OutOfMemoryError("killed"), "out of memory; lower --jobs"),
        (ray.exceptions.RayTaskError("run", "", missing).as_instanceof_cause(), "install it on every worker"),
    ):
        with monkeypatch.context() as patch:
            fail_second_call(patch, ray, "get", error)
            printed = command(f"{SWEEP} -o {type(error).__name__[:3]}", status=1)
        assert cause in printed.err and "Trials that failed: 1" in printed.err


def test_a_driver_outside_the_cluster_is_pointed_to_the_client(command, monkeypatch, ray):
    def no_node(*_, **__):
        raise RuntimeError("No node info found matching attributes: '' when trying to resolve node to connect to.")

    monkeypatch.setattr(ray, "init", no_node)
    assert "from another machine, use ray://" in command(SWEEP, status=2).err


def test_a_head_node_can_relay_the_task_without_the_package():
    from ray import cloudpickle

    code = (
        "import pickle, sys; pickle.loads(sys.stdin.buffer.read()); print([m for m in sys.modules if 'd2d_cli' in m])"
    )
    task = cloudpickle.dumps(cluster._portable_task(), pickle.HIGHEST_PROTOCOL)
    assert subprocess.run([sys.executable, "-c", code], input=task, capture_output=True).stdout.strip() == b"[]"
