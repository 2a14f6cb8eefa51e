"""Weights, thresholds, caps, largest powers and noise, link by link, in every policy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from oracle import plain_score
from strategies import instances, per_link_settings

from d2d_agents import load_agent
from d2d_baselines import evaluate, make_policy
from d2d_baselines.power.sca import Sca
from d2d_baselines.power.settling import FixedPoint
from d2d_baselines.power.wmmse import Wmmse
from d2d_gym import Allocation, Instance, Scenario, Utility, draw, score
from d2d_gym.evaluation.seeds import validation_seeds

PAPER = ["greedy", "bipartite", "corner-search", "ia-stim", "oa-stim"]
CONTROLS = {"sca": Sca, "wmmse": Wmmse, "fixed-point": FixedPoint}
POLICIES = {
    **{name: lambda name=name: make_policy(name) for name in (*PAPER, "random", "marginal-greedy", "optimal")},
    **{name: lambda name=name: make_policy("two-step", powers=name) for name in CONTROLS},
    "search": lambda: make_policy("search", effort=0.05),
    "pretrained": lambda: load_agent("pretrained"),
}


def rates(instance, policy):
    return score(instance, policy(instance)).qos_rate_bps


def varied(channels, groups, count, **settings):
    """Drops whose every term differs from link to link, and from drop to drop."""
    scenarios = [
        Scenario(channels=channels, groups=groups, **per_link_settings(channels, groups, seed) | settings)
        for seed in range(count)
    ]
    parts = [draw(scenario, [seed]) for seed, scenario in enumerate(scenarios)]
    return Instance.join(parts)


@pytest.mark.parametrize("name", POLICIES)
def test_equal_values_per_link_give_what_one_number_gives(name):
    numbers = {"min_sinr_db": 3, "max_sinr_db": 25, "max_power_dbm": 23, "weight": 2}
    scalar, listed = ({"channels": 2, "groups": 5, "noise_dbm": -110} for _ in range(2))
    for kind, count in ("cu", 2), ("group", 5):
        scalar |= {f"{kind}_{key}": value for key, value in numbers.items()}
        listed |= {f"{kind}_{key}": [value] * count for key, value in numbers.items()}
    one, many = draw(Scenario(**scalar), range(5)), draw(Scenario(**listed, rx_noise_dbm=[-110] * 5), range(5))
    assert many.limits.group_min_sinr.shape == (5, 5)
    np.testing.assert_array_equal(rates(many, POLICIES[name]()), rates(one, POLICIES[name]()))


@pytest.mark.parametrize("name", [*CONTROLS, "pretrained"])
@given(instance=instances())
def test_it_never_violates_qos(name, instance):
    allocation = POLICIES[name]()(instance)
    assert [plain_score(instance, allocation, b)["violations"] for b in range(2)] == [0, 0]


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "random"])
def test_it_serves_groups_within_each_links_own_limits(name):
    instance = varied(2, 5, 30)
    outcome = score(instance, POLICIES[name]()(instance))  # `score` refuses a power above the link's largest
    assert outcome.served[:, 2:].sum() > 20
    assert not outcome.violations.any()


@pytest.mark.parametrize("name", [name for name in POLICIES if name not in ("random", "ia-stim", "corner-search")])
def test_more_noise_at_a_receiver_is_less_gain_to_it(name):
    if name in ("greedy", "oa-stim", "marginal-greedy"):
        factor = 2.0 ** np.array([3] * 11)  # these rank groups by their plain gains, so all receivers change alike
    else:
        factor = 2.0 ** np.array([0, 3, 0, 0, 5, 2, 2, 4, 0, 1, 6])
    plain = draw(Scenario(channels=2, groups=5, receivers=2), range(10))
    noisy = replace(
        plain, gains=plain.gains * factor, limits=plain.limits._replace(noise_w=plain.limits.noise_w * factor)
    )
    policy = make_policy("two-step", channels="matching", powers=name) if name in CONTROLS else POLICIES[name]()
    np.testing.assert_allclose(
        rates(noisy, policy).sum(), rates(plain, policy).sum(), rtol=0.003 if name == "search" else 1e-3
    )


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_schemes_ignore_weights_and_caps(name):
    instance = varied(3, 8, 10)
    with_them, without = (make_policy(name)(seen) for seen in (instance, replace(instance, utility=Utility())))
    np.testing.assert_array_equal(with_them.group_power_w, without.group_power_w)
    np.testing.assert_array_equal(with_them.cu_power_w, without.cu_power_w)


@pytest.mark.parametrize("name", ["search", "pretrained", "marginal-greedy", "optimal", *CONTROLS])
@pytest.mark.parametrize("scale", [1e-6, 3.7, 1e6])
def test_the_scale_of_the_weights_changes_no_allocation(name, scale):
    instance = varied(2, 6, 5)
    utility = instance.utility
    scaled = replace(
        instance,
        utility=utility._replace(cu_weight=scale * utility.cu_weight, group_weight=scale * utility.group_weight),
    )
    policy = POLICIES[name]()
    if name in ("search", "fixed-point"):
        np.testing.assert_array_equal(policy(scaled).group_power_w, policy(instance).group_power_w)
    np.testing.assert_allclose(rates(scaled, policy), scale * rates(instance, policy), rtol=2e-3)


def best_on_grid(instance):
    """One channel and two groups: every power in steps of 1 dB, or off. It uses `score` alone."""
    shares = np.append(0, 10 ** (np.arange(-60, 1) / 10))
    cu, *groups = (axis.ravel() for axis in np.meshgrid(shares, shares, shares))
    many = instance[np.zeros(cu.size, int)]
    group_w = np.column_stack(groups) * many.limits.group_max_power_w
    outcome = score(many, Allocation(np.zeros(group_w.shape, int), group_w, cu[:, None] * many.limits.cu_max_power_w))
    return outcome.qos_rate_bps[outcome.violations == 0].max()


def test_the_bound_lies_above_a_fine_grid_and_the_solvers_reach_it():
    instance = varied(1, 2, 12, receivers=2, cell_radius_m=200)
    grid, best = np.array([best_on_grid(instance[b]) for b in range(12)]), make_policy("optimal")(instance)
    assert best.gap_closed.all()
    assert (grid <= best.upper_bound_bps).all()
    assert (score(instance, best).qos_rate_bps >= grid / 1.001).all()
    assert (rates(instance, make_policy("search")) >= 0.995 * grid).all()


@pytest.mark.parametrize("name", CONTROLS)
def test_a_power_control_comes_near_the_proven_powers(name):
    instance = varied(1, 6, 40, cu_weight=1)
    best = make_policy("optimal")(instance)
    reached = score(instance, CONTROLS[name]().set_powers(instance, best.channel)).qos_rate_bps
    assert (reached <= best.upper_bound_bps).all()
    assert reached.sum() > 0.99 * best.upper_bound_bps.sum()


@pytest.mark.parametrize(
    "settings",
    [
        {"rate_per_receiver": True, "receivers": {"min": 1, "max": 8}},
        {"max_groups_per_channel": 1},
        {"group_weight": np.logspace(-1, 1, 9)},
        {"cu_weight": 0},
        {"cu_max_sinr_db": 20, "group_max_sinr_db": 20},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_search_comes_within_half_a_per_cent_of_the_optimum(settings):
    instance = draw(Scenario(channels=3, groups=9, **settings), validation_seeds(20))
    found = rates(instance, make_policy("search"))
    assert found.sum() > 0.995 * rates(instance, make_policy("optimal")).sum()
    assert found.sum() > 0.999 * rates(instance, make_policy("bipartite")).sum()


def test_a_report_weighs_the_score_and_not_the_rates_of_cus_and_groups():
    plain, weighted = (evaluate("greedy", drops=5, **given) for given in ({}, {"cu_weight": 3, "group_weight": 0.5}))
    cu_bps, group_bps = plain["greedy"]["cu_rate_bps"], plain["greedy"]["group_rate_bps"]
    assert (weighted["greedy"]["cu_rate_bps"], weighted["greedy"]["group_rate_bps"]) == (cu_bps, group_bps)
    assert weighted["greedy"]["qos_rate_bps"] == pytest.approx(3 * cu_bps + 0.5 * group_bps)
    assert "Weighted Mbit/s" in str(weighted) and "Weighted" not in str(plain)


@pytest.mark.parametrize("cu_weight", [0, 0.01])
def test_search_heeds_the_threshold_of_a_cu_that_has_next_to_no_weight(cu_weight):
    instance = draw(Scenario(channels=2, groups=5, receivers=2, cu_weight=cu_weight), range(60))
    assert (rates(instance, make_policy("search")) >= 0.97 * rates(instance, make_policy("optimal"))).all()
