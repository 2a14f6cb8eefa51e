"""The presets for vehicles, against TR 37.885's values as ns-3 has them, and against sums worked by hand."""

import gymnasium
import numpy as np
import pytest
from scipy.stats import norm

from d2d_gym import InputError, Positions, Scenario, draw


def losses_db(preset, offset_m, drops=1, **settings):
    """Over the drops: from a CU to the base station, and from a transmitter to a receiver at this offset."""
    spot = Positions(np.array([[300, 400]]), np.array([[0, 0]]), np.array([[offset_m]]))
    sizes = {"channels": 1, "groups": 1, "receivers": 1}
    scenario = Scenario(**sizes, path_loss=preset, fading="none", placement=lambda *_: spot, **settings)
    instance = draw(scenario, range(drops))
    return -10 * np.log10(instance.cu_to_bs.ravel()), -10 * np.log10(instance.own.ravel())


def loss_db(preset, offset_m, **settings):
    return losses_db(preset, offset_m, shadowing_db=0, **settings)[1][0]


@pytest.mark.parametrize(
    ("distance_m", "open_db", "hidden_db"),
    [(10, 66.3794, 80.0605), (100, 86.3794, 110.0605), (1000, 106.3794, 140.0605)],
)
def test_tr_37885_gives_the_published_values(distance_m, open_db, hidden_db):
    assert loss_db("v2v-highway-los", (distance_m, 0), carrier_ghz=5) == pytest.approx(open_db, abs=1e-3)
    corner_m = 0.6 * distance_m, 0.8 * distance_m
    assert loss_db("v2v-urban", corner_m, carrier_ghz=5, street_width_m=5) == pytest.approx(hidden_db, abs=1e-3)


@pytest.mark.parametrize(
    ("preset", "distance_m", "open_db", "los_share", "blockage_db"),
    [
        ("v2v-highway", 5, 61.7964, 1, 5),
        ("v2v-highway", 100, 87.8170, 0.8403, 5),
        ("v2v-highway", 775, 105.6031, 0.24, 7.3395),
        ("v2v-urban", 100, 86.1995, 0.3358, 5),
    ],
)
def test_vehicles_block_the_line_of_sight_as_often_and_as_much_as_stated(
    preset, distance_m, open_db, los_share, blockage_db
):
    extra_db = losses_db(preset, (distance_m, 0), 6000, shadowing_db=0)[1] - open_db
    z = blockage_db / 4
    assert extra_db.min() == pytest.approx(0, abs=1e-3)
    assert (extra_db > 1e-3).mean() == pytest.approx((1 - los_share) * norm.cdf(z), abs=0.02)
    assert extra_db.mean() == pytest.approx((1 - los_share) * 4 * (z * norm.cdf(z) + norm.pdf(z)), abs=0.15)


@pytest.mark.parametrize(
    ("offset_m", "settings", "expected_db"),
    [
        ((1, 0), {}, 43.872),  # 22.7 log 3 + 41 - 7.959
        ((0, 6), {}, 50.705),
        ((100, 0), {}, 82.283),  # 80 + 9.45 - 6.093 - 1.074
        ((100, 0), {"effective_height_m": 0.5}, 98.791),  # 16.5 dB more
        ((6.9, 100), {}, 82.324),
        ((100, 10), {}, 80.289),  # L(10) = 42.283 and n = 2.56, so 42.283 + 20 - 32 + 51.2 - 1.194
        ((10, 500), {}, 87.750),  # n is at its least: 42.283 + 20 - 23 + 49.661 - 1.194
    ],
)
def test_the_manhattan_model_worked_by_hand(offset_m, settings, expected_db):
    assert loss_db("v2v-manhattan", offset_m, **settings) == pytest.approx(expected_db, abs=2e-3)


def test_the_uplink_is_in_three_dimensions_and_antennas_count_at_both_ends():
    antennas = {"antenna_gain_dbi": 3, "bs_antenna_gain_dbi": 8}
    uplink_db, direct_db = losses_db("v2v-highway-los", (100, 0), shadowing_db=0, **antennas)
    assert uplink_db[0] == pytest.approx(116.7993 - 11, abs=1e-3)  # 500.55 m
    assert direct_db[0] == pytest.approx(87.8170 - 6, abs=1e-3)


@pytest.mark.parametrize(
    ("preset", "offset_m", "spread_db"),
    [("v2v-highway-los", (50, 0), 3), ("v2v-urban", (50, 50), 4), ("v2v-manhattan", (50, 50), 3)],
)
def test_shadowing_has_its_spread(preset, offset_m, spread_db):
    uplink_db, direct_db = losses_db(preset, offset_m, 3000)
    assert (uplink_db.std(), direct_db.std()) == pytest.approx((8, spread_db), rel=0.05)


def test_a_blocked_link_stays_as_blocked_while_it_moves():
    quiet = {"path_loss": "v2v-highway", "fading": "none", "shadowing_db": 0, "mobility": True, "speed_mps": 0}
    env = gymnasium.make("D2DPlatoon-v0", **quiet)
    env.reset(seed=0)
    before = env.unwrapped.instance.gains
    env.step(env.action_space.sample())
    assert env.unwrapped.instance.gains == pytest.approx(before, rel=1e-6, abs=0)


def test_the_highway_preset_plays_among_cells_and_the_street_presets_do_not():
    small = {"groups": 2, "channels": 2}
    env = gymnasium.make("D2DMulticastMultiCell-v0", path_loss="v2v-highway", mobility=True, **small)
    env.reset(seed=0)
    assert np.isfinite(env.step(env.action_space.sample())[1])
    with pytest.raises(InputError, match="streets"):
        gymnasium.make("D2DMulticastMultiCell-v0", path_loss="v2v-urban", **small)


@pytest.mark.parametrize("setting", [{"street_width_m": 20}, {"effective_height_m": 0.5}])
def test_a_setting_of_another_preset_is_refused(setting):
    with pytest.raises(InputError, match="applies to path_loss"):
        Scenario(path_loss="v2v-highway", **setting)
