import itertools
import logging
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import plain_score

from d2d_baselines import make_policy
from d2d_baselines.optimal import Certified, Optimal, budget, solver
from d2d_baselines.power.sca import Sca
from d2d_baselines.search.anytime import Search
from d2d_gym import Allocation, InputError, Instance, Limits, Scenario, draw, score
from d2d_gym.control.actions import ContinuousActions
from d2d_gym.problem.outcome import SLACK

SMALL = Scenario(channels=3, groups=6)


@pytest.fixture
def without_search(monkeypatch):
    """The solver must find every allocation itself, so that a good start cannot hide a wrong bound."""
    monkeypatch.setattr(solver, "Search", lambda **_: Allocation.cellular_only)


def assert_sound(instance, result):
    """No violation even without the slack, and a rate within the bound, by the plain-loop model."""
    limits, channels = instance.limits, instance.size.channels
    for b in range(len(instance)):
        plain = plain_score(instance, result, b)
        sinr, on = np.array(plain["sinr"]), result.on[b]
        assert plain["violations"] == 0
        assert (sinr[channels:][on] >= limits.group_min_sinr * (1 - 1e-9)).all()
        assert (sinr[result.channel[b, on]] >= limits.cu_min_sinr * (1 - 1e-9)).all()
        assert plain["qos_rate_bps"] <= result.upper_bound_bps[b] + 1e-6


def test_best_known_allocations(without_search):
    known = np.load(Path(__file__).with_name("small_best_known.npz"))
    instance = Instance(known["gains"], np.full((6, 6), 3), SMALL.limits._replace(noise_w=float(known["noise_w"])))
    rate_bps = score(instance, Allocation(known["channel"], known["group_power_w"], known["cu_power_w"])).qos_rate_bps
    np.testing.assert_allclose(rate_bps, known["qos_rate_bps"], rtol=1e-9)
    result = Optimal()(instance)
    assert_sound(instance, result)
    assert result.gap_closed.all()
    assert (result.upper_bound_bps >= rate_bps).all()
    assert (result.upper_bound_bps <= 1.001 * score(instance, result).qos_rate_bps).all()


@st.composite
def instances(draw_value):
    channels, groups, slots = (draw_value(st.integers(1, most)) for most in (3, 3, 3))
    rng = np.random.default_rng(draw_value(st.integers(0, 2**32)))
    shape = 1, channels, 1 + groups, 1 + groups * slots
    gains = 10 ** rng.uniform(-2, draw_value(st.sampled_from([-1, 1, 3])), shape)
    gains[0, :, 0, 0] *= 100
    for g in range(groups):
        gains[0, :, 1 + g, 1 + g * slots : 1 + (g + 1) * slots] *= 100
    gains *= rng.random(shape) >= draw_value(st.sampled_from([0, 0.1, 0.5]))
    thresholds = st.sampled_from([0.0, 0.01, 1.0, 3.0, 30.0])
    limits = Limits(
        *(1.0, 1e6, draw_value(st.sampled_from([0.1, 1.0])), 2.0, draw_value(thresholds), draw_value(thresholds)),
        max_groups_per_channel=draw_value(st.integers(1, 3)),
        rate_per_receiver=draw_value(st.booleans()),
        switch_cost=draw_value(st.sampled_from([0.0, 0.3, 1.0])),
    )
    instance = Instance(gains, rng.integers(1, slots + 1, (1, groups)), limits, rng.integers(-1, channels, (1, groups)))
    gains[..., 1:] *= instance.used.reshape(-1)
    return instance


def best_of_rivals_bps(instance):
    """The best of random powers and of SCA, on every assignment of groups to channels."""
    channels, groups, _ = instance.size
    channel = np.array(list(itertools.product(range(-1, channels), repeat=groups)))
    every = instance[np.zeros(len(channel), int)]
    best_bps = score(every, Sca().set_powers(every, channel)).qos_rate_bps.max()
    channel, rng = np.tile(channel, (50, 1)), np.random.default_rng(0)
    group_w = instance.limits.group_max_power_w * np.minimum(10 ** rng.uniform(-3, 1, channel.shape), 1)
    cu_w = instance.limits.cu_max_power_w * rng.uniform(-0.3, 2, (len(channel), channels)).clip(0, 1)
    outcome = score(instance[np.zeros(len(channel), int)], Allocation(channel, group_w, cu_w))
    return outcome.qos_rate_bps[outcome.violations == 0].max(initial=best_bps)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(instances())
def test_no_rival_passes_the_bound(instance):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "Search", lambda **_: Allocation.cellular_only)
        result = Optimal()(instance)
    assert_sound(instance, result)
    assert result.gap_closed[0]
    assert best_of_rivals_bps(instance) <= result.upper_bound_bps[0]


def test_links_that_do_not_interfere_all_take_full_power(without_search):
    snr = np.array([0, 1, 3, 7, 15, 31, 63.0])
    instance = Instance(np.diag(snr)[None, None], np.ones((1, 6), np.int64), Limits(1.0, 1.0, 1.0, 1.0, 0.0, 0.0))
    result = Optimal()(instance)
    assert 21 <= result.upper_bound_bps[0] <= 21.021
    assert score(instance, result).qos_rate_bps[0] == pytest.approx(21, rel=1e-3)


def test_six_unicast_links_without_thresholds():
    scenario = Scenario(channels=1, groups=6, receivers=1, cu_min_sinr_db=None, group_min_sinr_db=None)
    instance = draw(scenario, range(2))
    instance.gains[:, :, 0], instance.gains[..., 0] = 0, 0
    result = Optimal()(instance)
    assert_sound(instance, result)
    assert result.gap_closed.all()
    assert (result.upper_bound_bps >= score(instance, Search(effort=10)(instance)).qos_rate_bps).all()


def test_closed_channels_earn_nothing():
    instance = draw(SMALL, [0])
    instance.gains[:, :, 0, 0] = 0
    result = Optimal()(instance)
    assert (result.upper_bound_bps[0], result.gap_closed[0], result.on.any()) == (0, True, False)


def test_the_bound_covers_the_slack_and_the_allocation_does_not_use_it(without_search, caplog):
    gains = np.diag([15.0, 3 * math.sqrt(SLACK)])[None, None]
    instance = Instance(gains, np.ones((1, 1), np.int64), Limits(1.0, 1.0, 1.0, 1.0, 3.0, 3.0))
    rival = score(instance, Allocation(np.array([[0]]), np.ones((1, 1)), np.ones((1, 1))))
    result = Optimal()(instance)
    assert rival.violations[0] == 0
    assert result.upper_bound_bps[0] >= rival.qos_rate_bps[0] > 5.99
    assert not result.on.any() and not result.gap_closed[0]
    assert "slack" in caplog.text


def test_the_allocation_survives_a_float32_action():
    instance = draw(SMALL, range(20))
    result, actions = Optimal()(instance), ContinuousActions(instance.size)
    played = score(instance, actions.decode(np.float32(actions.encode(instance, result)), instance))
    assert not played.violations.any()
    np.testing.assert_allclose(played.qos_rate_bps, score(instance, result).qos_rate_bps, rtol=1e-4)


def test_the_default_size_closes_and_is_no_worse_than_search():
    instance = draw(Scenario(), [0])
    result = Optimal(time_limit_s=600)(instance)
    assert_sound(instance, result)
    assert result.gap_closed[0]
    assert score(instance, result).qos_rate_bps >= score(instance, Search()(instance)).qos_rate_bps
    assert result.upper_bound_bps >= score(instance, Search(effort=20, seed=1)(instance)).qos_rate_bps


def test_wider_gaps_and_tighter_ones_agree(without_search):
    instance = draw(Scenario(channels=3, groups=9), range(10))
    loose, tight = Optimal(gap=0.05)(instance), Optimal(gap=3e-4)(instance)
    assert loose.gap_closed.all() and tight.gap_closed.all()
    assert (loose.upper_bound_bps >= score(instance, tight).qos_rate_bps).all()
    assert (tight.upper_bound_bps >= score(instance, Search(effort=10)(instance)).qos_rate_bps).all()


def test_the_bound_holds_wherever_time_runs_out(without_search, monkeypatch, caplog):
    """The clock advances by one second each time it is read. Blocks of two and four groups come first."""
    instance = draw(Scenario(channels=2, groups=8), [0])
    best_bps = score(instance, Optimal()(instance)).qos_rate_bps[0]
    monkeypatch.setattr(solver, "_BLOCK_SIZES", (2, 4, 8))
    bounds = []
    for seconds in itertools.count(1, 10):
        clock = itertools.count()
        monkeypatch.setattr(budget, "wall_seconds", clock.__next__)
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            result = Optimal(time_limit_s=seconds)(instance)
        assert_sound(instance, result)
        assert next(clock) <= seconds + 1
        assert ("time_limit_s ran out" in caplog.text) != result.gap_closed[0]
        bounds.append(result.upper_bound_bps[0])
        if result.gap_closed[0]:
            break
    assert min(bounds) >= best_bps
    assert bounds == sorted(bounds, reverse=True) and len(set(bounds)) > 3


def test_memory_is_bounded(monkeypatch, caplog):
    instance = draw(Scenario(channels=2, groups=14), [0])
    best_bps = score(instance, Optimal()(instance)).qos_rate_bps[0]
    monkeypatch.setattr(budget, "MOST_SETS", 256)
    result = Optimal()(instance)
    assert not result.gap_closed[0] and "memory" in caplog.text
    assert best_bps <= result.upper_bound_bps[0] < 2 * best_bps


@pytest.mark.parametrize("size", [{"channels": 10, "groups": 50, "receivers": 4}, {"groups": 100}], ids=str)
def test_large_sizes_return_with_an_open_gap(size):
    instance = draw(Scenario(**size), [0])
    result = Optimal(time_limit_s=0.5)(instance)
    assert_sound(instance, result)
    assert not result.gap_closed[0]
    assert score(instance, Search(effort=0.1)(instance)).qos_rate_bps[0] < result.upper_bound_bps[0] < math.inf


def test_best_powers_keep_to_the_given_channels():
    instance, channel = draw(SMALL, range(5)), np.tile([0, 0, 1, 1, 2, -1], (5, 1))
    result = Optimal().best_powers(instance, channel)
    assert_sound(instance, result)
    assert result.gap_closed.all() and result.on.any()
    assert (result.channel == channel)[result.on].all()
    assert (result.upper_bound_bps < Optimal()(instance).upper_bound_bps).all()


def test_by_name_and_by_row():
    instance = draw(SMALL, range(3))
    result = make_policy("optimal", gap=0.01)(instance)
    alone = Optimal(gap=0.01)(instance[2])
    assert isinstance(result[2], Certified)
    assert result[2].upper_bound_bps == alone.upper_bound_bps
    np.testing.assert_array_equal(result[2].group_power_w, alone.group_power_w)


@pytest.mark.parametrize("options", [{"gap": 0}, {"time_limit_s": 0}, {"time_limit_s": math.inf}, {"time_limit": 1}])
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Optimal(**options)
