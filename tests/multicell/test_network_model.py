import itertools
import math
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import plain_network_score
from scipy import stats

from d2d_gym import Allocation, InputError, Limits, Network, score
from d2d_gym.problem.network_form import network_forms
from d2d_gym.radio.base_stations import BaseStations
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

ID = "D2DMulticastMultiCell-v0"
THREE = [(0, 0), (600, 0), (200, 700)]
SETTINGS = [
    {},
    {"cells": 1, "rate_model": "cqi"},
    {"receivers": {"min": 1, "max": 3}, "rate_per_receiver": True, "path_loss": "uma", "fading": "rician"},
    {"base_stations": THREE, "shadowing_per_channel": True, "rx_noise_dbm": [-100, -90, -120], "fading": "none"},
    {"cu_weight": [2, 0.5], "group_max_sinr_db": 12, "group_max_power_dbm": [0, 10, 20], "path_loss": "umi"},
    {"site": "munich", "base_stations": ["mast", "street 40"], "path_loss": "paper"},
]


def source_of(count=1, seed=0, **settings):
    task = Task(settings_for(ID, settings), count)
    task.reset(task.rows, range(seed, seed + count))
    return task.source


def scrambled(network, seed):
    rng, cells = np.random.default_rng(seed), network.alone()
    channel = rng.integers(-1, network.size.channels, cells.receivers.shape)
    group_w = cells.limits.group_max_power_w * 10 ** rng.uniform(-4, 0, channel.shape) * (channel >= 0)
    return Allocation(channel, group_w, 10 ** rng.uniform(-3, 0, network.reference_power_w.shape))


def test_two_cells_worked_by_hand():
    # Transmitters and receivers of a cell are [CU, group] and [base station, receiver].
    gains = np.zeros((1, 2, 1, 2, 2, 2))
    gains[0, 0, 0] = [[[40, 1], [2, 1]], [[3, 30], [4, 5]]]
    gains[0, 1, 0] = [[[1, 2], [21, 1]], [[1, 1], [0, 80]]]
    network = Network(gains, np.ones((2, 1), int), Limits(1.0, 1.0, 1.0, 1.0, 4.0, 1.0), np.ones((2, 1)))
    outcome = score(network, Allocation(np.zeros((2, 1), int), np.ones((2, 1)), np.ones((2, 1))))
    np.testing.assert_allclose(outcome.sinr, [[40 / 6, 30 / 5], [21 / 7, 80 / 8]])
    np.testing.assert_allclose(outcome.qos_rate_bps, [math.log2(46 / 6) + math.log2(7), 0])
    assert outcome.violations.tolist() == [0, 1] and not outcome.unservable.any()


@given(settings=st.sampled_from(SETTINGS), seed=st.integers(0, 10**6))
def test_the_scorer_agrees_with_plain_loops(settings, seed):
    network = source_of(2, seed, channels=2, groups=3, **settings).network.copy()
    outcome, cells = score(network, allocation := scrambled(network, seed)), network.cells
    for n, plain in enumerate(plain_network_score(network, allocation, b=1)):
        for key, value in plain.items():
            np.testing.assert_allclose(getattr(outcome, key)[cells + n], value, rtol=1e-9)


@pytest.mark.parametrize("settings", SETTINGS)
def test_the_normalised_form_gives_the_same_sinrs_and_rates(settings):
    network = source_of(2, channels=2, groups=3, **settings).network.copy()
    form, cells = list(network_forms(network))[1], network.cells
    allocation = scrambled(network, 0)
    outcome, played, total = score(network, allocation), allocation[cells:], 0
    assert form.protected == cells
    for k in range(2):
        on = np.append(np.ones(cells, bool), played.channel.ravel() == k)
        share = on * np.append(played.cu_power_w[:, k], played.group_power_w) / form.max_power_w[k]
        sinr = share / np.maximum.reduceat(form.noise[k] + share @ form.cross[k], form.first[:-1])
        np.testing.assert_allclose(sinr[on], np.append(outcome.sinr[cells:, k], outcome.sinr[cells:, 2:])[on])
        np.testing.assert_allclose(form.threshold[k, :cells], network.limits.cu_min_sinr[cells:, k])
        total += 1e6 * form.weight[k] @ np.log2(1 + np.minimum(sinr, form.cap[k]))
    assert "rate_model" in settings or total == pytest.approx(outcome.sum_rate_bps[cells:].sum())


def test_without_coupling_and_with_equal_thresholds_each_cell_scores_as_the_single_cell_task():
    network = source_of().network.copy()
    apart = network.gains * np.eye(7)[:, None, None, :, None]
    network = replace(network, gains=apart, limits=network.limits._replace(cu_min_sinr=10**0.5))
    allocation = scrambled(network, 0)
    task = Task(settings_for("D2DMulticast-v0", {"instances": network.alone()}), 7)
    task.reset(task.rows, options={"instance": task.rows})
    task.play(allocation)
    np.testing.assert_equal(score(network, allocation)._asdict(), task.last.outcome._asdict())


@pytest.fixture(scope="module")
def many():
    """600 drops. The groups play no part in the reference state."""
    return source_of(600, groups=1, receivers=1)


def reference_sinr_db(source):
    return 10 * np.log10(score(source.network, source.network.reference_state()).sinr[:, :5])


def test_the_reference_state_has_the_percentiles_of_an_independent_model(many):
    assert np.percentile(reference_sinr_db(many), [5, 50, 95]) == pytest.approx([-8.9, 4.6, 16.4], abs=0.5)


def test_a_threshold_is_the_lower_of_5_db_and_3_db_below_the_reference_sinr(many):
    thresholds_db = 10 * np.log10(many.network.limits.cu_min_sinr)
    np.testing.assert_allclose(thresholds_db, np.minimum(5, reference_sinr_db(many) - 3), atol=1e-4)


def test_wrap_around_gives_every_cell_the_same_statistics(many):
    def spread_db(source):
        per_cell = reference_sinr_db(source).reshape(-1, 7, 5).mean(axis=2)
        return stats.f_oneway(*per_cell.T).pvalue, per_cell[:, 1:].mean() - per_cell[:, 0].mean()

    assert spread_db(many)[0] > 0.01
    assert spread_db(source_of(200, groups=1, receivers=1, wrap_around=False))[1] > 2


@pytest.mark.parametrize(("cells", "rings"), [(7, {1: 6}), (19, {1: 6, 3**0.5: 6, 2: 6})])
def test_every_base_station_has_the_same_rings_around_it_in_the_same_order(cells, rings):
    layout = BaseStations.hexagons(cells, 500, True)
    apart = layout.distances_m(layout.points_m, layout.points_m) / 866.0254
    assert sorted(apart[0, 1:]) == pytest.approx([ring for ring, count in rings.items() for _ in range(count)])
    np.testing.assert_allclose([np.roll(row, -n) for n, row in enumerate(apart)], np.tile(apart[0], (cells, 1)), 1e-5)
    np.testing.assert_allclose(layout.images_m[1] / 866.0254, {7: (2.5, 3**0.5 / 2), 19: (4, 3**0.5)}[cells], 1e-6)


def test_users_are_uniform_over_the_hexagons_or_the_discs():
    uniform = np.random.default_rng(0).random((4, 40_000), np.float32)
    hexagons = BaseStations.hexagons(7, 500, False)
    near_m = hexagons.distances_m(hexagons.uniform_points_m(uniform), hexagons.points_m).min(axis=1)
    assert (near_m**2).mean() == pytest.approx(5 / 12 * 500**2, rel=0.01) and near_m.max() <= 500
    discs = BaseStations.discs([(0, 0), (500, 0)], 500)
    in_both = (discs.distances_m(discs.uniform_points_m(uniform), discs.points_m) < 500).all(axis=1)
    lens = 2 * math.pi / 3 - math.sqrt(3) / 2
    assert in_both.mean() == pytest.approx(lens / (2 * math.pi - lens), abs=0.01)


@pytest.mark.parametrize("settings", [{"path_loss": "uma"}, {"cells": 19}, {"base_stations": THREE}, SETTINGS[-1]])
def test_every_user_is_in_the_cell_that_hears_it_best_and_a_cu_has_its_reference_power(settings):
    source = source_of(channels=2, groups=3, fading="none", **settings)
    to_stations = source.network.gains[0, ..., 0].astype(float)
    for n, k in itertools.product(range(source.cells), range(2)):
        assert (to_stations[n, k].argmax(axis=-1) == n).all()
        loss_db = -10 * math.log10(to_stations[n, k, 0, n])
        assert 10 * math.log10(1e3 * source.network.reference_power_w[n, k]) == pytest.approx(
            min(30, -70 + 0.8 * loss_db), abs=1e-4
        )
        shown = source.known.neighbours.to_base_stations[n, [k, 2, 3, 4]]
        np.testing.assert_allclose(shown, np.roll(to_stations[n, k], -n, axis=-1)[:, 1:], rtol=1e-6)


def test_mean_gains_follow_the_path_loss_to_the_nearest_image():
    source = source_of(channels=1, groups=2, receivers=1, fading="none", shadowing_db=0)
    shift = 500 * math.sqrt(3) * complex(2.5, math.sqrt(3) / 2)
    images = [0, *(shift * np.exp(1j * turn * math.pi / 3) for turn in range(6))]
    _, senders_m, receivers_m = source.positions
    for m, j, n, g in itertools.product(range(7), range(2), range(7), range(2)):
        gap = complex(*senders_m[m, j]) - complex(*receivers_m[n, g, 0])
        loss_db = 15.3 + 36 * math.log10(max(min(abs(gap + image) for image in images), 1))
        assert -10 * math.log10(source.network.gains[0, m, 0, 1 + j, n, 1 + g]) == pytest.approx(loss_db, abs=0.01)


def test_a_cell_knows_the_sinrs_that_it_gets_if_the_others_repeat_their_last_action():
    task = Task(settings_for(ID, {"groups": 4, "rx_noise_dbm": -105}), 2)
    task.reset(task.rows, [0, 1])
    first = task.source.network.reference_state()
    for last in first, scrambled(task.source.network, 0), scrambled(task.source.network, 1):
        if last is not first:
            task.play(last)
        np.testing.assert_allclose(score(task.source.known, last).sinr, score(task.source.network, last).sinr, 1e-6)
        assert np.array_equal(task.source.known.neighbours.last_channel, last.channel)


def test_on_a_site_a_node_has_one_role_and_one_channel_from_each_sender(command):
    rng = np.random.default_rng(0)
    rows = [f"n{i},{x:.0f},{y:.0f}" for i, (x, y) in enumerate([(0, 0), (90, 0), *rng.uniform(-20, 110, (20, 2))])]
    Path("nodes.csv").write_text("\n".join(["id,x,y", *rows]))
    command("import nodes.csv --node id --x x --y y -o site.npz")
    source = source_of(site="site.npz", base_stations=["n0", "n1"], channels=1, groups=4)
    senders_m, receivers_m = np.concatenate(source.positions[:2], axis=1), source.positions.receivers_m.reshape(-1, 2)
    senders, receivers = ([tuple(point) for point in part.reshape(-1, 2)] for part in (senders_m, receivers_m))
    assert len(set(senders)) == 10 and not set(senders) & {*receivers, (0, 0), (90, 0)} and len(set(receivers)) < 24
    heard = source.network.gains[0, :, 0, :, :, 1:].reshape(10, 24)
    for a, b in itertools.combinations(range(24), 2):
        assert np.array_equal(heard[:, a], heard[:, b]) == (receivers[a] == receivers[b])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": 3}, "must be 1, 7 or 19"),
        ({"cells": 19, "groups": 100}, "gains per network, past the limit"),
        ({"cells": 2, "base_stations": THREE}, "lists 3"),
        ({"base_stations": []}, "is empty"),
        ({"base_stations": ["a", "b"]}, "pairs of x and y"),
        ({"base_stations": [(0, 0, 30), (500, 0, 30)]}, "x and y, with no height"),
        ({"base_stations": [(0, 0), (0, 0)]}, "twice"),
        ({"site": "munich", "base_stations": ["mast", "street 1"], "groups": 50}, "is the strongest for only"),
        ({"site": "munich"}, "names of nodes, such as"),
        ({"site": "munich", "base_stations": ["mast", "stret 1"]}, "did you mean 'street 1'"),
        ({"site": "munich", "base_stations": ["mast", "mast"]}, "twice"),
        ({"site": "munich", "base_stations": [f"street {n}" for n in range(1, 8)]}, "need 185 nodes"),
        ({"instances": "cells.npz"}, "they are single cells"),
    ],
)
def test_mistakes_get_a_message(settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(ID, **settings).reset(seed=0)


def test_a_batch_past_the_limit_and_a_misshapen_network_are_refused():
    with pytest.raises(InputError, match="use at most 43 at a time"):
        gymnasium.make_vec(ID, 10**6, cells=19)
    network = source_of(groups=1).network
    for broken in replace(network, gains=network.gains[:, :3]), replace(network, reference_power_w=np.ones(5)):
        with pytest.raises(InputError, match="shape"):
            score(broken, network.reference_state())
