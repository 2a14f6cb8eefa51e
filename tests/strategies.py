"""Hypothesis strategies for awkward scenarios."""

import numpy as np
from hypothesis import strategies as st

from d2d_gym import Allocation, Scenario, draw

thresholds = st.sampled_from([None, -3.0, 5.0, 20.0])


@st.composite
def scenario_settings(pick):
    return {
        "channels": pick(st.integers(1, 4)),
        "groups": pick(st.integers(1, 7)),
        "receivers": pick(st.sampled_from([1, 3, {"min": 1, "max": 4}])),
        "cell_radius_m": pick(st.sampled_from([100, 500, 2000])),
        "cu_min_sinr_db": pick(thresholds),
        "group_min_sinr_db": pick(thresholds),
        "group_max_power_dbm": pick(st.sampled_from([10, 30])),
        "max_groups_per_channel": pick(st.sampled_from([None, 1, 2])),
        "rate_per_receiver": pick(st.booleans()),
    }


@st.composite
def instances(pick):
    """Two instances, now and then with gains of zero."""
    seed = pick(st.integers(0, 10**6))
    instance = draw(Scenario(**pick(scenario_settings())), [seed, seed + 1])
    instance.gains[np.random.default_rng(seed).random(instance.gains.shape) < pick(st.sampled_from([0, 0, 0.2]))] = 0
    return instance


def random_allocation(instance, seed):
    rng, (channels, groups, _) = np.random.default_rng(seed), instance.size
    return Allocation(
        rng.integers(-1, channels, (len(instance), groups)),
        instance.limits.group_max_power_w * 10 ** rng.uniform(-4, 0, (len(instance), groups)),
        instance.limits.cu_max_power_w * 10 ** rng.uniform(-3, 0, (len(instance), channels)),
    )
