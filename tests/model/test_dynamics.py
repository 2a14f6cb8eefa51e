import numpy as np
import pytest
from ids import dynamic_settings
from oracle import plain_score
from scipy import stats
from scipy.special import j0

from d2d_gym import Allocation, InputError, Scenario, draw, score
from d2d_gym.radio.jakes import jakes_tones


def history(blocks, count=20, **settings):
    """The simulator, and its true and known gains in each block."""
    simulator, rows = dynamic_settings(**settings).source(count), np.arange(count)
    simulator.reset(rows, range(count))
    actual, known = [], []
    for _ in range(blocks):
        actual.append(simulator.actual.gains.astype(np.float64))
        known.append(simulator.known.gains.astype(np.float64))
        simulator.advance(rows, Allocation.cellular_only(simulator.actual))
    return simulator, np.array(actual), np.array(known)


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


FADING_ONLY = {"path_loss": lambda distance_m, _: 0 * distance_m, "shadowing_db": 0}


def test_fading_keeps_its_power_and_follows_the_bessel_correlation():
    _, actual, _ = history(4, **FADING_ONLY)
    rho = 0.90371  # J0(2π × 1.5 m/s × 2 GHz × 10 ms / c), from tables
    assert stats.kstest(actual[-1].ravel(), "expon").pvalue > 1e-3
    assert correlation(actual[0], actual[1]) == pytest.approx(rho**2, abs=0.01)
    assert correlation(actual[0], actual[3]) == pytest.approx(rho**6, abs=0.01)


def test_gains_are_seen_late():
    _, actual, known = history(6, delay_blocks=2, estimation_error=0)
    assert np.array_equal(known[2:], actual[:-2])
    assert (known[:2] > 0).all()


def test_estimation_error_has_its_stated_share_and_leaves_the_true_gains_alone():
    _, actual, known = history(2, delay_blocks=0, estimation_error=0.3, **FADING_ONLY)
    assert known.mean() == pytest.approx(1, abs=0.02)
    assert correlation(actual, known) == pytest.approx(0.7, abs=0.01)
    assert np.array_equal(actual, history(2, delay_blocks=0, estimation_error=0, **FADING_ONLY)[1])


def test_shadowing_decorrelates_with_the_distance_moved():
    _, actual, _ = history(
        3, **FADING_ONLY | {"shadowing_db": 8}, fading="none", estimation_error=0, speed_mps=10, block_s=1
    )
    shadow_db = 10 * np.log10(actual)
    assert shadow_db[2].std() == pytest.approx(8, abs=0.15)
    assert correlation(shadow_db[0], shadow_db[2]) == pytest.approx(np.exp(-20 / 50), abs=0.015)


def test_users_move_at_their_speed_in_whole_groups_and_stay_in_the_cell():
    start, near, far = (history(blocks, groups=4, speed_mps=20, block_s=1)[0].positions for blocks in (0, 1, 80))
    assert np.median(np.linalg.norm(near.cus_m - start.cus_m, axis=-1)) == pytest.approx(20, abs=0.01)
    offsets = [points.receivers_m - points.transmitters_m[:, :, None] for points in (start, far)]
    assert offsets[0] == pytest.approx(offsets[1], abs=0.02)
    radius_m = np.linalg.norm(np.hstack([far.cus_m, far.transmitters_m]), axis=-1)
    assert 10 <= radius_m.min() < radius_m.max() <= 500.01


def test_with_the_effects_off_it_has_the_statistics_of_the_static_task():
    off = {"speed_mps": 0, "fading_correlation": 0, "delay_blocks": 0, "estimation_error": 0, "switch_cost": 0}
    _, actual, known = history(2, count=1500, channels=2, groups=2, **off)
    static = draw(Scenario(channels=2, groups=2), range(5000, 6500)).gains
    assert np.array_equal(actual, known)
    for link in ((0, 0, 0), (1, 1, 1), (0, 2, 1), (1, 0, 4)):
        assert stats.ks_2samp(actual[1][:, *link], static[:, *link]).pvalue > 1e-3
    assert stats.kstest((actual[0] / (actual[0] + actual[1])).ravel(), "uniform").pvalue > 1e-3


def test_changing_channel_costs_its_share_even_after_a_pause():
    simulator, _, _ = history(0, count=1, channels=2, groups=1, switch_cost=0.25)
    shares = []
    for channel in (0, 0, 1, -1, 0, -1, 0):
        allocation = Allocation(np.array([[channel]]), np.ones((1, 1)), np.ones((1, 2)))
        outcome = score(simulator.actual, allocation)
        assert outcome.sum_rate_bps[0] == pytest.approx(plain_score(simulator.actual, allocation)["sum_rate_bps"])
        if channel >= 0:
            shares.append(outcome.rate_bps[0, 2] / (1e6 * np.log2(1 + outcome.sinr[0, 2])))
        simulator.advance(np.arange(1), allocation)
    assert shares == pytest.approx([1, 1, 0.75, 0.75, 1])


def test_jakes_fading_has_the_bessel_correlation_at_every_lag():
    _, actual, _ = history(12, fading_process="jakes", **FADING_ONLY)
    lags = [correlation(actual[0], actual[lag]) for lag in range(1, 12)]
    assert lags[:3] == pytest.approx([0.82, 0.41, 0.08], abs=0.012)
    assert lags == pytest.approx(j0(0.2 * np.pi * np.arange(1, 12)) ** 2, abs=0.012)
    assert stats.kstest(actual[-1].ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize(("doppler_rad", "blocks"), [(0, 20), (0.01, 20), (0.63, 21), (0.63, 250), (7, 21)])
def test_the_tones_give_the_bessel_function_over_a_whole_episode(doppler_rad, blocks):
    lags = np.arange(blocks + 1)
    assert np.cos(lags[:, None] * jakes_tones(doppler_rad, blocks)).mean(axis=1) == pytest.approx(
        j0(doppler_rad * lags), abs=1e-5
    )


def test_past_the_most_tones_a_warning_gives_the_lags_that_hold(caplog):
    tones, lags = jakes_tones(12.6, 21), np.arange(13)
    assert "lags of up to 12 blocks" in caplog.text
    assert np.cos(lags[:, None] * tones).mean(axis=1) == pytest.approx(j0(12.6 * lags), abs=1e-5)


def test_jakes_fading_is_seen_late_and_does_not_depend_on_the_batch():
    _, actual, known = history(4, count=3, fading_process="jakes", delay_blocks=2, estimation_error=0)
    assert np.array_equal(known[2:], actual[:-2])
    alone = history(4, count=1, fading_process="jakes", delay_blocks=2, estimation_error=0)[1]
    assert np.array_equal(alone, actual[:, :1])


@pytest.mark.parametrize("k_db", [-10, 9])
def test_rician_fading_has_the_rice_distribution_and_a_mean_power_of_1(k_db):
    k, settings = 10 ** (k_db / 10), {"fading": "rician", "rician_k_db": k_db, **FADING_ONLY}
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    _, actual, known = history(2, count=4, fading_process="jakes", **settings)
    for power in draw(Scenario(**settings), range(4)).gains, actual[1], known[1]:
        assert stats.kstest(np.sqrt(power).ravel(), rice.cdf).pvalue > 1e-3
        assert power.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rician_k_db": 3}, "applies to fading 'rician'"),
        ({"fading": "jakes"}, "fading_process: jakes"),
        ({"fading_process": "jakes", "fading_correlation": 0.5}, "follows from the speed"),
    ],
)
def test_fading_settings_without_effect_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        dynamic_settings(**settings)
