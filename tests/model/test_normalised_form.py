"""The form that solvers read, against the plain-loop model."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import plain_score
from strategies import instances, random_allocation

from d2d_baselines import make_policy
from d2d_baselines.power.links import rate
from d2d_baselines.search.anytime import best_of_runs
from d2d_gym import Scenario, draw, graph_observation, score
from d2d_gym.problem.co_channel import select
from d2d_gym.problem.normalised import Normalised, normalised_forms
from d2d_gym.support.streams import Streams


@given(instances(), st.integers(0, 1000))
def test_it_gives_the_sum_rate_of_any_allocation(instance, seed):
    allocation = random_allocation(instance, seed)
    for b, form in enumerate(normalised_forms(instance)):
        nats = 0
        for k, cu_w in enumerate(allocation.cu_power_w[b]):
            groups = np.flatnonzero(allocation.channel[b] == k)
            members = np.append(0, 1 + groups)
            share = np.append(cu_w, allocation.group_power_w[b, groups]) / form.max_power_w[k, members]
            nats += rate(select(form, k, members), share, np.zeros(members.size))
        expected = plain_score(instance, allocation, b)["sum_rate_bps"]
        assert nats / np.log(2) * instance.limits.bandwidth_hz == pytest.approx(expected, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("protected", [0, 1, 2])
def test_search_takes_any_number_of_protected_links(protected):
    """Three unicast links on one channel, against a grid of powers in which only the unprotected ones may be off."""
    cross, noise = np.array([[0, 0.01, 0.9], [0.02, 0, 0.002], [0.1, 0.003, 0]]), np.array([1e-1, 1e-2, 1e-4])
    ones = np.ones((1, 3))
    form = Normalised(
        cross[None], noise[None], np.arange(4), ones, 2 * ones, np.inf * ones, ones, protected, np.array([3])
    )
    levels = np.append(0, np.logspace(-3, 0, 121))
    power = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)

    def value(power):
        sinr = power / (noise + power @ cross)
        fine = (sinr >= 2) | ((power == 0) & (np.arange(3) >= protected))
        return np.log2(1 + sinr).sum(axis=-1) * fine.all(axis=-1)

    random = Streams(1)
    random.seed(0, 0)
    lists, found = best_of_runs(form, np.arange(3 - protected), 1, 200, True, random.states[0], None), np.zeros(3)
    found[lists.link[0, : lists.length[0]]] = lists.share[0, : lists.length[0]]
    assert (found[0] > 0) == (protected > 0)
    assert value(found) == pytest.approx(value(power).max(), rel=0.005)


def test_kernels_that_count_no_references_leave_none_behind():
    instance = draw(Scenario(channels=2, groups=4), [0])
    policies = [make_policy(name) for name in ("search", "marginal-greedy", "corner-search", "oa-stim", "optimal")]
    before = sys.getrefcount(instance.gains), sys.getrefcount(instance.receivers)
    for policy in policies:
        score(instance, policy(instance))
    graph_observation(instance)
    assert (sys.getrefcount(instance.gains), sys.getrefcount(instance.receivers)) == before
