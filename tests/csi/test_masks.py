"""What each value of `csi` shows."""

import copy

import gymnasium
import numpy as np
import pytest
from csi.test_leaks import KINDS, hidden_by
from parts.combined import CELLS, ID, MOBILITY, TINY

from d2d_baselines import make_policy
from d2d_gym import Allocation, InputError, Instance, Policy, Scenario, draw
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

SHAPE = 2, 4, 7


def started(**settings):
    task = Task(settings_for(ID, TINY | settings), 3)
    task.reset(task.rows, range(3))
    return task


@pytest.mark.parametrize("csi", KINDS)
@pytest.mark.parametrize("parts", [{}, {"fading": "rician"}, MOBILITY], ids=["plain", "rician", "stale"])
def test_a_known_gain_is_shown_as_under_full_csi_and_a_hidden_one_as_its_mean(csi, parts):
    partial, full = started(csi=csi, **parts), started(**parts)
    for _ in range(2):
        shown, hidden = partial.problem_for(()), hidden_by(csi, (3, *SHAPE), 1)
        np.testing.assert_array_equal(partial.source.actual.gains, full.source.actual.gains)
        np.testing.assert_array_equal(shown.csi_mask, ~hidden)
        np.testing.assert_array_equal(shown.gains, np.where(hidden, shown.mean_gains, full.problem_for(()).gains))
        for task in partial, full:
            task.play(task.source.idle())


def test_the_means_are_the_gains_of_the_same_drops_without_fading():
    np.testing.assert_array_equal(
        started(csi="direct").problem_for(()).mean_gains, draw(Scenario(**TINY, fading="none"), range(3)).gains
    )


@pytest.mark.parametrize("csi", KINDS)
def test_among_cells_a_cell_knows_its_part_of_what_the_network_knows(csi):
    task = copy.deepcopy(started(csi=csi, **CELLS))
    task.play(task.source.idle())
    network, unfaded = task.source.known_network, started(fading="none", **CELLS).source.network
    hidden = hidden_by(csi, (6, 2, 4, 14), 2).reshape(network.gains.shape)
    np.testing.assert_array_equal(network.csi_mask, ~hidden)
    np.testing.assert_array_equal(network.gains, np.where(hidden, unfaded.gains, task.source.network.gains))
    cells = task.problem_for(())
    np.testing.assert_array_equal(cells.csi_mask, network[:].alone().csi_mask)
    np.testing.assert_array_equal(cells.gains[~cells.csi_mask], cells.mean_gains[~cells.csi_mask])


def test_a_mask_may_be_an_array_for_all_channels_or_for_each_or_a_function_of_the_means():
    mask = np.random.default_rng(0).random(SHAPE) < 0.5
    for given in mask, mask[0], mask.astype(int).tolist():
        np.testing.assert_array_equal(started(csi=given).problem_for(()).csi_mask[2], np.broadcast_to(given, SHAPE))
    shown = started(csi=lambda instance: instance.gains > 1e-10).problem_for(())
    np.testing.assert_array_equal(shown.csi_mask, shown.mean_gains > 1e-10)


@pytest.mark.parametrize("csi", [[[True]], np.ones((3, 4, 7), bool), lambda instance: instance.gains, "partial", True])
def test_a_wrong_mask_is_refused(csi):
    with pytest.raises(InputError, match="csi"):
        started(csi=csi)


def test_the_full_and_dict_observations_end_with_the_mask_and_the_means():
    shown, size = started(csi="direct").problem_for(()), np.prod(SHAPE)
    flat, by_key = (started(csi="direct", observation_mode=mode).observe() for mode in ("full", "dict"))
    means = (10 * np.log10(shown.mean_gains) + 100) / 50
    for mask, observed in (by_key["csi_mask"], by_key["mean_gains"]), np.split(flat[:, -2 * size :], 2, axis=1):
        np.testing.assert_array_equal(mask.ravel(), shown.csi_mask.ravel())
        np.testing.assert_allclose(observed.ravel(), means.ravel(), atol=1e-5)


@pytest.mark.parametrize("mode", ["full", "dict"])
def test_predict_takes_the_env_and_without_it_says_so(mode):
    env = gymnasium.make(ID, csi="statistical", observation_mode=mode, **TINY)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert make_policy("ia-stim", env).predict(observation)[0] in env.action_space
    with pytest.raises(InputError, match=r"csi.* env=env"):
        make_policy("ia-stim").predict(observation)


def test_a_policy_that_is_called_on_a_stored_instance_sees_only_what_is_known():
    stored, seen = draw(settings_for(ID, TINY | {"csi": "statistical"}), range(3)), []
    Policy(lambda instance: seen.append(instance) or Allocation.cellular_only(instance))(
        Instance.join([stored[0], stored[1:]])
    )
    np.testing.assert_array_equal(seen[0].gains, stored.mean_gains)
    assert not np.allclose(stored.gains, stored.mean_gains, atol=0)


def test_the_turns_of_a_block_add_up_to_its_true_reward_less_what_the_idle_cell_expects():
    task, idle = started(csi="statistical", sequential=True), started(fading="none")
    idle.play(idle.source.idle())
    total = sum(task.step(np.full(3, 5))[0] for _ in range(TINY["groups"]))
    joint = started(csi="statistical")
    joint.play(task.last.allocation)
    np.testing.assert_allclose(total, joint.last.reward - idle.last.reward)
