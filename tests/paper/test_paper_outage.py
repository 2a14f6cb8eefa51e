"""The outage formulas against simulated interferers and drawn fading."""

import numpy as np
import pytest

from d2d_baselines.paper.outage import conditional_outage, poisson_outage
from d2d_gym import Instance, Limits
from d2d_gym.problem.channel import channel_of, problem_of


@pytest.mark.parametrize(("exponent", "power_ratio", "target"), [(3.6, 1.0, 3.0), (4.0, 10.0, 1.0), (5.0, 0.1, 10.0)])
def test_lemma_1_against_a_poisson_field(exponent, power_ratio, target):
    rng, trials, radius_m, distance_m = np.random.default_rng(1), 30_000, 1200.0, 40.0
    cus_per_m2, groups_per_m2 = 1e-5, 2e-5
    heard = np.zeros(trials)
    for density, power in ((cus_per_m2, power_ratio), (groups_per_m2, 1.0)):
        trial = np.repeat(np.arange(trials), rng.poisson(density * np.pi * radius_m**2, trials))
        away_m = radius_m * np.sqrt(rng.random(trial.size))
        heard += np.bincount(trial, power * rng.exponential(size=trial.size) * away_m**-exponent, trials)
    simulated = np.mean(rng.exponential(size=trials) * distance_m**-exponent < target * heard)
    formula = poisson_outage(target, distance_m, exponent, cus_per_m2, groups_per_m2, power_ratio)
    assert formula == pytest.approx(simulated, abs=4 * np.sqrt(simulated * (1 - simulated) / trials))


@pytest.mark.parametrize("dominant_only", [False, True])
@pytest.mark.parametrize("power_ratio", [0.2, 5.0])
def test_conditional_outage_against_drawn_fading(dominant_only, power_ratio):
    rng, trials, target = np.random.default_rng(2), 200_000, 3.0
    h = rng.uniform(0.01, 0.1, (5, 13))
    h[2, 4:7] = 1.0, 0.6, 0.0  # group 1 uses two of its three slots
    receivers, members = np.array([3, 2, 3, 3]), np.array([0, 1, 3])
    outages = []
    for rx in (4, 5):
        means = np.array([power_ratio * h[0, rx], 0.5 * h[1, rx], 2 * h[4, rx]])
        means = means[[means.argmax()]] if dominant_only else means
        heard = rng.exponential(means, (trials, len(means))).sum(axis=1)
        outages.append(np.mean(rng.exponential(h[2, rx], trials) < target * heard))
    limits = Limits(1.0, 1.0, 3 * power_ratio, 3 * np.array([0.5, 1, 1, 2]), 0.0, 0.0)
    problem = problem_of(Instance(h[None, None], receivers[None], limits))
    formula = conditional_outage(channel_of(problem, 0, 0), members, 1, target, dominant_only)
    assert formula == pytest.approx(max(outages), abs=4 * 0.5 / np.sqrt(trials))
