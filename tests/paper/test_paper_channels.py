"""The channel allocations against plain versions of their rules, exhaustive search and Appendix E."""

import itertools
import math

import numpy as np
import pytest
from oracle import plain_score

from d2d_baselines import make_policy
from d2d_baselines.paper.interference_aware import InterferenceAware
from d2d_baselines.paper.matching import Matching, match
from d2d_baselines.paper.outage_aware import OutageAware
from d2d_baselines.paper.single_group import SingleGroup
from d2d_baselines.paper.throughput_gain import throughput_gain
from d2d_gym import Allocation, Scenario, draw, score

UNEVEN = Scenario(channels=3, groups=9, receivers={"min": 1, "max": 3}, rate_per_receiver=True, group_max_power_dbm=24)


@pytest.fixture(scope="module")
def cells():
    batch = draw(UNEVEN, range(40))
    return [batch[b] for b in range(len(batch))]


def alone(cell, k, g):
    """The oracle's score with only group g on, on channel k, and everyone at full power."""
    allocation = Allocation.cellular_only(cell)
    allocation.channel[0, g], allocation.group_power_w[0, g] = k, cell.limits.group_max_power_w
    return plain_score(cell, allocation)


def gain_bps(cell, k, g):
    if cell.limits.cu_max_power_w * cell.cu_to_bs[0, k] / cell.limits.noise_w < cell.limits.cu_min_sinr:
        return 0.0
    return alone(cell, k, g)["sum_rate_bps"] - alone(cell, -1, g)["sum_rate_bps"]


def test_equation_5(cells):
    for cell in cells:
        expected = [[gain_bps(cell, k, g) for g in range(9)] for k in range(3)]
        assert 1e6 * throughput_gain(cell)[0] == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("ratio_db", [10, 30])
def test_algorithm_1(cells, ratio_db):
    for cell in cells:
        h, expected = cell.group_to_rx[0], [-1] * 9
        for gain, k, g in sorted(((gain_bps(cell, k, g), k, g) for k in range(3) for g in range(9)), reverse=True):
            ratios = [
                h[k, own, own, r] / h[k, other, own, r]
                for j in range(9)
                if expected[j] == k
                for own, other in ((g, j), (j, g))
                for r in range(cell.receivers[0, own])
            ]
            if gain > 0 and expected[g] == -1 and all(10 * math.log10(ratio) > ratio_db for ratio in ratios):
                expected[g] = k
        assert InterferenceAware(min_gain_ratio_db=ratio_db).assign(cell)[0].tolist() == expected


def plain_outage(cell, k, g, members, form):
    limits, target, outages = cell.limits, cell.limits.group_min_sinr, []
    ratio = limits.cu_max_power_w / limits.group_max_power_w
    for r in range(cell.receivers[0, g]):
        own = cell.group_to_rx[0, k, g, g, r]
        heard = [ratio * cell.cu_to_rx[0, k, g, r]] + [cell.group_to_rx[0, k, j, g, r] for j in members if j != g]
        if form == "poisson":
            distance_m, delta = 10 ** ((-10 * math.log10(own) - 15.3) / 36), 2 / 3.6
            chi = math.pi**2 * delta / math.sin(math.pi * delta)
            density = (ratio**delta + len(members) - 1) / (math.pi * 500**2)
            outages.append(1 - math.exp(-chi * target**delta * distance_m**2 * density))
        else:
            heard = [max(heard)] if form == "dominant" else heard
            outages.append(1 - math.prod(1 / (1 + target * each / own) for each in heard))
    return max(outages)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"objective": 1},
        {"objective": 1, "priority_group": 4},
        {"objective": 2, "max_outage": 0.3},
        {"outage": "dominant"},
        {"outage": "poisson"},
        {"positive_gain_only": True},
    ],
    ids=str,
)
def test_algorithm_2(cells, options):
    scheme = OutageAware(**options)
    for cell in cells:
        limits, expected, vip = cell.limits, [-1] * 9, scheme.priority_group
        least = [min(plain_outage(cell, k, g, [g], scheme.outage) for k in range(3)) for g in range(9)]
        for *_, g in sorted((g != vip, least[g], g) for g in range(9)):
            choices = []
            for k in range(3):
                members = [g] + [j for j in range(9) if expected[j] == k]
                outages = [plain_outage(cell, k, j, members, scheme.outage) for j in members]
                at_bs_w = limits.group_max_power_w / len(members) * cell.group_to_bs[0, k, members].sum()
                borne = limits.cu_max_power_w * cell.cu_to_bs[0, k] / (limits.noise_w + at_bs_w) >= limits.cu_min_sinr
                pays = not scheme.positive_gain_only or gain_bps(cell, k, g) > 0
                if borne and pays and max(outages) < scheme.max_outage:
                    cost = {1: (vip in members[1:], outages[0]), 2: max(outages), 3: sum(outages)}[scheme.objective]
                    choices.append((cost, k))
            expected[g] = min(choices)[1] if choices else -1
        assert scheme.assign(cell)[0].tolist() == expected


def test_priority_protects_the_chosen_group():
    batch = draw(Scenario(), range(300))
    usual, protected = (
        score(batch, make_policy("oa-stim", objective=1, priority_group=group)(batch)) for group in (None, 7)
    )
    assert protected.served_rate_bps[:, 5 + 7].mean() > 1.1 * usual.served_rate_bps[:, 5 + 7].mean()


def test_greedy(cells):
    for cell in cells:
        expected = [-1] * 9
        for k in np.argsort(-cell.cu_to_bs[0]):
            free = [g for g in range(9) if expected[g] == -1 and alone(cell, k, g)["violations"] == 0]
            if free:
                expected[free[cell.cu_to_rx[0, k, free].max(axis=1).argmin()]] = k
        assert make_policy("greedy")(cell).channel[0].tolist() == expected


def test_appendix_e():
    rates = np.array([[1, 2, 3, 4, 5], [6, 7, 8, 7, 2], [1, 3, 4, 4, 5], [3, 6, 2, 8, 7], [4, 1, 3, 5, 4]])
    channel = match(rates[None])[0]
    assert sorted(channel) == [0, 1, 2, 3, 4]
    assert rates[channel, range(5)].sum() == 28


def test_matching_is_not_forced_to_use_a_losing_edge():
    assert match(np.array([[[5.0, 1.0], [1.0, -9.0]]])).tolist() == [[0, -1]]


def test_bipartite_is_the_best_assignment_of_one_group_per_channel():
    batch = draw(Scenario(channels=3, groups=4), range(100))
    rates = [
        score(batch, SingleGroup().set_powers(batch, np.tile(channel, (100, 1)))).sum_rate_bps
        for channel in itertools.product(range(-1, 3), repeat=4)
    ]
    assert score(batch, make_policy("bipartite")(batch)).sum_rate_bps == pytest.approx(np.max(rates, axis=0))


def test_full_power_edges_give_the_best_matching_at_full_power(cells):
    for cell in cells[:10]:
        gains = np.array([[max(gain_bps(cell, k, g), 0) for g in range(9)] for k in range(3)])
        best = max(gains[range(3), groups].sum() for groups in itertools.permutations(range(9), 3))
        channel = Matching(edge_powers="full").assign(cell)[0]
        assert sum(gains[k, g] for g, k in enumerate(channel) if k >= 0) == pytest.approx(best)
