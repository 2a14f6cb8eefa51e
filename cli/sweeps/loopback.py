"""A Ray of one machine that contacts no other."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from unittest.mock import patch

from d2d_gym.errors import InputError

_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this makes 127.0.0.1 the node's address
}


def require_ray() -> None:
    if find_spec("ray") is None:
        raise InputError('Ray is not installed; in a clone of d2d-gym, run: pip install ".[ray]"')


@contextmanager
def local_ray(cpus: int | None = None) -> Iterator[str]:
    """Run Ray on loopback for the length of a `with` block, with no dashboard and no usage reporting.

    A plain `ray.init()` listens on the machine's network address, which it finds by way of a public DNS server's.
    Even with the dashboard and usage reporting off, it also starts an API server that queries cloud metadata hosts.
    Ray has no option against that, so the server is not started; if Ray renames it, the patch raises.

    Args:
        cpus: The number of CPUs that Ray may use. `None` leaves it to Ray.

    Yields:
        Ray's address, as `HOST:PORT`.

    Raises:
        InputError: If Ray is not installed, or this process is already connected to one.
    """
    require_ray()
    with patch.dict(os.environ, _ENVIRONMENT):
        import ray

        if ray.is_initialized():
            raise InputError("this process is already connected to Ray; call ray.shutdown() first")
        with (
            patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),  # in case Ray was imported earlier
            patch("ray._private.node.Node.start_api_server"),
        ):
            try:
                context = ray.init(
                    "local",
                    num_cpus=cpus,
                    resources={"TPU": 0},  # the type of a detected TPU is asked of a metadata host
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                )
                yield context.address_info["gcs_address"]
            finally:
                ray.shutdown()
