"""`search` on tasks whose objective is energy efficiency or proportional fairness."""

import math
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from benchmarks.objectives import shares_of_brute_force
from d2d_baselines import evaluate, make_policy, tuning
from d2d_baselines.catalogue import reference_class
from d2d_baselines.reference import OptionRange
from d2d_baselines.search.objectives import Objective
from d2d_gym import Allocation, Scenario, draw, score
from d2d_gym.envs.policy import Scheme, for_task
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.settings import TaskSettings

SMALL = "D2DMulticastSmall-v0"
EFFICIENCY, FAIRNESS = "energy-efficiency", "proportional-fairness"
either_objective = pytest.mark.parametrize("objective", [EFFICIENCY, FAIRNESS])


def cells(**settings):
    return draw(Scenario(channels=2, groups=3, **settings), range(3))


def with_own_limits():
    instance = cells(max_groups_per_channel=2, receivers={"min": 1, "max": 3}, rate_per_receiver=True)
    limits = instance.limits._replace(
        switch_cost=0.6, group_min_sinr=np.array([[100.0, 1, 10]]), group_max_power_w=np.array([[1, 1e-3, 0.1]])
    )
    return replace(instance, limits=limits, previous_channel=np.array([[0, 1, -1]] * 3))


def with_a_channel_without_a_cu():
    instance = cells().copy()
    instance.gains[:, 0, 0] = 0
    return replace(instance, limits=instance.limits._replace(cu_min_sinr=np.array([[0, 3.0]])))


def with_an_unservable_cu(snr=1.0):
    instance = cells().copy()
    instance.gains[:, 0, 0, 0] = snr * instance.limits.noise_w / instance.limits.cu_max_power_w
    return instance


CELLS = {
    "default": cells,
    "no thresholds": lambda: cells(cu_min_sinr_db=None, group_min_sinr_db=None),
    "weights and caps": lambda: cells(group_weight=(0, 30, 200), cu_weight=50, cu_max_sinr_db=15, group_max_sinr_db=25),
    "steps": lambda: cells(rate_model="cqi", group_min_sinr_db=13, group_max_sinr_db=20),
    "own limits": with_own_limits,
    "no CU": with_a_channel_without_a_cu,
    "unservable CU": with_an_unservable_cu,
}


def fitted(objective, name="search", **options):
    return for_task(make_policy(name, **options), TaskSettings(objective=objective))


def powers(allocation):
    return np.hstack([allocation.cu_power_w, allocation.group_power_w])


@either_objective
@pytest.mark.parametrize("case", CELLS)
def test_search_reaches_what_brute_force_does(case, objective):
    shares = shares_of_brute_force(CELLS[case](), objective)
    np.testing.assert_allclose(shares, 1, atol=0.002)


def test_a_lone_cu_takes_the_power_at_which_rate_per_watt_is_level():
    """With x = 1 + gain × power, ln(x) / (power + circuit) is highest where x ln(x) - x + 1 = gain × circuit."""
    instance = cells()[0].copy()
    instance.gains[:, :, 1:] = 0
    x, circuit_w = 50.0, 0.01
    gain = (x * math.log(x) - x + 1) / circuit_w
    instance.gains[:, :, 0, 0] = gain * instance.limits.noise_w
    policy = for_task(make_policy("search"), TaskSettings(objective=EFFICIENCY, circuit_power_dbm=10))
    np.testing.assert_allclose(policy(instance).cu_power_w, (x - 1) / gain, rtol=0.01)


@either_objective
@pytest.mark.parametrize("rate_model", ["shannon", "cqi"])
def test_it_meets_qos_and_beats_the_allocation_for_the_rate_by_more_with_more_effort(objective, rate_model):
    instance, value = draw(Scenario(rate_model=rate_model), range(4)), Objective(objective, 0.1, ()).value
    means = []
    for effort in 0, 0.1:
        allocation, plain = fitted(objective, effort=effort)(instance), make_policy("search", effort=effort)(instance)
        assert not score(instance, allocation).violations.any()
        assert (value(instance, allocation) > value(instance, plain)).all()
        means.append(value(instance, allocation).mean())
    assert means[0] < means[1]


@either_objective
def test_the_result_depends_on_the_seed_and_not_on_the_batch(objective):
    instance = draw(Scenario(), range(3))
    together = powers(fitted(objective, effort=0.01)(instance))
    np.testing.assert_array_equal(together[2:], powers(fitted(objective, effort=0.01)(instance[2])))
    assert not np.array_equal(together, powers(fitted(objective, effort=0.01, seed=1)(instance)))


def test_it_follows_the_task_that_it_was_last_fitted_to():
    instance, plain = cells(), make_policy("search")
    efficient = pickle.loads(pickle.dumps(make_policy("search", gymnasium.make(SMALL, objective=EFFICIENCY)).allocate))
    assert powers(efficient(instance)).sum() < 0.1 * powers(plain(instance)).sum()
    np.testing.assert_array_equal(powers(efficient.for_task(TaskSettings())(instance)), powers(plain(instance)))


def test_a_search_that_was_pickled_without_an_objective_plays_for_the_rate():
    search = make_policy("search").allocate
    restored = object.__new__(type(search))
    restored.__setstate__(search.__getstate__() | {"__pydantic_private__": None})
    np.testing.assert_array_equal(powers(restored(cells())), powers(search(cells())))


def test_margins_hold_and_silence_no_cu_that_can_be_served():
    instance = with_an_unservable_cu(snr=10.0)
    outcome = score(instance, fitted(EFFICIENCY, cu_margin_db=20, group_margin_db=20)(instance))
    assert not outcome.violations.any()
    assert outcome.served[:, 2:].any()
    assert (outcome.sinr[:, 2:][outcome.served[:, 2:]] > 99.9 * instance.limits.group_min_sinr).all()


def test_among_cells_it_spends_less_power_for_each_bit():
    settings = settings_for("D2DMulticastMultiCell-v0", {"objective": EFFICIENCY, "channels": 2, "groups": 4})
    source = settings.source(1)
    source.reset(np.arange(1), [0])
    policy = make_policy("search", effort=0.01, group_backoff_db=10, cu_margin_db=3)
    instance, value = source.known.copy(), Objective.of(settings).value
    allocation = for_task(policy, settings)(instance)
    assert value(instance, allocation).mean() > 1.2 * value(instance, policy(instance)).mean()
    assert allocation.group_power_w.max() <= 0.1 * instance.limits.group_max_power_w


@either_objective
def test_a_report_marks_just_the_searches_that_play_for_the_rate_and_gives_shares_of_the_reward(objective):
    names = ["search", "search-true-gains", "robust-search", "optimal"]
    report = evaluate(names, SMALL, drops=2, objective=objective, share_of="search", channels=2, groups=3)
    assert [row["ignores_objective"] for row in report.values()] == [0, 0, 1, 1]
    assert [row["share"] < 0.999 for row in report.values()] == [False, False, True, True]
    assert report["optimal"]["share"] == pytest.approx(report["optimal"]["reward"] / report["search"]["reward"])


def test_dual_still_weighs_rates():
    settings = {"drops": 1, "min_mean_rate_bps": 3e6, "episode_blocks": 2}
    plain, other = (evaluate("dual:effort=0", SMALL, **settings, objective=each) for each in ("qos-rate", EFFICIENCY))
    assert plain["dual:effort=0"]["qos_rate_bps"] == other["dual:effort=0"]["qos_rate_bps"]
    assert other["dual:effort=0"]["ignores_objective"]


@pytest.mark.parametrize("name", ["search", "search-true-gains", "optimal", "robust-search"])
def test_a_stand_in_optimises_what_it_stands_in_for(name):
    kind = reference_class(name)
    assert kind.stand_in({}, settings_for(SMALL, {}))[0].optimises == kind.optimises


def test_tuning_goes_by_the_objective():
    class QuietCus(Scheme):
        def __init__(self, quiet_db):
            self.share = 10 ** (-quiet_db / 10)

        def __call__(self, instance):
            allocation = Allocation.cellular_only(instance)
            return replace(allocation, cu_power_w=self.share * allocation.cu_power_w)

    ranges = {"quiet_db": OptionRange(4, 0, 8)}
    tuned = [
        tuning.tune("it", QuietCus, ranges, settings_for(SMALL, {"objective": each}))
        for each in ("qos-rate", EFFICIENCY)
    ]
    assert tuned == [{"quiet_db": 0}, {"quiet_db": 8}]
