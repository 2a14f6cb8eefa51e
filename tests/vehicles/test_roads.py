"""Where vehicles stand on the highway and the urban grid, how they drive, and which gains they share."""

import gymnasium
import numpy as np
import pytest

from d2d_gym import InputError, Scenario, draw

PLATOONS, URBAN = "D2DPlatoon-v0", "D2DUrbanV2X-v0"
CORNER_M = np.array([375, 649.5])
NORTHBOUND_M = [0.875, 2.625, 125.875, 127.625, 250.875, 252.625]
SOUTHBOUND_M = [122.375, 124.125, 247.375, 249.125, 372.375, 374.125]
WESTBOUND_M = [0.875, 2.625, 217.375, 219.125, 433.875, 435.625]
EASTBOUND_M = [213.875, 215.625, 430.375, 432.125, 646.875, 648.625]


def started(env_id, count, **settings):
    env = gymnasium.make_vec(env_id, count, **settings)
    env.reset(seed=0)
    return env


def idle_step(env):
    env.step(np.zeros(env.action_space.shape, int))


def gains_db(env):
    return 10 * np.log10(env.unwrapped.task.source.actual.gains.astype(float))


def is_among(values, lanes_m):
    return np.abs(values[..., None] - lanes_m).min(axis=-1) < 1e-3


def test_followers_trail_their_leader_in_its_lane():
    cus_m, leaders_m, followers_m = started(PLATOONS, 200).unwrapped.positions
    senders_m = np.hstack([cus_m, leaders_m])
    lanes_m, counts = np.unique(senders_m[..., 1], return_counts=True)
    assert lanes_m.tolist() == [37, 41, 45, 49, 53, 57]
    assert counts / counts.sum() == pytest.approx(1 / 6, abs=0.02)
    assert np.percentile(senders_m[..., 0], [0, 25, 50, 100]) == pytest.approx([-500, -250, 0, 500], abs=25)
    assert (followers_m[..., 1] == leaders_m[..., 1:]).all()
    column_m = np.concatenate([leaders_m[..., :1], followers_m[..., 0]], axis=-1)
    gaps_m = -np.diff(column_m) * np.where(leaders_m[..., 1:] < 47, 1, -1)
    assert (gaps_m.min(), gaps_m.mean(), gaps_m.max()) == pytest.approx((10, 17.5, 25), abs=0.15)


def test_platoons_drive_along_their_lanes():
    env = started(PLATOONS, 3, mobility=True, block_s=0.1)
    before = env.unwrapped.positions
    idle_step(env)
    for old_m, new_m in zip(before, env.unwrapped.positions, strict=True):
        assert (new_m - old_m)[..., 0] == pytest.approx(np.where(old_m[..., 1] < 47, 3, -3), abs=1e-3)
        assert (new_m[..., 1] == old_m[..., 1]).all()


def test_four_vehicles_share_a_lane_number_and_each_sends_to_the_nearest():
    cus_m, transmitters_m, receivers_m = started(URBAN, 100, vehicles=8).unwrapped.positions
    assert (cus_m == transmitters_m).all()
    numbers = set()
    for north, south, west, east in (transmitters_m + CORNER_M).reshape(-1, 4, 2):
        lane = np.abs(np.array(NORTHBOUND_M) - north[0]).argmin()
        lanes_m = NORTHBOUND_M[lane], SOUTHBOUND_M[lane], WESTBOUND_M[lane], EASTBOUND_M[lane]
        assert (north[0], south[0], west[1], east[1]) == pytest.approx(lanes_m, abs=1e-3)
        numbers.add(lane)
    assert numbers == set(range(6))
    for vehicles_m, listeners_m in zip(transmitters_m, receivers_m, strict=True):
        for vehicle_m, (listener_m,) in zip(vehicles_m, listeners_m, strict=True):
            assert (listener_m == sorted(vehicles_m, key=lambda other_m: np.hypot(*(other_m - vehicle_m)))[1]).all()


def test_the_base_station_can_stand_in_the_centre():
    corner, centre = (started(URBAN, 2, grid_base_station=at).unwrapped.positions for at in ("corner", "centre"))
    assert centre.cus_m - corner.cus_m == pytest.approx(np.broadcast_to([187.5, 325], (2, 4, 2)), abs=1e-3)


def nearest_of(env):
    _, vehicles_m, receivers_m = env.unwrapped.positions
    return np.linalg.norm(receivers_m - vehicles_m[:, None], axis=-1).argmin(axis=-1)


@pytest.mark.parametrize("settings", [{}, {"mobility": True}, {"mobility": True, "estimation_error": 0.1}])
def test_both_links_of_a_vehicle_have_its_gains_and_a_receiver_has_one_channel(settings):
    env = started(URBAN, 20, **settings)
    idle_step(env)
    source = env.unwrapped.task.source
    for instance in source.actual, source.known:
        for gains, nearest in zip(instance.gains, nearest_of(env), strict=True):
            for k in range(4):
                assert (gains[k, 0] == gains[k, 1 + k]).all()
                for j in range(4):
                    assert (gains[:, :, 1 + k] == gains[:, :, 1 + j]).all() == (nearest[k] == nearest[j])


@pytest.mark.parametrize("settings", [{}, {"mobility": True, "block_s": 0.1}])
def test_shadowing_is_the_same_both_ways_and_a_vehicle_hears_itself_through_50_db(settings):
    env = started(URBAN, 400, fading="none", **settings)
    nearest = nearest_of(env)
    idle_step(env)
    between_db = gains_db(env)[:, 0, 1:, 1:]
    drop, sender = np.indices(nearest.shape)
    is_mutual = nearest[drop, nearest] == sender
    assert (between_db[drop, sender, sender] == between_db[drop, nearest, nearest])[is_mutual].all()
    own_db = between_db[drop, nearest, sender]
    assert (own_db.mean(), own_db.std()) == pytest.approx((-50 + 6, 3), abs=0.3)


def test_shadowing_decorrelates_over_the_summed_travel():
    moving = {"fading": "none", "mobility": True, "block_s": 0.25}
    shadowed, plain = started(URBAN, 1500, **moving), started(URBAN, 1500, shadowing_db=0, **moving)
    blocks = []
    for _ in range(2):
        blocks.append((gains_db(shadowed) - gains_db(plain))[:, 0, 1:])
        idle_step(shadowed)
        idle_step(plain)
    to_base_station = np.corrcoef([block[:, :, 0].ravel() for block in blocks])[0, 1]
    to_receiver = np.corrcoef([np.einsum("bgg->bg", block[:, :, 1:]).ravel() for block in blocks])[0, 1]
    assert to_base_station == pytest.approx(np.exp(-3 / 50), abs=0.005)
    assert to_receiver == pytest.approx(np.exp(-6 / 10), abs=0.03)


def test_vehicles_keep_to_the_lanes_at_their_speed_and_turn_at_two_of_five_crossings():
    env = started(URBAN, 60, mobility=True, block_s=0.05, episode_blocks=700)
    track_m = []
    for _ in range(600):
        track_m.append(env.unwrapped.positions.cus_m + CORNER_M)
        idle_step(env)
    x_m, y_m = np.moveaxis(track_m, -1, 0)
    east_m, north_m = np.diff(x_m, axis=0), np.diff(y_m, axis=0)
    speed_mps = (np.abs(east_m) + np.abs(north_m)) / 0.05
    assert set(np.median(speed_mps, axis=0).round(1).ravel()) == {10, 11, 12, 13, 14}
    assert (np.ptp(speed_mps[1:], axis=0) < 0.01).all()
    for across_m, along_m, place_m, rising_m, falling_m in (
        (east_m, north_m, x_m, NORTHBOUND_M, SOUTHBOUND_M),
        (north_m, east_m, y_m, EASTBOUND_M, WESTBOUND_M),
    ):
        assert is_among(place_m[1:][(across_m == 0) & (along_m > 0)], rising_m).all()
        assert is_among(place_m[1:][(across_m == 0) & (along_m < 0)], falling_m).all()
    inner_m = np.array(WESTBOUND_M[2:] + EASTBOUND_M[:4])
    was_northbound = (east_m[:-1] == 0) & (north_m[:-1] > 0)
    reaches = was_northbound & ((y_m[1:-1, ..., None] < inner_m - 1e-3) & (inner_m < y_m[2:, ..., None] + 1e-3)).any(-1)
    assert reaches.sum() > 100
    assert (east_m[1:][reaches] != 0).mean() == pytest.approx(0.4, abs=0.1)


def test_a_long_step_takes_many_turns_and_stays_in_the_area():
    env = started(URBAN, 50, mobility=True, block_s=20)
    for _ in range(10):
        idle_step(env)
        x_m, y_m = np.moveaxis(env.unwrapped.positions.cus_m + CORNER_M, -1, 0)
        assert (is_among(x_m, NORTHBOUND_M + SOUTHBOUND_M) | is_among(y_m, WESTBOUND_M + EASTBOUND_M)).all()
        assert 0 < x_m.min() < x_m.max() < 375
        assert 0 < y_m.min() < y_m.max() < 649


def test_a_drive_depends_on_its_seed_alone():
    moving = {"mobility": True, "block_s": 10}
    alone, batch, looking_back = (
        started(URBAN, count, **moving, **more) for count, more in ((1, {}), (5, {}), (1, {"history": 3}))
    )
    for _ in range(5):
        for env in alone, batch, looking_back:
            idle_step(env)
    assert (gains_db(alone)[0] == gains_db(batch)[0]).all()
    assert (gains_db(alone) == gains_db(looking_back)).all()


@pytest.mark.parametrize("env_id", ["D2DMulticast-v0", "D2DMulticastTraffic-v0", "D2DMulticastSequential-v0"])
@pytest.mark.parametrize("road", [{"road": "highway"}, {"road": "urban-grid", "vehicles": 4, "receivers": 1}])
def test_other_tasks_play_on_a_road(env_id, road):
    env = gymnasium.make(env_id, **road)
    env.reset(seed=0)
    assert np.isfinite(env.step(env.action_space.sample())[1])
    assert draw(Scenario(**road), [0]).size == env.unwrapped.instance.size


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        (URBAN, {"vehicles": 6}, "multiple of 4"),
        (URBAN, {"receivers": 2}, "receivers must be 1"),
        (URBAN, {"groups": 8}, "a group for each vehicle"),
        (URBAN, {"groups": 8, "vehicles": 4}, "vehicles is 4"),
        (URBAN, {"vehicles": 400}, "past the limit"),
        (PLATOONS, {"cell_radius_m": 900}, "no effect on a road"),
        (PLATOONS, {"grid_base_station": "centre"}, "urban-grid"),
        (PLATOONS, {"cells": 7}, "one base station"),
    ],
)
def test_what_a_road_cannot_have_is_refused(env_id, settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(env_id, **settings)
