import numpy as np
import pytest
from oracle import plain_score

from d2d_baselines import make_policy
from d2d_baselines.optimal import Optimal
from d2d_baselines.power.sca import Sca
from d2d_baselines.power.wmmse import Wmmse
from d2d_gym import InputError, Instance, Limits, Scenario, draw, score
from d2d_gym.evaluation.seeds import validation_seeds

both = pytest.mark.parametrize("control", [Sca, Wmmse])


def random_channels(instance):
    return np.random.default_rng(0).integers(-1, instance.size.channels, instance.receivers.shape)


@both
@pytest.mark.parametrize("per_receiver", [False, True])
def test_near_the_certified_powers(control, per_receiver):
    scenario = Scenario(channels=1, groups=7, receivers={"min": 1, "max": 3}, rate_per_receiver=per_receiver)
    instance = draw(scenario, validation_seeds(30))
    best = Optimal()(instance)
    rate_bps = score(instance, control().set_powers(instance, best.channel)).qos_rate_bps
    start_bps = score(instance, control(iterations=0).set_powers(instance, best.channel)).qos_rate_bps
    assert (rate_bps <= best.upper_bound_bps).all()
    assert start_bps.sum() < 0.97 * best.upper_bound_bps.sum()
    assert rate_bps.sum() > 0.995 * best.upper_bound_bps.sum()


@pytest.mark.parametrize(("control", "options"), [(Sca, {}), (Wmmse, {}), (Wmmse, {"accelerate": False})])
def test_every_iteration_ascends(control, options):
    instance = draw(Scenario(), range(5))
    channel = random_channels(instance)
    rates = [
        score(instance, control(iterations=n, **options).set_powers(instance, channel)).qos_rate_bps for n in range(10)
    ]
    gains = np.diff(rates, axis=0)
    assert (gains >= -1e-6).all()
    assert (gains[:2] > 0).all()


def test_a_plain_wmmse_step_is_the_closed_form_on_unicast_links():
    gain = np.array([[4.0, 3.0, 2.0], [0.5, 5.0, 1.0], [2.5, 2.0, 1.0]])
    instance = Instance(gain[None, None], np.ones((1, 2), np.int64), Limits(0.5, 1.0, 1.0, 1.0, 0.0, 0.0))
    own = np.sqrt(gain.diagonal())
    receive = own / (0.5 + gain.sum(axis=0))
    weight = 1 / (1 - receive * own)
    amplitude = np.minimum(weight * receive * own / (gain @ (weight * receive**2)), 1)
    result = Wmmse(iterations=1, accelerate=False).set_powers(instance, np.zeros((1, 2), np.int64))
    assert amplitude.min() < 0.9
    np.testing.assert_allclose(np.append(result.cu_power_w, result.group_power_w), amplitude**2, rtol=1e-6)


@both
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"max_groups_per_channel": 2},
        {"cu_min_sinr_db": 35, "group_min_sinr_db": 20},
        {"cu_min_sinr_db": None, "group_min_sinr_db": None},
        {"receivers": {"min": 1, "max": 4}, "noise_dbm": -200},
    ],
    ids=str,
)
@pytest.mark.parametrize("zeros", [0, 0.2])
def test_never_a_violation(control, settings, zeros):
    instance = draw(Scenario(channels=2, groups=12, **settings), range(10))
    instance.gains[np.random.default_rng(0).random(instance.gains.shape) < zeros] = 0
    channel = random_channels(instance)
    result = control().set_powers(instance, channel)
    assert result.on.any()
    assert (result.channel == channel)[result.on].all()
    assert [plain_score(instance, result, b)["violations"] for b in range(10)] == [0] * 10
    assert (score(instance, result).sinr[:, 2:][result.on] >= instance.limits.group_min_sinr * (1 - 1e-12)).all()


@both
def test_a_feasible_set_stays_on(control):
    instance = draw(Scenario(), range(10))
    feasible = make_policy("marginal-greedy")(instance)
    np.testing.assert_array_equal(control().set_powers(instance, feasible.channel).on, feasible.on)


@pytest.mark.parametrize("powers", ["sca", "wmmse"])
def test_beats_stim_after_the_same_channel_allocation(powers):
    instance = draw(Scenario(), range(10))
    ours, stim = (score(instance, make_policy("two-step", powers=name)(instance)) for name in (powers, "stim"))
    assert ours.qos_rate_bps.sum() > stim.qos_rate_bps.sum()


@both
@pytest.mark.parametrize("channel", [np.zeros((1, 3), np.int64), np.full((1, 20), 5)])
def test_bad_channels(control, channel):
    with pytest.raises(InputError, match="channel"):
        control().set_powers(draw(Scenario(), [0]), channel)
