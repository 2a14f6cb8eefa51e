import numpy as np
import pytest
from scipy import stats

from d2d_gym import Allocation, Scenario, draw
from d2d_gym.radio.simulator import Simulator
from d2d_gym.support.float32 import cos_sin32, log32
from d2d_gym.support.sfc64 import fill_raw
from d2d_gym.support.streams import Streams


def simulate(count=50, **settings):
    simulator = Simulator(Scenario(**settings), count)
    simulator.reset(np.arange(count), range(count))
    return simulator


def db(gains):
    return 10 * np.log10(gains.astype(np.float64))


def fits(samples, distribution):
    return stats.kstest(np.ravel(samples), distribution.cdf).pvalue > 1e-3


def test_the_generator_is_numpys_sfc64():
    streams, words = Streams(1), np.empty(1000, np.uint64)
    streams.seed(0, 123)
    fill_raw(streams.states[0], words)
    assert words.tolist() == np.random.SFC64(123).random_raw(1000).tolist()


@pytest.mark.parametrize("rows", [[0], [5, 1, 2, 7], [8, 0, 3, 4, 6, 1]])
def test_generators_that_step_together_give_numpys_bits_and_the_box_muller_values_of_those(rows):
    streams = Streams(9)
    for row in range(9):
        streams.seed(row, row)
    uniform, normal = streams.uniform(np.array(rows), (10,)), streams.normal(np.array(rows), (500,))
    for place, row in enumerate(rows):
        units = ((np.random.SFC64(row).random_raw(255).view(np.uint32) >> 9) + 0.5) / 2**23
        radius, angle = np.sqrt(-2 * np.log(units[10:260])), 2 * np.pi * units[260:]
        assert uniform[place].tolist() == units[:10].tolist()
        assert normal[place] == pytest.approx(np.r_[radius * np.cos(angle), radius * np.sin(angle)], abs=3e-6)


def test_the_vectorised_cosine_and_sine_are_accurate():
    angles = np.linspace(0, 2 * np.pi, 4001).astype(np.float32)
    exact = np.exp(1j * angles.astype(np.float64))
    assert [complex(*cos_sin32(angle)) for angle in angles] == pytest.approx(exact, abs=2e-7)


def test_the_vectorised_logarithm_is_accurate():
    values = np.concatenate([10 ** np.linspace(-37, 37, 5001), 1 - 2.0 ** -np.arange(1, 25)]).astype(np.float32)
    assert [log32(value) for value in values] == pytest.approx(np.log(values.astype(np.float64)), rel=3e-7, abs=0)


def test_path_loss_follows_the_formula_on_every_kind_of_link():
    simulator = simulate(2, fading="none", shadowing_db=0)
    (cus, senders, receivers), gains = (points[1] for points in simulator.positions), simulator.actual[1]

    def expected(a, b):
        return -15.3 - 36 * np.log10(np.maximum(np.linalg.norm(a - b, axis=-1), 1))

    assert db(gains.cu_to_bs[0]) == pytest.approx(expected(cus, 0), abs=1e-3)
    assert db(gains.group_to_bs[0, 3]) == pytest.approx(expected(senders, 0), abs=1e-3)
    assert db(gains.cu_to_rx[0]) == pytest.approx(expected(cus[:, None, None], receivers), abs=1e-3)
    assert db(gains.group_to_rx[0, 2]) == pytest.approx(expected(senders[:, None, None], receivers), abs=1e-3)


def test_fading_is_exponential_and_independent_over_links_channels_and_blocks():
    faded, mean = simulate(), simulate(fading="none").actual.gains
    first = faded.actual.gains / mean
    faded.advance(np.arange(50), Allocation.cellular_only(faded.actual))
    second = faded.actual.gains / mean
    assert fits(first, stats.expon())
    assert fits(second, stats.expon()), "the drop's shadowing must stay for the next block"
    for a, b in (
        (first, second),
        (first[:, 0], first[:, 1]),
        (first[..., :-1], first[..., 1:]),
        (first[1:], first[:-1]),
    ):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / a.size**0.5


@pytest.mark.parametrize("per_channel", [False, True])
def test_shadowing_is_normal_and_shared_by_the_channels_unless_asked(per_channel):
    shadowed = simulate(fading="none", shadowing_per_channel=per_channel).actual
    shadow_db = db(shadowed.group_to_rx) - db(simulate(fading="none", shadowing_db=0).actual.group_to_rx)
    assert fits(shadow_db[:, 0], stats.norm(0, 8))
    assert np.corrcoef(shadow_db[:, 0].ravel(), shadow_db[:, 1].ravel())[0, 1] == pytest.approx(
        1 - per_channel, abs=0.02
    )


def test_users_are_uniform_over_their_areas():
    cus, senders, receivers = simulate(300, min_distance_m=100).positions
    for points, inner, outer in ((cus, 100, 500), (senders, 100, 500), (receivers - senders[:, :, None], 0, 50)):
        assert fits((points**2).sum(axis=-1), stats.uniform(inner**2, outer**2 - inner**2))
        assert fits(np.arctan2(points[..., 1], points[..., 0]), stats.uniform(-np.pi, 2 * np.pi))


def test_receivers_may_be_listed_or_drawn_and_unused_slots_have_no_gain():
    assert draw(Scenario(groups=3, receivers=[1, 4, 2]), [0]).receivers.tolist() == [[1, 4, 2]]
    drawn = draw(Scenario(receivers=range(2, 5)), range(100))
    assert np.bincount(drawn.receivers.ravel()) / 2000 == pytest.approx([0, 0, 1 / 3, 1 / 3, 1 / 3], abs=0.04)
    assert ((drawn.cu_to_rx[:, 0] > 0) == drawn.used).all()


def test_about_one_cu_in_two_hundred_is_unservable():
    snr = draw(Scenario(groups=1, receivers=1), range(4000)).cu_to_bs / 10**-14.4
    assert (snr < 10**0.5).mean() == pytest.approx(0.005, abs=0.002)
