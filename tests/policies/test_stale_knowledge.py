"""The linear predictor, the posterior of the true gains, and `robust-search`."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from ids import dynamic_settings
from oracle import plain_score
from scipy.special import j0

from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent
from d2d_baselines.power.members import append, empty_lists
from d2d_baselines.power.on_draws import iterate_on_draws
from d2d_baselines.power.settling import scale_free_forms
from d2d_baselines.search.robust import draws_for
from d2d_baselines.stale.posterior import Forecast, Posterior, shuffles
from d2d_baselines.stale.prediction import fitted_weights, predicted
from d2d_gym import Allocation, InputError, Scenario, draw
from d2d_gym.evaluation.scores import half_interval

DYNAMIC = "D2DMulticastDynamic-v0"
JAKES = {"fading_process": "jakes", "delay_blocks": 2, "history": 6}
DOPPLER_RAD = 2 * np.pi * 1.5 * 2e9 * 0.01 / 299_792_458


def first_block(settings, drops):
    source = settings.source(drops)
    source.reset(np.arange(drops), range(drops))
    return source.known.copy(), source.actual.copy()


@pytest.mark.parametrize("process", ["gauss-markov", "jakes"])
def test_the_fitted_weights_are_the_wiener_filters_where_the_mean_is_known(process):
    """Many channels tell the mean. The power's correlation is the square of the amplitude's."""
    ages, delay, kept = np.arange(3), 2, (1 - 0.1)

    def power(lag):
        return (j0(DOPPLER_RAD * lag) if process == "jakes" else j0(DOPPLER_RAD) ** np.abs(lag)) ** 2

    among = np.where(ages == ages[:, None], 1, kept**2 * power(ages - ages[:, None]))
    wiener = np.linalg.solve(among, kept * power(ages + delay))
    cell = {"channels": 100, "groups": 2, "receivers": 1, "estimation_error": 0.1}
    settings = dynamic_settings(fading_process=process, delay_blocks=delay, history=3, **cell)
    assert fitted_weights(settings) == pytest.approx(wiener, abs=0.02)


def test_a_prediction_worked_by_hand():
    instance = draw(Scenario(channels=2, groups=1, receivers=1), [0])
    instance.gains[:, 0], instance.gains[:, 1] = 4, 1
    past = np.stack([np.full((1, 2, 2), 1.0), np.full((1, 2, 2), 6.0)], axis=1)[:, None]
    gains = predicted(replace(instance, past_gains=past), [1.0, -0.5]).gains[0]
    assert gains[:, 1, 1] == pytest.approx([4 - 0.5 + 0.5 * 3, 0.1 * 3])  # a group's mean is 3; the second is floored
    assert gains[0, 0, 0] == pytest.approx(4 - 0.5 + 0.5 * 2.5)  # a CU's mean is its own channel's


def test_the_predictor_pays_under_jakes_fading():
    margins = "marginal-greedy:cu_margin_db=10,group_margin_db=2,smoothing=0"
    rates = evaluate({"with": margins, "without": f"{margins},predictor=none"}, DYNAMIC, drops=20, groups=8, **JAKES)
    gain = rates.per_drop_bps["with"] - rates.per_drop_bps["without"]
    assert gain.mean() > half_interval(gain)
    assert len(opponent(margins, dynamic_settings(groups=8, **JAKES))[1]["predictor"]) == 6


@pytest.mark.parametrize("fading", [{}, JAKES, {"fading": "rician"}])
def test_the_posterior_is_calibrated_on_other_drops(fading):
    settings = dynamic_settings(groups=8, **fading)
    seen, actual = first_block(settings, 200)
    forecast = Posterior.fit(settings, 50)(seen)
    ratio = actual.gains / forecast.instance.gains
    for n in 2, 24, 47:
        below = ratio < forecast.factors[forecast.kinds, n]
        for part in below[:, :, 0], below[forecast.kinds < np.median(forecast.kinds)], below:
            assert part.mean() == pytest.approx((n + 0.5) / 50, abs=0.015)


def test_the_value_on_draws_is_the_plain_models_mean_qos_rate():
    settings = dynamic_settings(channels=1, groups=3, group_spread_m=30, switch_cost=0)
    forecast = Posterior.fit(settings, 256)(first_block(settings, 6)[0])
    orders = shuffles(*forecast.instance.gains.shape[2:], 256, 0)
    for b, form in enumerate(scale_free_forms(forecast.instance)):
        lists, draws = empty_lists(form), draws_for(forecast, b, form, 0)
        for link in 1, 2, 3:
            append(lists, 0, link, 1e-3)
        before = iterate_on_draws(form, draws, 0, lists, 0, 0, -1e9)
        value = iterate_on_draws(form, draws, 0, lists, 0, 30, -1e9)
        allocation = Allocation(np.zeros((1, 3), int), lists.share[:1, 1:], lists.share[:1, :1])  # the largest is 1 W
        median, kinds = forecast.instance[b], forecast.kinds[b]
        drawn = (replace(median, gains=median.gains * forecast.factors[kinds, orders[..., s]]) for s in range(256))
        assert value == pytest.approx(
            np.mean([plain_score(each, allocation)["qos_rate_bps"] for each in drawn]) / 1e6, rel=0.02
        )
        assert value > before


def test_robust_search_beats_search_with_margins_and_stays_below_the_true_gains():
    tuned = "search:effort=0.05,cu_margin_db=8,group_margin_db=4,smoothing=0.2"
    policies = {"robust": "robust-search:effort=0.1", "margins": tuned, "true": "search-true-gains:effort=0.05"}
    rates = evaluate(policies, DYNAMIC, drops=40, channels=3, groups=8).per_drop_bps
    for gain in rates["robust"] - rates["margins"], rates["true"] - rates["robust"]:
        assert gain.mean() > half_interval(gain)


def test_a_cost_on_cu_violations_makes_them_rarer():
    policies = [f"robust-search:effort=0.02,cu_violation_cost={cost}" for cost in (0, 100)]
    free, costly = evaluate(policies, DYNAMIC, drops=20, channels=3, groups=8).values()
    assert costly["cu_violations"] < 0.6 * free["cu_violations"]


def test_on_exact_gains_robust_search_is_search():
    rates = evaluate(["robust-search:effort=0.02", "search:effort=0.02"], drops=3).per_drop_bps
    assert np.array_equal(*rates.values())


def test_what_cannot_be_known_without_the_task_is_refused():
    env = gymnasium.make(DYNAMIC, channels=2, groups=3, **JAKES)
    observation = env.reset(seed=0)[0]
    for name, options in ("robust-search", {"effort": 0.01}), ("greedy", {"predictor": "linear"}):
        with pytest.raises(InputError, match="give make_policy the env"):
            make_policy(name, **options).predict(observation)
        assert make_policy(name, env, **options).predict(observation)[0] in env.action_space
    with pytest.raises(InputError, match="set history to 7"):
        make_policy("greedy", predictor=[0.1] * 7).predict(observation)
    with pytest.raises(InputError, match="take fewer"):
        make_policy("robust-search", gymnasium.make(DYNAMIC, groups=100), draws=60_000)


def test_fitting_and_scoring_split_what_would_pass_the_size_limit(monkeypatch):
    for module in "d2d_gym.problem.instance", "d2d_gym.tasks.settings":
        monkeypatch.setattr(f"{module}.MAX_BATCH_GAINS", 50_000)
    given = {"channels": 2, "groups": 3, "history": 32, "episode_blocks": 1}
    with pytest.raises(InputError, match="at most 9 at a time"):  # each has 64 blocks of 2 x 4 x 10 gains
        dynamic_settings(**given).source(10)
    assert len(fitted_weights(dynamic_settings(**given))) == 32
    assert (
        len(evaluate({"alone": make_policy("cellular-only")}, DYNAMIC, drops=30, **given).per_drop_bps["alone"]) == 30
    )


def test_a_thinned_forecast_keeps_the_middle_of_each_share_of_its_factors():
    forecast = Forecast(None, None, np.arange(6.0)[None, ::-1])
    assert forecast.thinned(2).factors.tolist() == [[1, 4]]
    assert forecast.thinned(6) is forecast
