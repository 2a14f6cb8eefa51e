import gymnasium
import numpy as np
import pytest
from ids import dynamic_settings
from scipy.special import j0

from d2d_gym import Allocation, InputError, Instance, Policy

DYNAMIC = "D2DMulticastDynamic-v0"
FADING_ONLY = {"path_loss": lambda distance_m, _: 0 * distance_m, "shadowing_db": 0}


def blocks(count, drops=4, **settings):
    """What is seen in each block, and the true gains."""
    simulator, rows = dynamic_settings(**settings).source(drops), np.arange(drops)
    simulator.reset(rows, range(drops))
    for _ in range(count):
        yield simulator.known.copy(), simulator.actual.gains.copy()
        simulator.advance(rows, Allocation.cellular_only(simulator.actual))


@pytest.mark.parametrize("process", ["gauss-markov", "jakes"])
@pytest.mark.parametrize("delay", [0, 2])
def test_history_shows_the_earlier_estimates_and_changes_nothing_else(process, delay):
    settings = {"fading_process": process, "delay_blocks": delay, "groups": 4}
    plain, longer = list(blocks(7, **settings)), list(blocks(7, history=4, **settings))
    for n, ((seen, actual), (with_past, same)) in enumerate(zip(plain, longer, strict=True)):
        assert seen.past_gains is None
        assert np.array_equal(actual, same)
        assert np.array_equal(seen.gains, with_past.gains)
        for age in range(1, min(n, 3) + 1):
            assert np.array_equal(with_past.past_gains[:, age - 1], plain[n - age][0].gains)


@pytest.mark.parametrize("process", ["gauss-markov", "jakes"])
def test_the_first_block_has_a_past_of_the_right_correlation(process):
    [(seen, _)] = blocks(1, 20, history=4, fading_process=process, estimation_error=0, **FADING_ONLY)
    doppler_rad = 2 * np.pi * 1.5 * 2e9 * 0.01 / 299_792_458
    for age in 1, 2, 3:
        amplitude = j0(doppler_rad * age) if process == "jakes" else j0(doppler_rad) ** age
        measured = np.corrcoef(seen.gains.ravel(), seen.past_gains[:, age - 1].ravel())[0, 1]
        assert measured == pytest.approx(amplitude**2, abs=0.012)


@pytest.mark.parametrize("mode", ["full", "dict"])
@pytest.mark.parametrize("terms", [{}, {"group_weight": [1, 2, 3]}])
@pytest.mark.parametrize("history", [2, 3, 32])
def test_a_policy_reads_the_history_back_from_the_observation(mode, terms, history):
    env = gymnasium.make(DYNAMIC, channels=2, groups=3, history=history, observation_mode=mode, **terms)
    observation, read = env.reset(seed=0)[0], []
    Policy(lambda instance: read.append(instance) or Allocation.cellular_only(instance)).predict(observation)
    known = env.unwrapped.task.source.known
    np.testing.assert_allclose(read[0].past_gains, known.past_gains, rtol=1e-4)
    np.testing.assert_allclose(read[0].gains, known.gains, rtol=1e-4)
    np.testing.assert_allclose(read[0].utility.group_weight, known.utility.group_weight, rtol=1e-4)


@pytest.mark.parametrize("mode", ["full", "dict", "compact", "graph"])
def test_every_mode_shows_the_history_within_its_space(mode):
    short, long = (gymnasium.make(DYNAMIC, groups=3, history=history, observation_mode=mode) for history in (1, 3))
    assert long.reset(seed=0)[0] in long.observation_space
    assert long.step(long.action_space.sample())[0] in long.observation_space
    assert gymnasium.spaces.flatdim(long.observation_space) > 2 * gymnasium.spaces.flatdim(short.observation_space)


def test_rows_and_joins_keep_the_history():
    [(seen, _)] = blocks(1, groups=2, history=3)
    assert np.array_equal(Instance.join([seen[2:], seen[0]]).past_gains, seen.past_gains[[2, 3, 0]])
    with pytest.raises(InputError, match="length of their history"):
        Instance.join([seen, next(blocks(1, groups=2, history=2))[0]])


@pytest.mark.parametrize(("env_id", "history"), [(DYNAMIC, 0), (DYNAMIC, 33), ("D2DMulticast-v0", 2)])
def test_a_history_that_cannot_be_had_is_refused(env_id, history):
    with pytest.raises(InputError, match="history"):
        gymnasium.make(env_id, history=history)


def test_a_history_past_the_lags_that_jakes_fading_covers_is_refused():
    assert dynamic_settings(fading_process="jakes", history=4, episode_blocks=4).history == 4
    with pytest.raises(InputError, match="history within episode_blocks"):
        dynamic_settings(fading_process="jakes", history=5, episode_blocks=4)


def test_the_static_task_shows_no_history_of_given_instances():
    [(seen, _)] = blocks(1, groups=2, history=3)
    given, drawn = gymnasium.make("D2DMulticast-v0", instances=seen), gymnasium.make("D2DMulticast-v0", groups=2)
    assert given.reset(seed=0)[0].shape == drawn.reset(seed=0)[0].shape
