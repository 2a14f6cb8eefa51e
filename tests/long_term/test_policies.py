"""`dual` and `proportional-fair`."""

from dataclasses import replace

import numpy as np
import pytest
from long_term.cells import apart
from parts.combined import ID, TINY

from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent
from d2d_gym import InputError, MeanRates, Scenario, draw
from d2d_gym.tasks.catalogue import settings_for

SPY = """
from d2d_gym import Allocation

def spy(instance):
    idle = Allocation.cellular_only(instance)
    return Allocation(idle.channel, instance.utility.group_weight, instance.utility.cu_weight)
"""


@pytest.fixture
def weights_of(tmp_path):
    """The weights that a rule gives the CU and four groups, after 10 of 20 blocks with 2 Mbit/s owed to three."""
    (tmp_path / "spy.py").write_text(SPY)
    rates = MeanRates(1e6 * np.array([[95.0, 15, 0, 45, 5]]), 1e6 * np.array([[2.0, 2, 2, 0]]), np.array([10]), 20)
    instance = replace(draw(Scenario(channels=1, groups=4, group_weight=[3, 1, 1, 1]), [0]), mean_rates=rates)

    def weights(name, **options):
        seen = make_policy(name, policy=f"{tmp_path / 'spy.py'}:spy", **options)(instance)
        return [*seen.cu_power_w[0], *seen.group_power_w[0]]

    return weights


def test_a_multiplier_grows_with_the_arrears_up_to_its_bound(weights_of):
    """The groups are 2.5 and 10 blocks behind, have all that they are owed, and are owed nothing."""
    weights = weights_of("dual", first_multiplier=1, step=0.4, max_multiplier=4)
    assert weights == pytest.approx([1, 3 * (1 + 2), 1 + 4, 1, 1])


def test_fair_weights_are_one_over_the_rates_so_far(weights_of):
    assert weights_of("proportional-fair") == pytest.approx([20 / 100, 3 * 20 / 20, 20 / 5, 20 / 50, 20 / 10])


def test_two_rivals_share_the_time_as_theory_says():
    """Two groups would earn 8 and 4 Mbit/s. Fairness gives each half the blocks, and 1 Mbit/s takes a quarter."""
    names = [f"{name}:effort=0.02" for name in ("search", "dual", "proportional-fair")]
    rivals = apart(40, snrs=(255, 15), max_groups_per_channel=1)
    search, dual, fair = evaluate(names, instances=rivals, episode_blocks=40, min_mean_rate_bps=0.99e6).values()
    assert (search["min_rate_share"], search["group_rate_bps"]) == pytest.approx((0.5, 8e6))
    assert (dual["min_rate_share"], dual["group_rate_bps"]) == pytest.approx((1, 0.75 * 8e6 + 0.25 * 4e6))
    assert fair["group_rate_bps"] == pytest.approx(0.5 * 8e6 + 0.5 * 4e6, rel=0.02)


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        ("dual:policy=pretrained", {"agents": "groups"}),
        ("dual:policy=pretrained", {"csi": "direct", "rate_adaptation": "committed"}),
        ("proportional-fair:policy=central-search:effort=0.01", {"cells": 1}),
        ("proportional-fair:effort=0.01", {"sequential": True}),
    ],
)
def test_they_weigh_other_policies_on_other_tasks(policy, settings):
    report = evaluate([policy, "cellular-only"], ID, drops=2, min_mean_rate_bps=1e6, **TINY | settings)
    assert report[policy]["min_rate_share"] > report["cellular-only"]["min_rate_share"] == 0


def test_only_a_policy_that_takes_margins_has_them_tuned():
    settings = settings_for(ID, TINY | {"min_mean_rate_bps": 1e6, "csi": "statistical", "episode_blocks": 2})
    assert opponent("dual", settings)[1]["cu_margin_db"] > 0
    assert opponent("dual:policy=pretrained", settings)[1] == {}


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("dual", {"objective": "long-term-fairness"}, "dual needs rates that the groups are owed"),
        ("proportional-fair", {}, "proportional-fair needs the mean rates so far"),
        ("dual:policy=ia-stim", {"min_mean_rate_bps": 1e6}, "ia-stim does not maximise a weighted rate"),
        ("dual:policy=pretrained,effort=1", {"min_mean_rate_bps": 1e6}, "effort and seed are options of reference"),
        ("dual:policy=search:rate_backoff_db=7", {"min_mean_rate_bps": 1e6}, "give rate_backoff_db beside policy"),
        ("proportional-fair:policy=pretrained", {"traffic": True}, "policy has no effect with traffic"),
    ],
)
def test_refusals(policy, settings, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, ID, drops=1, **TINY | settings)
