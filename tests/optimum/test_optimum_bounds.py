"""The pieces of a proof, each against sampled powers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from d2d_baselines.optimal import packing
from d2d_baselines.optimal.budget import Budget
from d2d_baselines.optimal.relaxation import relax
from d2d_baselines.optimal.subsets import Pool, feasible_sets
from d2d_baselines.optimal.table import Table
from d2d_gym import Scenario, draw
from d2d_gym.problem.co_channel import select
from d2d_gym.problem.least_powers import least_powers
from d2d_gym.problem.normalised import normalised_forms


def drawn_form(groups, seed, capped=False):
    instance = draw(Scenario(channels=1, groups=groups, receivers={"min": 1, "max": 3}), [seed])
    (form,), rng = normalised_forms(instance), np.random.default_rng(seed)
    form.weight[0, 1:] = rng.uniform(0, 3, groups)
    if capped:
        form.cap[:] = 10 ** rng.uniform(-1, 4, 1 + groups)
    return form


def drawn_links(groups, seed, capped=False):
    return select(drawn_form(groups, seed, capped), 0, np.arange(1 + groups))


def sinr_at(links, power):
    return power / np.maximum.reduceat(links.noise + power @ links.cross.T, links.first[:-1], axis=-1)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(0, 2**32), st.sampled_from([1e-6, 0.01, 1, 10]), st.sampled_from([0, 0.9, 1.1]))
def test_a_box_bounds_every_point_in_it_however_early_the_solver_stops(groups, seed, width, enough):
    links, rng = drawn_links(groups, seed, capped=seed % 2), np.random.default_rng(seed)
    centre = rng.uniform(-8, 1, 1 + groups)
    log_sinr = np.log(sinr_at(links, np.exp(np.minimum(centre + width * rng.normal(0, 0.3, (500, 1 + groups)), 0))))
    log_sinr = np.minimum(log_sinr, np.log(links.cap))
    low, high = log_sinr[0] - width * rng.random(1 + groups), log_sinr[0] + width * rng.random(1 + groups)
    high = np.minimum(high, np.log(links.cap))
    inside = log_sinr[((low <= log_sinr) & (log_sinr <= high)).all(axis=1)]
    best = (np.log1p(np.exp(inside)) @ links.weight).max()
    bound = relax(links, low, high, enough * best, 1e-7)[0]
    assert best * (1 - 1e-14) <= bound < math.inf
    assert (inside <= high + 1e-9).all()


def test_least_powers_rise_to_their_targets_and_no_further():
    links = drawn_links(5, 0)
    known = 10 ** np.random.default_rng(0).uniform(-5, 0, 6)
    exists, power, _ = least_powers(links, sinr_at(links, known), np.zeros(6))
    assert exists
    np.testing.assert_allclose(power, known, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_feasible_sets_are_those_of_a_linear_program(seed):
    links = drawn_links(7, seed)
    owner = np.repeat(np.arange(8), np.diff(links.first))
    unit = np.maximum.reduceat(links.noise, links.first[:-1])  # powers in these units are SNRs, which HiGHS can resolve
    needs = (links.threshold[owner, None] * links.cross - np.eye(8)[owner]) * unit / links.noise[:, None]
    expected = []
    for mask in range(1, 2**8, 2):
        on = (mask >> np.arange(8) & 1) == 1
        caps = [(0, 1 / snr_unit) for snr_unit in unit[on]]
        if linprog(np.ones(on.sum()), needs[on[owner]][:, on], -links.threshold[owner[on[owner]]], bounds=caps).success:
            expected.append(mask)
    found = np.concatenate(
        [masks for masks, _ in feasible_sets(Pool(drawn_form(7, seed), 0, np.arange(8), np.log(links.threshold)))]
    )
    assert 1 < len(expected) < 2**7
    assert sorted(found) == expected


def exhaustive_packing(table):
    """The best rate by dynamic programming over the groups taken, with every set settled."""
    best = {0: 0.0}
    for k in range(table.channels):
        before = dict(best)
        for n in np.flatnonzero(table.channel == k):
            table.settle(n)
            groups = int(table.mask[n]) >> 1
            for taken, rate in before.items():
                if not taken & groups:
                    best[taken | groups] = max(best.get(taken | groups, 0), rate + table.trees[n].lower)
    return max(best.values())


def test_packing_agrees_with_exhaustion_also_where_prices_leave_a_gap(monkeypatch):
    integer_programs, solve = [], packing.milp
    monkeypatch.setattr(packing, "milp", lambda *args, **kwargs: integer_programs.append(1) or solve(*args, **kwargs))
    instances, tolerance = draw(Scenario(channels=3, groups=6), range(20)), 0.05
    for form in normalised_forms(instances):
        lazy, full = (Table(form, np.arange(6), 1.0, tolerance, Budget(600)) for _ in range(2))
        solved, best = packing.Packing(lazy, 0.0, tolerance), exhaustive_packing(full)
        solved.solve()
        assert best <= solved.upper <= solved.lower + tolerance
        assert solved.lower <= best + tolerance
    assert integer_programs
