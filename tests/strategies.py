"""Hypothesis strategies for awkward scenarios."""

import numpy as np
from hypothesis import strategies as st

from d2d_gym import Allocation, Scenario, draw

thresholds = st.sampled_from([None, -3.0, 5.0, 20.0])


def per_link_settings(channels, groups, seed):
    """Every term that can be given link by link, with some links that have no weight, threshold or cap."""
    rng = np.random.default_rng(seed)

    def each(count, *values):
        return [values[i] for i in rng.integers(len(values), size=count)]

    settings = {"rx_noise_dbm": each(groups, -120, -114, -100)}
    for kind, count in ("cu", channels), ("group", groups):
        settings[f"{kind}_weight"] = each(count, 0, 0.1, 1, 1, 10)
        settings[f"{kind}_min_sinr_db"] = each(count, None, -3, 5, 20)
        settings[f"{kind}_max_sinr_db"] = each(count, None, 0, 15, 30)
        settings[f"{kind}_max_power_dbm"] = each(count, 10, 23, 30)
    return settings


@st.composite
def scenario_settings(pick):
    settings = {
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
    if pick(st.booleans()):
        settings |= per_link_settings(settings["channels"], settings["groups"], pick(st.integers(0, 1000)))
    return settings


@st.composite
def instances(pick):
    """Two instances, now and then with gains of zero."""
    seed = pick(st.integers(0, 10**6))
    instance = draw(Scenario(**pick(scenario_settings())), [seed, seed + 1])
    instance.gains[np.random.default_rng(seed).random(instance.gains.shape) < pick(st.sampled_from([0, 0, 0.2]))] = 0
    if instance.per_link:  # the second instance gets terms of its own
        for term in (*instance.limits, *instance.utility):
            if isinstance(term, np.ndarray):
                term[1] = term[1, ::-1].copy()
    return instance


def random_allocation(instance, seed):
    rng, (channels, groups, _) = np.random.default_rng(seed), instance.size
    return Allocation(
        rng.integers(-1, channels, (len(instance), groups)),
        instance.limits.group_max_power_w * 10 ** rng.uniform(-4, 0, (len(instance), groups)),
        instance.limits.cu_max_power_w * 10 ** rng.uniform(-3, 0, (len(instance), channels)),
    )
