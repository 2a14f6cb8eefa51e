from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import approx_fprime
from strategies import instances

from benchmarks import unicast
from d2d_baselines import evaluate, make_policy
from d2d_gym import Utility, make_instance, score

NAMES = ["full-power", "wmmse", "fp", "itlinq"]
GAINS = np.random.default_rng(1).exponential(1, (5, 5)) * (1 + 2 * np.eye(5))
WEIGHTS, NOISE_W, MOST_W = np.array([1, 2, 0.5, 1, 1.5]), 0.3, np.array([1, 2, 3, 1, 0.5])


def links(gains, **keys):
    return make_instance(
        **{"gain_axes": "tx-rx", "noise_w": 1, "bandwidth_hz": 1, "group_max_power_w": 1} | keys, gains=gains
    )


WEIGHTED = links(GAINS, noise_w=NOISE_W, group_max_power_w=MOST_W, group_weight=WEIGHTS)


def received(power_w):
    return np.diag(GAINS) * power_w, power_w @ GAINS + NOISE_W


def test_wmmse_takes_the_steps_of_shi_and_others():
    h, v = np.sqrt(np.diag(GAINS)), np.sqrt(MOST_W)
    for _ in range(4):
        u = h * v / received(v**2)[1]
        w = 1 / (1 - u * h * v)
        v = np.minimum(WEIGHTS * w * u * h / (GAINS @ (WEIGHTS * w * u**2)), np.sqrt(MOST_W))
    assert make_policy("wmmse", iterations=4)(WEIGHTED).group_power_w[0] == pytest.approx(v**2)


def test_fp_takes_the_steps_of_shen_and_yu():
    power_w = MOST_W
    for _ in range(4):
        signal, total = received(power_w)
        gamma = signal / (total - signal)
        y = np.sqrt(WEIGHTS * (1 + gamma) * signal) / total
        power_w = np.minimum(y**2 * WEIGHTS * (1 + gamma) * np.diag(GAINS) / (GAINS @ y**2) ** 2, MOST_W)
    assert make_policy("fp", iterations=4)(WEIGHTED).group_power_w[0] == pytest.approx(power_w)


@pytest.mark.parametrize("name", ["wmmse", "fp"])
def test_they_end_where_no_power_can_gain(name):
    def rate(power_w):
        signal, total = received(power_w)
        return WEIGHTS @ np.log2(total / (total - signal))

    power_w = make_policy(name, tolerance=1e-13)(WEIGHTED).group_power_w[0]
    assert np.clip(power_w + approx_fprime(power_w, rate), 0, MOST_W) == pytest.approx(power_w, abs=1e-4)
    assert rate(power_w) > rate(MOST_W)


@pytest.mark.parametrize("name", ["wmmse", "fp"])
def test_a_link_that_has_faded_away_is_off(name):
    pair = links([[100, 50], [50, 10]])
    assert make_policy(name, tolerance=1e-2)(pair).channel.tolist() == [[0, -1]]


def test_itlinq_by_hand():
    """SNRs of 30, 20, 20 and 40 dB bear INRs of 46, 39, 39 and 53 dB."""
    level_db = np.array([[30, 38.9, 0, 52], [38.9, 20, 0, 0], [39.1, 0, 20, 0], [0, 45, 0, 40]])
    gains = 10 ** (level_db / 10)
    assert make_policy("itlinq")(links(gains)).channel.tolist() == [[0, 0, -1, 0]]
    assert make_policy("itlinq", priority="snr")(links(gains)).channel.tolist() == [[-1, -1, 0, 0]]
    assert make_policy("itlinq")(links(gains, channels=2)).channel.tolist() == [[0, 0, 1, 0]]


def test_links_are_dealt_to_the_channels_in_turn():
    allocation = make_policy("full-power")(links(GAINS, channels=2, max_groups_per_channel=2, group_max_power_w=MOST_W))
    assert allocation.channel.tolist() == [[0, 1, 0, 1, -1]]
    assert allocation.group_power_w.tolist() == [[1, 2, 3, 1, 0]]


@pytest.mark.parametrize("name", NAMES)
@given(instance=instances())
def test_they_give_a_valid_allocation_on_any_cell(name, instance):
    allocation = make_policy(name)(instance)
    outcome = score(instance, allocation)
    assert np.isfinite(outcome.sum_rate_bps).all()
    for channel, closed in zip(allocation.channel, outcome.unservable, strict=True):
        load = np.bincount(channel[channel >= 0], minlength=len(closed))
        assert (load <= instance.limits.max_groups_per_channel * ~closed).all()


@pytest.mark.parametrize("name", ["wmmse", "fp"])
def test_more_steps_never_earn_less(name):
    drops = replace(unicast.downlinks(5), utility=Utility())
    rates = [score(drops, make_policy(name, iterations=n, tolerance=0)(drops)).sum_rate_bps for n in (5, 20, 100, 500)]
    assert (np.diff(rates, axis=0) > -0.01).all()


def test_the_row_of_nasir_and_guo():
    report = evaluate(list(unicast.PUBLISHED), instances=unicast.downlinks(300))
    per_link = [scores["qos_rate_bps_per_hz"] / 60 for scores in report.values()]
    assert per_link == pytest.approx([1.68, 0.35], abs=0.03)
