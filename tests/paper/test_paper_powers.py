"""The power allocations of Section V against grids, linear algebra and the paper's worked example."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from d2d_baselines.paper.corners import Corners, corner_points, sinr_planes
from d2d_baselines.paper.cu_rate_bound import cu_rate_bound_bps
from d2d_baselines.paper.single_group import SingleGroup
from d2d_baselines.paper.stim import Stim
from d2d_baselines.reproduction.corner_gap import GRID, corner_gap
from d2d_baselines.two_step import CornerSearch
from d2d_gym import Allocation, Instance, Limits, Scenario, draw, score
from d2d_gym.problem.channel import channel_of, problem_of
from d2d_gym.problem.feasible_powers import with_better_cu_powers


def one_channel(rows, noise_w=1.0, threshold=0.0):
    """Rows are the CU and the groups; columns are the base station and each group's one receiver."""
    limits = Limits(noise_w, 1.0, 1.0, 1.0, threshold, threshold)
    return Instance(np.array([[rows]], float), np.ones((1, len(rows) - 1), np.int64), limits)


def all_on(instance):
    return np.zeros(instance.receivers.shape, np.int64)


def links(instance):
    """(sender, column, threshold) of the CU and of each receiver, for an instance of one channel."""
    limits, slots = instance.limits, instance.size.slots
    return [(0, 0, limits.cu_min_sinr)] + [
        (1 + g, 1 + g * slots + r, limits.group_min_sinr)
        for g, count in enumerate(instance.receivers[0])
        for r in range(count)
    ]


def best_rate_bps(instance, points):
    """The best sum rate among the rows of `points` (the CU's power, then the groups') that meet QoS, or None."""
    h, limits = instance.gains[0, 0], instance.limits
    sinr, fine = np.full(points.shape, np.inf), np.ones(len(points), bool)
    for sender, column, threshold in links(instance):
        heard = limits.noise_w + np.delete(points * h[:, column], sender, axis=1).sum(axis=1)
        here = points[:, sender] * h[sender, column] / heard
        sinr[:, sender] = np.minimum(sinr[:, sender], here)
        fine &= here >= threshold * (1 - 1e-7)
    weights = np.r_[1, instance.rate_weights()[0, 0]]
    return limits.bandwidth_hz * (np.log2(1 + sinr[fine]) @ weights).max() if fine.any() else None


@pytest.mark.parametrize(
    ("settings", "switch_cost"),
    [
        ({"receivers": 1}, 0),
        ({"receivers": 5, "rate_per_receiver": True, "cell_radius_m": 1500}, 0),
        ({"receivers": {"min": 1, "max": 4}, "cu_min_sinr_db": None, "group_min_sinr_db": None}, 0),
        ({"group_max_power_dbm": 20}, 0.5),
    ],
)
def test_no_point_of_a_fine_grid_beats_the_single_group_powers(settings, switch_cost):
    batch = draw(Scenario(channels=1, groups=1, **settings), range(60))
    batch = replace(batch, limits=batch.limits._replace(switch_cost=switch_cost), previous_channel=all_on(batch) + 1)
    allocation = SingleGroup().set_powers(batch, all_on(batch))
    outcome = score(batch, allocation)
    fine, coarse = np.r_[0, np.logspace(-9, 0, 16000)], np.logspace(-7, 0, 40)
    shares = np.vstack([np.c_[fine, fine**0], np.c_[fine**0, fine], list(itertools.product(coarse, coarse))])
    grid = shares * [batch.limits.cu_max_power_w, batch.limits.group_max_power_w]
    assert not outcome.violation.any()
    assert allocation.on.sum() > 15
    for b in range(len(batch)):
        if (best := best_rate_bps(batch[b], grid)) is not None:
            assert best * (1 - 1e-9) <= outcome.sum_rate_bps[b] <= best * 1.001


@pytest.mark.parametrize("settings", [{"receivers": 4}, {"receivers": 4, "rate_per_receiver": True}])
def test_lemma_3_fails_with_several_receivers(settings):
    batch = draw(Scenario(channels=1, groups=1, **settings), range(500))
    exact = SingleGroup().set_powers(batch, all_on(batch))
    ends = with_better_cu_powers(batch, exact.channel, exact.group_power_w)
    gain = score(batch, exact).sum_rate_bps / score(batch, ends).sum_rate_bps
    assert gain.min() > 1 - 1e-9
    assert gain.max() > 1.001


@pytest.mark.parametrize(
    ("rows", "limits"),
    [
        ([[2e4, 10, 10], [1, 100, 100]], {"rate_per_receiver": True}),
        ([[100, 1, 1], [10, 2e4, 2e4]], {"switch_cost": 0.5}),
    ],
)
def test_a_weighted_rate_can_peak_inside_an_edge(rows, limits):
    limits = Limits(1.0, 1.0, 1.0, 1.0, 0.0, 0.0, **limits)
    instance = Instance(np.array([[rows]], float), np.array([[2]]), limits, previous_channel=np.array([[1]]))
    allocation = SingleGroup().set_powers(instance, all_on(instance))
    grid = np.array(list(itertools.product(np.linspace(0, 1, 301), repeat=2)))
    assert 0.05 < min(allocation.cu_power_w[0, 0], allocation.group_power_w[0, 0]) < 0.2
    assert score(instance, allocation).sum_rate_bps[0] >= best_rate_bps(instance, grid)


@pytest.mark.parametrize("allocate", [Stim(), SingleGroup(), Corners()], ids=repr)
def test_an_overfull_channel_is_thinned(allocate):
    batch = draw(Scenario(max_groups_per_channel=1), range(20))
    assert allocate.set_powers(batch, all_on(batch)).on.sum(axis=1).max() == 1


def vertices(instance):
    """Every vertex of the polytope, as the feasible solutions of each three of its faces."""
    h, limits = instance.gains[0, 0], instance.limits
    largest = np.array([limits.cu_max_power_w, limits.group_max_power_w, limits.group_max_power_w])
    faces = [np.r_[axis, bound] for axis, top in zip(np.eye(3), largest, strict=True) for bound in (0, top)]
    for sender, column, threshold in links(instance):
        normal = np.where(np.arange(3) == sender, 1, -threshold) * h[:, column]
        faces.append(np.r_[normal, threshold * limits.noise_w] / np.abs(normal).max())
    systems = np.array(list(itertools.combinations(faces, 3)))
    systems = systems[np.abs(np.linalg.det(systems[..., :3])) > 1e-18]
    points = np.linalg.solve(systems[..., :3], systems[..., 3:])[..., 0]
    return points[((points >= 0) & (points <= largest * (1 + 1e-9))).all(axis=1)]


@pytest.mark.parametrize(
    "settings",
    [
        {"receivers": 1},
        {"receivers": {"min": 1, "max": 4}, "rate_per_receiver": True, "group_max_power_dbm": 20},
        {"cu_min_sinr_db": None},
    ],
)
def test_corner_search_finds_the_best_vertex(settings):
    batch = draw(Scenario(channels=1, groups=2, **settings), range(80))
    allocation = Corners().set_powers(batch, all_on(batch))
    outcome = score(batch, allocation)
    assert 20 < allocation.on.all(axis=1).sum() < 80
    for b in range(len(batch)):
        best = best_rate_bps(batch[b], vertices(batch[b]))
        assert allocation.on[b].all() == (best is not None)
        if best is not None:
            assert outcome.sum_rate_bps[b] == pytest.approx(best, rel=1e-6)


def test_lemma_5_fails_by_the_gap_that_is_reported():
    batch = draw(Scenario(groups=10, max_groups_per_channel=2), range(6))
    allocation = CornerSearch()(batch)
    rate_bps, face = score(batch, allocation).rate_bps, np.array(list(itertools.product(GRID, GRID)))
    grid, losses = np.vstack([np.insert(face, axis, 1, axis=1) for axis in range(3)]), []
    for b, k in np.ndindex(6, 5):
        if len(pair := np.flatnonzero(allocation.channel[b] == k)) == 2:
            gains = batch.gains[b, k][np.ix_([0, *(1 + pair)], [0, *(1 + 3 * g + r for g in pair for r in range(3))])]
            best = best_rate_bps(Instance(gains[None, None], batch.receivers[:1, pair], batch.limits), grid)
            losses.append(max(0, 1 - rate_bps[b, [k, *(5 + pair)]].sum() / best))
    (row,) = corner_gap(range(6))
    assert max(losses) > 0.01
    assert (row.mean_loss, row.largest_loss) == (f"{np.mean(losses):.2%}", f"{max(losses):.1%}")


@pytest.mark.parametrize(
    ("rows", "printed"),
    [
        pytest.param(
            [[5.2e-6, 4.5e-6, 5e-6], [2.8e-7, 2.9e-5, 3.2e-7], [3.22e-6, 3e-7, 2.9e-5]],
            [(1, 0.4809, 0.4965), (1, 0.1754, 0.5230), (1, 0.4821, 0.5332)],
            id="region 1",
        ),
        pytest.param([[1, 1, 4.2e-6], [1, 1, 2.9e-7], [1, 1, 4.2e-5]], [(1, 1, 0.3207)], id="region 4"),
        pytest.param([[1, 3.5e-7, 1], [1, 2.5e-5, 1], [1, 5.3e-7, 1]], [(1, 0.1056, 1)], id="region 5"),
        pytest.param([[3.8e-5, 1, 1], [4.7e-7, 1, 1], [5.6e-6, 1, 1]], [(0.4792, 1, 1)], id="region 6, corrected"),
    ],
)
def test_appendix_h(rows, printed):
    """The example has other gains in each region; those that it does not give are 1 here."""
    instance = one_channel(rows, noise_w=0.0, threshold=3.0)
    problem = problem_of(instance)
    points = corner_points(sinr_planes(channel_of(problem, 0, 0), np.arange(2)), (1.0, 1.0, 1.0))
    for point in printed:
        assert (np.abs(points - point) < 1e-4).all(axis=1).any()


def stim_cases(literal):
    """Per instance with groups on: their powers, their caps from eq. (17), and the least powers that meet QoS."""
    batch = draw(Scenario(channels=1, groups=4, receivers=1), range(300))
    allocation, limits = Stim(literal=literal).set_powers(batch, all_on(batch)), batch.limits
    assert (allocation.cu_power_w == limits.cu_max_power_w).all()
    for b in np.flatnonzero(allocation.on.any(axis=1)):
        on = np.flatnonzero(allocation.on[b])
        between = batch.group_to_rx[b, 0, :, :, 0][np.ix_(on, on)].T
        own = np.diag(np.diag(between))
        system = own / limits.group_min_sinr - (between - own)
        floor_w = limits.noise_w + limits.cu_max_power_w * batch.cu_to_rx[b, 0, on, 0]
        budget_w = limits.cu_max_power_w * batch.cu_to_bs[b, 0] / limits.cu_min_sinr - limits.noise_w
        cap_w = np.minimum(limits.group_max_power_w, budget_w / batch.group_to_bs[b, 0, on] / len(on))
        caps_do = (system @ cap_w >= floor_w).all()
        yield allocation.group_power_w[b, on], cap_w, np.linalg.solve(system, floor_w), caps_do


def test_the_literal_tracker_ends_at_the_linear_solve():
    cases = list(stim_cases(literal=True))
    assert sum(len(power_w) >= 3 for power_w, *_ in cases) > 50
    for power_w, cap_w, least_w, _ in cases:
        assert power_w == pytest.approx(least_w, rel=1e-5, abs=0)
        assert (power_w <= cap_w).all()


def test_stim_keeps_the_caps_or_scales_the_linear_solve_up_to_one():
    cases = list(stim_cases(literal=False))
    assert 20 < sum(caps_do for *_, caps_do in cases) < len(cases) - 20
    for power_w, cap_w, least_w, caps_do in cases:
        assert power_w == pytest.approx(cap_w if caps_do else least_w * (cap_w / least_w).min(), rel=1e-5, abs=0)


def test_stim_drops_the_group_with_the_lowest_sinr():
    instance = one_channel([[1e6, 0, 0], [1, 100, 90], [1, 90, 200]], threshold=3.0)
    assert Stim().set_powers(instance, all_on(instance)).channel.tolist() == [[-1, 0]]


def test_the_corrected_bound_holds_at_any_powers_and_is_tight_at_full_power():
    batch, rng = draw(Scenario(groups=8), range(200)), np.random.default_rng(0)
    channel, cu_w = rng.integers(-1, 5, (200, 8)), rng.random((200, 5))
    bound = cu_rate_bound_bps(batch, channel, cu_w)
    assert (score(batch, Allocation(channel, rng.random((200, 8)), cu_w)).rate_bps[:, :5] > bound).all()
    loudest = score(batch, Allocation(channel, np.ones((200, 8)), cu_w))
    assert bound == pytest.approx(1e6 * np.log2(loudest.sinr[:, :5]))


def test_proposition_1_as_printed_is_no_bound():
    instance = one_channel([[8, 0, 0], [1, 1, 0], [1, 0, 1]], noise_w=1e-12)
    allocation = Allocation(all_on(instance), np.ones((1, 2)), np.ones((1, 1)))
    printed = np.log2(instance.cu_to_bs).sum() - np.log2(instance.group_to_bs).sum()
    corrected = cu_rate_bound_bps(instance, allocation.channel, allocation.cu_power_w)[0, 0]
    assert (corrected, score(instance, allocation).rate_bps[0, 0], printed) == pytest.approx((2, np.log2(5), 3))
