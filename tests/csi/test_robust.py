"""Planning on draws of the hidden fading: `robust-search`, `pretrained` and `forecasting`."""

from dataclasses import replace

import numpy as np
import pytest
from parts.combined import ID

from d2d_agents import load_agent
from d2d_agents.gnn.forecasting.forecaster import Forecaster
from d2d_baselines import evaluate, make_policy, tuning
from d2d_baselines.power.settling import scale_free_forms
from d2d_baselines.search.robust import draws_for
from d2d_baselines.stale.posterior import Posterior
from d2d_gym import Instance, Limits, score
from d2d_gym.tasks.catalogue import settings_for

SMALL = {"channels": 2, "groups": 4, "receivers": 2}
THRESHOLD = 3.0


def first_block(drops, **given):
    """The settings, what is shown in the first block, and its true gains."""
    settings = settings_for(ID, SMALL | given)
    source = settings.source(drops)
    source.reset(np.arange(drops), range(drops))
    return settings, source.own.copy(), source.actual.gains.astype(float)


def one_channel(means, known):
    """Groups of one receiver, with a noise of 1 W and largest powers of 1 W."""
    gains = np.array([[means]], float)
    limits = Limits(1.0, 1.0, 1.0, 1.0, THRESHOLD, THRESHOLD)
    mask = np.broadcast_to(known, gains.shape)
    return Instance(gains, np.ones((1, len(means) - 1), int), limits, mean_gains=gains, csi_mask=mask)


@pytest.mark.parametrize(
    "given", [{}, {"fading": "rician", "rician_k_db": 6}, {"mobility": True, "delay_blocks": 1, "episode_blocks": 2}]
)
def test_hidden_gains_fall_evenly_between_the_quantiles_of_their_forecast(given):
    settings, seen, true = first_block(200, csi="base-station", **given)
    forecast = Posterior.fit(settings, 5)(seen)
    quantiles = forecast.instance.gains[..., None] * forecast.factors[forecast.kinds]
    below = (true[..., None] < quantiles)[~seen.csi_mask].mean(axis=0)
    assert below == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=0.015)


def test_draws_give_the_outage_of_independent_rayleigh_links():
    """A link succeeds with the chance exp(-t N / S) / ((1 + t I1 / S) (1 + t I2 / S)), in terms of mean powers."""
    instance = one_channel([[30, 1, 1], [4, 1, 1], [6, 1, 1]], known=False)
    forecast = Posterior.fit(settings_for(ID, {"csi": "statistical"}), 8192)(instance)
    draws = draws_for(forecast, 0, next(scale_free_forms(forecast.instance)), 0)
    sinr = 1 / (draws.noise[0, 0] + draws.cross[0, :, 0].sum(axis=0))
    assert (sinr >= THRESHOLD).mean() == pytest.approx(np.exp(-0.1) / (1.4 * 1.6), abs=0.015)


@pytest.mark.parametrize("name", ["robust-search", "pretrained"])
@pytest.mark.parametrize(("cu_gain", "cu_is_known"), [(3e3, False), (600, True), (10, True)])
def test_one_group_gets_the_powers_of_the_best_expected_rate(name, cu_gain, cu_is_known):
    """Against a grid of powers. Trusting the means puts the CU at its threshold, which pays only if it is known."""
    instance = one_channel([[cu_gain, 1e4], [100, 1e7]], known=[cu_is_known, False])
    fading = np.random.default_rng(0).exponential(size=(2000, 2, 2))
    gains = np.where(instance.csi_mask[0], 1, fading) * instance.gains[0]

    def expected_rate(cu_w, group_w):
        cu = cu_w * gains[:, 0, 0] / (1 + group_w * gains[:, 1, 0])
        group = group_w * gains[:, 1, 1] / (1 + cu_w * gains[:, 0, 1])
        return np.mean((cu >= 0.9999 * THRESHOLD) * (np.log2(1 + cu) + (group >= THRESHOLD) * np.log2(1 + group)))

    def rate_of(policy):
        allocation = policy(instance)
        return expected_rate(allocation.cu_power_w.item(), allocation.group_power_w.item())

    grid = np.geomspace(1e-3, 1, 200)
    best = max(max(expected_rate(1, watts), expected_rate(watts, 1)) for watts in grid)
    assert rate_of(load_agent(name) if name == "pretrained" else make_policy(name)) > 0.985 * best
    assert cu_is_known or rate_of(make_policy("search")) < 0.9 * best


@pytest.mark.parametrize("name", ["robust-search", "pretrained"])
def test_hidden_gains_change_nothing_and_a_known_cu_is_never_violated(name):
    settings, seen, true = first_block(20, csi="base-station")
    scheme = (load_agent(name) if name == "pretrained" else make_policy(name, effort=0.1)).allocate.for_task(settings)
    blind, told = scheme(seen), scheme(replace(seen, gains=true))
    for field in ("channel", "group_power_w", "cu_power_w"):
        np.testing.assert_array_equal(getattr(blind, field), getattr(told, field))
    cu_sinr = score(replace(seen, gains=true), blind).sinr[:, :2] / seen.limits.cu_min_sinr
    shared = (blind.channel[:, None] == np.arange(2)[:, None]).any(axis=-1)
    assert cu_sinr[shared].min() == pytest.approx(1, abs=1e-4)


def test_both_keep_a_limit_on_outage_that_they_would_break(monkeypatch):
    monkeypatch.setattr(tuning, "_DROPS_OF_ONE_BLOCK", 64)
    settings = {"csi": "statistical", "channels": 3, "groups": 4, "receivers": 2, "drops": 200}
    policies = ["robust-search:effort=0.05,draws=32", "pretrained:moves_per_group=1"]
    free, limited = evaluate(policies, **settings), evaluate(policies, **settings, max_outage=0.03)
    for label in policies:
        assert max(free[label]["cu_outage"], free[label]["group_outage"]) > 0.04
        assert max(limited[label]["cu_outage"], limited[label]["group_outage"]) <= 0.03
        assert limited[label]["qos_rate_bps"] > 0.7 * free[label]["qos_rate_bps"]
    assert limited[policies[0]]["qos_rate_bps"] > 0.97 * limited[policies[1]]["qos_rate_bps"]


@pytest.mark.parametrize("csi", ["base-station", "statistical"])
def test_the_forecaster_learns_from_known_gains_alone(csi):
    _, seen, true = first_block(2, csi=csi, mobility=True, delay_blocks=1)
    forecaster, every = Forecaster(1, 8, 4), np.arange(true.size)
    other = np.where(seen.csi_mask, true, 5 * true)
    assert forecaster.loss(seen, true, every).item() == forecaster.loss(seen, other, every).item()
