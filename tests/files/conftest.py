import numpy as np
import pytest


@pytest.fixture
def cell_keys():
    return _cell_keys


def _cell_keys(lead=(), channels=2, groups=3, slots=2, **changes):
    """The keys of a file in which every gain is different."""
    shapes = {
        "cu_to_bs": (channels,),
        "group_to_bs": (channels, groups),
        "cu_to_rx": (channels, groups, slots),
        "group_to_rx": (channels, groups, groups, slots),
    }
    gains = {
        key: (1000 * number + 1 + np.arange(np.prod(lead + shape))).reshape(lead + shape) / 1e12
        for number, (key, shape) in enumerate(shapes.items())
    }
    limits = {"noise_w": 4e-15, "bandwidth_hz": 1e6, "cu_max_power_w": 1.0, "group_max_power_w": 0.25}
    return gains | limits | {"cu_min_sinr_db": 10.0, "group_min_sinr_db": None, "format_version": 1} | changes
