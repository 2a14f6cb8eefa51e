"""Drops on a site with positions over time."""

import copy
from collections import Counter

import gymnasium
import numpy as np
import pytest
from scipy import stats

from d2d_gym import InputError, Scenario, draw
from d2d_gym.radio.simulator import Simulator
from d2d_gym.radio.sites.site import Site
from d2d_gym.radio.sites.site_file import write_site
from d2d_gym.radio.sites.tracks import Tracks
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID

CARS, STAY_S = 30, 12
STATION_M = np.array([500_100.0, 5_000_020.0])
SMALL = {"channels": 2, "groups": 3, "receivers": 2, "episode_blocks": 8}
MOVING = {"mobility": True, "block_s": 0.25}
TWO_CELLS = {"base_stations": [[500_020, 5_000_020], [500_110, 5_000_020]], "channels": 1, "groups": 2}


def where_m(car, time_s):
    """From the base station. Car n sets off at n s, in a lane of its own, and doubles its speed after 6 s."""
    age_s = time_s - car
    return [12 * age_s + 12 * max(age_s - 6, 0) - 100, car / 10 - 20]


def write(path, speed=1):
    times_s = np.add.outer(np.arange(CARS), np.arange(STAY_S + 1.0))
    points_m = [STATION_M + where_m(car, car + speed * (t - car)) for car in range(CARS) for t in times_s[car]]
    tracks = Tracks(np.full(CARS, STAY_S + 1), times_s.ravel(), np.array(points_m), STATION_M)
    write_site(path, Site(tuple(map(str, range(CARS))), tracks=tracks))
    return path


@pytest.fixture
def site(tmp_path):
    return write(tmp_path / "road.npz")


def dropped(seeds, **settings):
    simulator = Simulator(settings_for(DEFAULT_ID, SMALL | settings), len(seeds))
    simulator.reset(np.arange(len(seeds)), seeds)
    return simulator


def advance(simulator):
    simulator.advance(np.arange(simulator.count), simulator.idle())


def users_m(simulator):
    cus_m, transmitters_m, receivers_m = simulator.positions
    return np.hstack([cus_m, transmitters_m, receivers_m.reshape(len(cus_m), -1, 2)])


@pytest.mark.parametrize("cells", [{}, TWO_CELLS], ids=["one cell", "two cells"])
@pytest.mark.parametrize("moves", [{}, MOVING | {"delay_blocks": 2, "history": 3}], ids=["standing", "moving"])
def test_users_are_cars_that_are_there_and_each_gain_follows_from_where_they_are(site, cells, moves):
    simulator = dropped(range(20), site=site, fading="none", shadowing_db=0, **cells | moves)
    cars = np.round(10 * (users_m(simulator)[..., 1] + 20)).astype(int)
    start_s, senders = simulator.layout.time_s.copy(), simulator.layout.mean.shape[2]
    assert set(start_s % 1) == {0.5 if moves else 0}
    for own in cars.reshape(20, simulator.cells, -1):
        assert len(set(own[:, :senders].ravel())) == own[:, :senders].size
        assert not set(own[:, :senders].ravel()) & set(own[:, senders:].ravel())
    for block in range(SMALL["episode_blocks"] + 1):
        for cell, time_s in enumerate(start_s + 0.25 * block * bool(moves)):
            assert all(car <= time_s <= car + STAY_S for car in cars[cell])
            wanted_m = np.array([where_m(car, time_s) for car in cars[cell]])
            np.testing.assert_allclose(users_m(simulator)[cell], wanted_m, atol=1e-4)
            station_m = cells["base_stations"][cell % 2] - STATION_M if cells else 0
            loss_db = 15.3 + 36 * np.log10(np.linalg.norm(wanted_m[0] - station_m))
            assert -10 * np.log10(simulator.actual.gains[cell, 0, 0, 0]) == pytest.approx(loss_db, abs=1e-3)
        advance(simulator)


@pytest.mark.parametrize(("moves", "last_s"), [({}, 35), (MOVING, 33)])
def test_the_time_is_uniform_over_those_with_enough_cars(site, moves, last_s):
    """The seventh car sets off at 6 s, and the seventh from the last leaves at 35 s. An episode takes 2 s."""
    counts = Counter(dropped(range(900), site=site, **moves).layout.time_s)
    assert sorted(counts) == list(range(6, last_s + 1))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_a_receiver_is_the_nearest_car_that_does_not_send(site):
    simulator = dropped(range(50), site=site, groups=1, receivers=1, group_spread_m=0)
    for (*cus, sender, receiver), time_s in zip(simulator.layout.user_tracks, simulator.layout.time_s, strict=True):
        free = [car for car in range(CARS) if car <= time_s <= car + STAY_S and car not in (*cus, sender)]
        apart_m = {car: np.hypot(*np.subtract(where_m(car, time_s), where_m(sender, time_s))) for car in free}
        assert apart_m[receiver] == pytest.approx(min(apart_m.values()))


def test_shadowing_changes_with_the_way_that_a_links_ends_go(site, tmp_path):
    parked = dropped(range(5), site=write(tmp_path / "parked.npz", speed=0), **MOVING)
    before = parked.layout.mean.copy()
    advance(parked)
    np.testing.assert_array_equal(parked.layout.mean, before)
    moving = dropped(range(5), site=site, **MOVING | TWO_CELLS)
    before_m = users_m(moving)
    advance(moving)
    moved_m = np.linalg.norm(users_m(moving) - before_m, axis=-1)
    travel_m = moving.layout.travel_m(np.arange(10), 0.25)
    for cell, sender, other, slot in np.ndindex(10, 3, 2, 5):
        wanted_m = moved_m[cell, sender] + (slot and moved_m[cell // 2 * 2 + other, 2 + slot])
        assert travel_m[cell, 0, sender, other, slot] == pytest.approx(wanted_m, abs=1e-4)


def test_fading_has_the_cars_mean_speed_unless_one_is_given(site):
    assert dropped([0], site=site, **MOVING).settings.speed_mps == 18
    assert dropped([0], site=site, speed_mps=3, **MOVING).settings.speed_mps == 3


def test_a_drop_is_the_same_in_any_batch_with_any_history_and_in_a_copy(site):
    alone, among = dropped([7], site=site, **MOVING), dropped([1, 7, 3], site=site, history=8, **MOVING)
    among = copy.deepcopy(among)
    for _ in range(3):
        np.testing.assert_array_equal(alone.actual.gains[0], among.actual.gains[1])
        advance(alone)
        advance(among)


@pytest.mark.parametrize("mobility", [False, True])
@pytest.mark.parametrize(
    ("env_id", "size"), [("D2DPlatoon-v0", {"groups": 4}), ("D2DUrbanV2X-v0", {}), ("D2DMulticastTraffic-v0", SMALL)]
)
def test_other_ids_play_an_episode_on_it(site, env_id, size, mobility):
    env = gymnasium.make(env_id, site=site, mobility=mobility, **size)
    env.reset(seed=0)
    before_m, ended = users_m(env.unwrapped.task.source), False
    while not ended:
        observation, reward, *ends, _ = env.step(env.action_space.sample())
        assert observation in env.observation_space and np.isfinite(reward)
        ended = any(ends)
    assert (users_m(env.unwrapped.task.source) != before_m).any() == mobility


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": 10}, "are 14 nodes, but the site has at most 13 at once; lower groups"),
        ({"mobility": True, "block_s": 1}, "at most 5 at once that stay for an episode of 8 s"),
        ({"cells": 7}, "base_stations must list pairs of x and y"),
        ({"base_stations": ["1", "2"]}, "base_stations must list pairs of x and y"),
        (TWO_CELLS | {"base_stations": [[500_020, 5_000_020], [0, 0]]}, "base station 1 is the strongest for only 0"),
        ({"cell_radius_m": 100}, "no effect on the nodes of a site"),
        ({"mobility": lambda positions, step_s: positions}, "site cannot go with mobility, as a function"),
    ],
)
def test_what_the_site_cannot_give_is_refused(site, settings, message):
    with pytest.raises(InputError, match=message):
        dropped([0], site=site, **settings)


def test_a_plain_scenario_draws_the_first_block_of_an_environment(site):
    drawn = draw(Scenario(site=site, **SMALL), [4])
    np.testing.assert_allclose(drawn.gains, dropped([4], site=site).actual.gains)
