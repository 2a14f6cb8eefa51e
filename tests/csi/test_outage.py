"""Outage in reports, and tuning within `max_outage`."""

import math

import numpy as np
import pytest
from parts.combined import CELLS, ID, TINY

from d2d_baselines import evaluate
from d2d_baselines.comparison import opponent
from d2d_gym import Allocation, Instance, Limits, Positions
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.scores import means
from d2d_gym.tasks.catalogue import settings_for


def all_on(instance):
    """Group g is on channel g mod C, and all send at full power."""
    count, (channels, groups, _) = len(instance), instance.size
    return Allocation(
        np.tile(np.arange(groups) % channels, (count, 1)), np.ones((count, groups)), np.ones((count, channels))
    )


def test_outage_is_the_share_of_all_the_links_that_are_on():
    """Thresholds are 2 and the noise is 1. No link hears another, so each SINR is the link's own gain."""
    gains = np.zeros((2, 1, 4, 4))
    gains[:, 0, range(4), range(4)] = [[3, 1, 5, 5], [1, 1, 1, 5]]
    instances = Instance(gains, np.ones((2, 3), int), Limits(1.0, 1e6, 1.0, 1.0, 2.0, 2.0))

    def policy(instance):
        """The first drop has its first group on, which fails. The second has all on, of which two fail."""
        allocation = all_on(instance)
        allocation.channel[instance.cu_to_bs[:, 0] > 2, 1:] = -1
        return allocation

    report = evaluate({"mine": policy, "off": "cellular-only"}, instances=instances, max_outage=0.6)
    assert (report["mine"]["cu_outage"], report["mine"]["group_outage"]) == (1 / 2, 3 / 4)
    assert report["mine"]["group_outage_ci95"] == pytest.approx(12.706 * 0.125, rel=1e-3)
    assert report["off"]["group_outage"] is None
    assert [report[name]["breaks_max_outage"] for name in report] == [1, 0]
    mine, off = str(report).splitlines()[2:]
    assert "50.0; 75.0" in mine and "breaks max_outage" in mine
    assert "50.0; -" in off and "breaks" not in off


def test_a_lone_cu_has_the_outage_of_rayleigh_fading():
    """At 1,000 m the loss is 123.3 dB, so the mean SNR is 20.7 dB, against a threshold of 15 dB."""
    place = Positions(np.full((5, 2), [1000.0, 0]), np.zeros((1, 2)), np.ones((1, 1, 2)))
    lone = {"groups": 1, "receivers": 1, "shadowing_db": 0, "cu_min_sinr_db": 15, "placement": lambda *_: place}
    settings = settings_for(ID, lone | {"csi": "statistical"})
    scores = means(run(Allocation.cellular_only, settings, range(20), blocks=50), settings)
    assert scores["cu_outage"] == pytest.approx(-math.expm1(-(10 ** ((15 - 20.7) / 10))), abs=0.02)


def test_among_cells_outage_is_held_against_each_blocks_own_thresholds():
    settings = settings_for(ID, TINY | CELLS)
    record = run(all_on, settings, range(4))
    assert record.outages["cu_outage"].share == pytest.approx(record.mean("cu_violations") / TINY["channels"])
    assert 0 < record.outages["cu_outage"].share < 1


def test_margins_that_are_tuned_for_a_limit_keep_it_on_other_drops_and_cost_rate():
    scores = []
    for limit in {}, {"max_outage": 0.03}:
        settings = settings_for("D2DMulticastSmall-v0", {"csi": "statistical", **limit})
        scores.append(means(run(opponent("ia-stim", settings)[0], settings, range(1000)), settings))
    free, limited = scores
    assert max(limited["cu_outage"], limited["group_outage"]) <= 0.03 < max(free["cu_outage"], free["group_outage"])
    assert 0.8 * free["qos_rate_bps"] < limited["qos_rate_bps"] < free["qos_rate_bps"]
