import numpy as np
import pytest

from d2d_baselines import make_policy
from d2d_baselines.power.settling import FixedPoint
from d2d_baselines.search import screening
from d2d_gym import Scenario, draw, score


def rates(instance, name, **options):
    return score(instance, make_policy(name, **options)(instance)).qos_rate_bps


def test_search_and_its_power_control_come_within_one_per_cent_of_the_proven_optimum():
    instance = draw(Scenario(channels=2, groups=5), range(20))
    optimum = make_policy("optimal")(instance)
    for found in (make_policy("search")(instance), FixedPoint().set_powers(instance, optimum.channel)):
        rate_bps = score(instance, found).qos_rate_bps
        assert (rate_bps <= optimum.upper_bound_bps).all()
        assert rate_bps.sum() > 0.99 * optimum.upper_bound_bps.sum()


def test_more_effort_earns_more():
    instance = draw(Scenario(), range(20))
    means = [rates(instance, "search", effort=effort).mean() for effort in (0, 0.01, 0.2)]
    assert means[0] < means[1] < means[2]


def test_the_result_depends_on_the_seed_and_not_on_the_batch():
    instance = draw(Scenario(), range(4))
    together = rates(instance, "search", effort=0.01)
    assert together[3] == rates(instance[3], "search", effort=0.01)[0]
    assert not np.array_equal(together, rates(instance, "search", effort=0.01, seed=1))


def test_more_passes_of_marginal_greedy_never_earn_less():
    instance = draw(Scenario(), range(20))
    gain = rates(instance, "marginal-greedy", passes=3) - rates(instance, "marginal-greedy")
    assert gain.min() > -1e-3
    assert gain.mean() > 1e6


@pytest.mark.parametrize("settings", [{}, {"group_max_sinr_db": 15}, {"cu_min_sinr_db": None}], ids=str)
def test_screening_the_moves_of_a_crowded_cell_keeps_its_rate(monkeypatch, settings):
    instance = draw(Scenario(channels=3, groups=screening.SCREENED_FROM_GROUPS, **settings), range(4))
    screened = rates(instance, "search", effort=0.04)
    monkeypatch.setattr(screening, "SCREENED_FROM_GROUPS", 1000)
    every_trial = rates(instance, "search", effort=0.04)
    assert not np.array_equal(screened, every_trial)
    assert screened.mean() > 0.99 * every_trial.mean()
