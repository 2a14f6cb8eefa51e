import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import plain_score
from strategies import instances, random_allocation

from d2d_gym import Allocation, InputError, Instance, Limits, Utility, make_instance, score


def two_groups(**changes):
    """Noise of 1 W and gains that make the arithmetic easy."""
    keys = {
        "cu_to_bs": [40.0],
        "group_to_bs": [[1.0, 2.0]],
        "cu_to_rx": [[[1.0, 3.0], [2.0, 0.0]]],
        "group_to_rx": [[[[60.0, 70.0], [1.0, 0.0]], [[2.0, 6.0], [6.0, 50.0]]]],
        "noise_w": 1.0,
        "bandwidth_hz": 10.0,
        "cu_max_power_w": 1.0,
        "group_max_power_w": 1.0,
        "cu_min_sinr_db": 5.0,
        "group_min_sinr_db": 5.0,
    }
    return make_instance(**keys | changes)


BOTH_ON = Allocation([0, 0], [1.0, 1.0], [1.0])


def test_sinr_and_rates_worked_by_hand():
    outcome = score(two_groups(), BOTH_ON)
    # CU: 40/(1+1+2). Group 0: min(60/(1+1+2), 70/(1+3+6)). Group 1: min(6/(1+2+1), 50/1).
    assert outcome.sinr[0] == pytest.approx([10, 7, 1.5])
    assert outcome.violation[0].tolist() == [False, False, True]
    assert outcome.qos_rate_bps[0] == pytest.approx(10 * math.log2(11) + 30)
    assert outcome.sum_rate_bps[0] == pytest.approx(10 * math.log2(11 * 8 * 2.5))


def test_terms_per_link_worked_by_hand():
    instance = two_groups(
        cu_weight=0.5,
        group_weight=[2, 3],
        group_min_sinr_db=[5, None],
        group_max_sinr_db=[10 * math.log10(3), None],
        group_max_power_w=[1, 2],
        rx_noise_w=[[1, 2], [1, 3]],
    )
    outcome = score(instance, Allocation([0, 0], [1.0, 2.0], [1.0]))
    # CU: 40/(1+1+4). Group 0: min(60/(1+1+4), 70/(2+3+12)), capped at 3. Group 1: min(12/(1+2+1), 100/3).
    assert outcome.sinr[0] == pytest.approx([40 / 6, 70 / 17, 3])
    assert outcome.rate_bps[0] == pytest.approx([10 * math.log2(46 / 6), 20, 20])
    assert outcome.served.all()
    assert outcome.qos_rate_bps[0] == pytest.approx(5 * math.log2(46 / 6) + 2 * 20 + 3 * 20)
    with pytest.raises(InputError, match=r"group_power_w holds 2; it must be from 0 to 1$"):
        score(instance, Allocation([0, 0], [2.0, 1.0], [1.0]))


def test_a_channel_whose_cu_fails_earns_nothing():
    outcome = score(two_groups(), Allocation([0, -1], [1.0, 0.0], [0.1]))
    assert outcome.violation[0].tolist() == [True, False, False]
    assert outcome.qos_rate_bps[0] == 0 < outcome.sum_rate_bps[0]


def test_an_unservable_cu_is_no_violation_and_closes_its_channel():
    instance = two_groups(cu_to_bs=[3.0])
    alone = score(instance, Allocation.cellular_only(instance))
    assert alone.unservable.all()
    assert alone.violations[0] == alone.qos_rate_bps[0] == 0
    assert score(instance, Allocation([0, -1], [1.0, 0.0], [1.0])).violation[0].tolist() == [False, True, False]


@pytest.mark.parametrize(("below_db", "violations"), [(0.0009, 0), (0.0011, 1)])
def test_thresholds_have_a_thousandth_of_a_db_of_slack(below_db, violations):
    power_w = 10 ** ((5 - below_db) / 10) / 40
    assert score(two_groups(), Allocation([-1, -1], [0, 0], [power_w])).violations[0] == violations


def test_groups_on_an_overfull_channel_all_violate():
    outcome = score(two_groups(group_min_sinr_db=None, max_groups_per_channel=1), BOTH_ON)
    assert outcome.violation[0].tolist() == [False, True, True]


@given(instances(), st.integers(0, 1000))
def test_agrees_with_the_plain_loop_model(instance, seed):
    allocation = random_allocation(instance, seed)
    outcome = score(instance, allocation)
    for b in range(len(instance)):
        for key, expected in plain_score(instance, allocation, b).items():
            assert getattr(outcome, key)[b] == pytest.approx(expected, rel=1e-9, abs=1e-6), key


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"receivers": np.array([[2, 3]])}, "receivers must be whole numbers from 1 to 2"),
        ({"receivers": np.array([[0, 1]])}, "receivers must"),
        ({"gains": np.full((1, 1, 3, 5), -80.0)}, "linear power ratios"),
        ({"gains": np.ones((1, 1, 3, 4))}, "the shape"),
        ({"utility": Utility(group_weight=np.ones(3))}, r"group_weight must be a number, or .* \(2,\) or \(1, 2\)"),
        ({"utility": Utility(group_weight=[[1, 2], [1]])}, "group_weight has lists of unequal length"),
        ({"utility": Utility(cu_weight=-1)}, "cu_weight must be from 0"),
        ({"utility": Utility(group_weight=[1, np.nan])}, "group_weight must be from 0"),
        ({"utility": Utility(group_max_sinr=0)}, "group_max_sinr must be positive"),
        ({"limits": Limits(np.ones(4), 1, 1, 1, 0, 0)}, r"noise_w must be a number, or numbers of shape \(5,\)"),
        ({"limits": Limits(1, np.ones(1), 1, 1, 0, 0)}, "bandwidth_hz must be one number"),
    ],
)
def test_an_instance_built_wrongly_by_hand_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        score(replace(two_groups(), **changes), BOTH_ON)


@pytest.mark.parametrize(
    ("allocation", "cause"),
    [
        (Allocation([0, 1], [1, 1], [1]), "channel holds 1"),
        (Allocation([0, -0.5], [1, 1], [1]), "whole numbers"),
        (Allocation([0, 0], [1, 30], [1]), "group_power_w holds 30"),
        (Allocation([0, 0], [1, 1], [np.nan]), "cu_power_w holds nan"),
        (Allocation([0], [1], [1]), r"shape \(1, 2\)"),
        (None, "must return an Allocation"),
    ],
)
def test_an_allocation_out_of_bounds_is_refused(allocation, cause):
    with pytest.raises(InputError, match=cause):
        score(two_groups(), allocation)


def test_an_instance_that_was_pickled_without_a_utility_scores_the_same():
    instance, loaded = two_groups(), Instance.__new__(Instance)
    loaded.__setstate__([instance.gains, instance.receivers, instance.limits, None])
    assert score(loaded, BOTH_ON).qos_rate_bps == score(instance, BOTH_ON).qos_rate_bps
    assert copy.deepcopy(two_groups(cu_weight=2)).utility.cu_weight == 2
