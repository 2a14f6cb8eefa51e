"""Users who walk among cells or are moved by a user's function, and where each face says that they are."""

import logging
import sys

import gymnasium
import numpy as np
import pytest
from parts.combined import CELLS, CHANNELS, GROUPS, ID, RECEIVERS, TINY, Game, true_gains

from d2d_agents import make_vec_env
from d2d_gym import InputError, Positions, parallel_env

PATH_LOSS_ONLY = TINY | {"fading": "none", "shadowing_db": 0}
EAST_MPS = np.array([20, 0])


def drive_east(positions, step_s):
    return Positions(*(points_m + EAST_MPS * step_s for points_m in positions))


def gains_at(positions, stations_m, shifts_m=((0, 0),)):
    """The paper's path loss between all nodes, each at its nearest shift, in the shape of `true_gains`."""
    cells = len(stations_m)
    cus_m, transmitters_m, receivers_m = (np.reshape(points_m, (cells, -1, 2)) for points_m in positions)
    gains = np.zeros((cells, CHANNELS, 1 + GROUPS, cells, 1 + GROUPS * RECEIVERS))
    for m, k, j, n, r in np.ndindex(gains.shape):
        sender_m = transmitters_m[m, j - 1] if j else cus_m[m, k]
        listener_m = receivers_m[n, r - 1] if r else stations_m[n]
        distance_m = np.linalg.norm(sender_m - listener_m + np.array(shifts_m), axis=1).min()
        gains[m, k, j, n, r] = 10 ** (-(15.3 + 36 * np.log10(max(distance_m, 1))) / 10)
    return gains


def play(game, blocks):
    rng = np.random.default_rng(0)
    for _ in range(blocks):
        game.step(game.random_action(rng))


@pytest.mark.parametrize("mobility", [True, drive_east])
@pytest.mark.parametrize("cells", [{}, CELLS])
def test_gains_follow_the_distances(cells, mobility):
    game = Game(PATH_LOSS_ONLY | cells | {"mobility": mobility, "speed_mps": 20, "block_s": 1, "delay_blocks": 1})
    game.reset(seed=0)
    first = game.env.unwrapped.positions
    play(game, 3)
    now = game.env.unwrapped.positions
    np.testing.assert_allclose(true_gains(game.task), gains_at(now, cells.get("base_stations", [(0, 0)])), rtol=1e-3)
    assert np.median(np.linalg.norm(now.transmitters_m - first.transmitters_m, axis=-1)) == pytest.approx(60, abs=0.01)


def test_gains_follow_the_distances_that_wrap_around():
    game = Game(PATH_LOSS_ONLY | {"cells": 7, "mobility": True, "speed_mps": 100, "block_s": 1})
    game.reset(seed=0)
    play(game, 3)
    # The next cluster of seven is two steps east and one north-east, and a step between hexagons is √3 radii.
    turns = np.exp(1j * np.pi / 3 * np.arange(6))
    shifts = np.append(0, 3**0.5 * 500 * (2 + turns[1]) * turns)
    stations_m, shifts_m = game.task.source.layout.stations_m, np.column_stack([shifts.real, shifts.imag])
    expected = gains_at(game.env.unwrapped.positions, stations_m, shifts_m)
    np.testing.assert_allclose(true_gains(game.task), expected, rtol=1e-3)


@pytest.mark.parametrize("cells", [CELLS, {"cells": 7}])
def test_walkers_stay_near_a_base_station_and_groups_stay_together(cells):
    game = Game(TINY | cells | {"mobility": True, "speed_mps": 50, "block_s": 1, "min_distance_m": 100})
    game.reset(seed=0)
    first, stations_m, ranges_m = game.env.unwrapped.positions, game.task.source.layout.stations_m, []
    for _ in range(60):
        play(game, 1)
        now = game.env.unwrapped.positions
        senders_m = np.hstack([now.cus_m, now.transmitters_m]).reshape(-1, 1, 2)
        ranges_m.append(np.linalg.norm(senders_m - stations_m, axis=-1).min(axis=1))
    assert 99.99 < np.min(ranges_m) < 150 and 450 < np.max(ranges_m) < 500.01
    offsets_m = (each.receivers_m - each.transmitters_m[:, :, None] for each in (first, now))
    np.testing.assert_allclose(*offsets_m, atol=0.01)


@pytest.mark.parametrize("cells", [{}, CELLS])
def test_a_history_is_where_the_function_says_that_the_users_were(cells):
    settings = PATH_LOSS_ONLY | cells | {"mobility": drive_east, "block_s": 1, "delay_blocks": 1, "history": 3}
    game = Game(settings)
    game.reset(seed=0)
    now, own = game.env.unwrapped.positions, game.task.source.own
    for age, shown in enumerate([own.gains, *own.past_gains.swapaxes(0, 1)], 1):
        gains = gains_at(drive_east(now, -age), cells.get("base_stations", [(0, 0)]))
        np.testing.assert_allclose(shown, [gains[n, :, :, n] for n in range(len(gains))], rtol=1e-3)
    without_history = Game(settings | {"history": 1})
    without_history.reset(seed=0)
    np.testing.assert_equal(without_history.env.unwrapped.positions, now)


def test_the_function_may_be_named_and_may_return_a_dict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_road.py").write_text(
        "def north(positions, step_s):\n"
        "    return {key: points + [0, 100 * step_s] for key, points in positions._asdict().items()}\n"
        "def stand(positions):\n"
        "    return positions\n"
    )
    game = Game(TINY | {"mobility": "my_road:north"})
    game.reset(seed=0)
    first = game.env.unwrapped.positions
    play(game, 2)
    np.testing.assert_allclose(
        game.env.unwrapped.positions.receivers_m, first.receivers_m + np.array([0, 2]), atol=1e-3
    )
    with pytest.raises(InputError, match=r"my_road:stand must be a function of \(positions, step_s\)"):
        Game({"mobility": "my_road:stand"})
    del sys.modules["my_road"]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda positions: None, "must be a Positions"),
        (lambda positions: positions._replace(cus_m=positions.cus_m[:1]), r"cus_m has shape \(1, 2\)"),
        (lambda positions: positions._replace(receivers_m=positions.receivers_m * np.nan), "receivers_m holds NaN"),
    ],
)
def test_a_wrong_result_is_refused_by_name(result, message):
    game = Game(TINY | CELLS | {"mobility": lambda positions, step_s: result(positions)})
    game.reset(seed=0)
    with pytest.raises(InputError, match=f"the result of mobility.*{message}"):
        play(game, 1)


def on_a_road(rng, scenario):
    east_m = rng.uniform(20, 400, (CHANNELS + GROUPS, 1)) * [1, 0]
    return Positions(east_m[:CHANNELS], east_m[CHANNELS:], east_m[CHANNELS:, None] + [[5, 0], [10, 0]])


@pytest.mark.parametrize(
    ("settings", "warns"),
    [({"mobility": True}, True), ({"mobility": True, "speed_mps": 0}, False), ({"mobility": drive_east}, False)],
)
def test_there_is_a_warning_exactly_when_placed_users_leave_their_road(settings, warns, caplog):
    with caplog.at_level(logging.WARNING):
        game = Game(TINY | {"placement": on_a_road} | settings)
    game.reset(seed=0)
    play(game, 2)
    assert ("make mobility a function" in caplog.text) == warns
    assert game.env.unwrapped.positions.transmitters_m[:, 1].any() == warns


@pytest.mark.parametrize(("cells", "axis"), [({}, ()), (CELLS, (2,)), ({"cells": 1}, (1,))])
def test_every_face_gives_the_same_positions_as_a_read_only_copy(cells, axis):
    settings = TINY | cells | {"mobility": True}
    single, agents = gymnasium.make(ID, **settings), parallel_env(env_id=ID, agents="groups", **settings)
    vector, for_sb3 = gymnasium.make_vec(ID, 2, **settings), make_vec_env(ID, 2, seed=7, agents="groups", **settings)
    single.reset(seed=8)
    agents.reset(seed=8)
    vector.reset(seed=7)
    for_sb3.reset()
    expected = single.unwrapped.positions
    shapes = (CHANNELS, 2), (GROUPS, 2), (GROUPS, RECEIVERS, 2)
    assert [points_m.shape for points_m in expected] == [axis + shape for shape in shapes]
    np.testing.assert_equal(agents.unwrapped.positions, expected)
    np.testing.assert_equal(Positions(*(points_m[1] for points_m in vector.unwrapped.positions)), expected)
    np.testing.assert_equal(for_sb3.get_attr("positions")[-1], expected)
    with pytest.raises(ValueError, match="read-only"):
        expected.cus_m[:] = 0
    single.step(single.action_space.sample())
    assert not np.array_equal(single.unwrapped.positions.cus_m, expected.cus_m)


def test_given_instances_have_no_positions():
    drawn = gymnasium.make(ID, **TINY)
    drawn.reset(seed=0)
    assert gymnasium.make(ID, instances=drawn.unwrapped.instance).unwrapped.positions is None
