"""With stale CSI a policy is shown old gains, and nothing of the true ones, whatever the other parts are."""

from copy import deepcopy

import numpy as np
import pytest
from oracle import plain_outside_w
from parts.combined import COMBINATIONS, Game, each_combination, true_gains

from d2d_baselines import evaluate

NOISE_W = 10**-14.4


def as_a_cell_sees_them(gains, outside_w):
    """Each cell's own part of a network's gains, weakened so that the noise alone stands for all that it measures."""
    own = np.array([gains[n, :, :, n] for n in range(len(gains))])
    return own * (NOISE_W / (NOISE_W + outside_w))[:, :, None]


@each_combination("mobility", lacking=["sequential"])
def test_the_gains_that_are_shown_are_those_of_earlier_blocks(settings):
    delay, history, blocks = 2, 3, 8
    changes = {"delay_blocks": delay, "history": history, "estimation_error": 0, "episode_blocks": blocks}
    game, rng, truths = Game(settings | changes), np.random.default_rng(0), []
    game.reset(seed=0)
    for block in range(blocks):
        truths.append(true_gains(game.task))
        if block >= delay + history - 1:
            source, late, last = game.task.source, truths[block - delay], game.task.last.allocation
            outside_w = np.zeros((len(late), late.shape[1], late.shape[-1]))
            for place in np.ndindex(outside_w.shape):
                outside_w[place] = plain_outside_w(late, last, *place)
            shown = [source.known.gains, *source.known.past_gains.swapaxes(0, 1)]
            expected = [as_a_cell_sees_them(truths[block - delay - age], outside_w) for age in range(history)]
            np.testing.assert_allclose(shown, expected, rtol=1e-5)
            if source.known_network is not None:
                np.testing.assert_allclose(source.known_network.gains[0], late, rtol=1e-5)
        game.step(game.random_action(rng))


OTHER_MODES = {
    "mobility-traffic-controller": [{"observation_mode": mode} for mode in ("compact", "demand")],
    "cells-mobility-traffic-controller": [
        {"observation_mode": "compact"},
        {"observation_mode": "demand", "action_mode": "demand"},
        {"observation_mode": lambda network: network.gains.reshape(len(network), -1)},
    ],
    "cells-mobility-traffic-sequential": [{"action_mode": "continuous"}],
    "cells-mobility-traffic-per_group": [{"observation_mode": "local", "action_mode": "discrete"}],
    "cells-mobility-traffic-per_cell": [{"observation_mode": "compact"}, {"action_mode": "demand"}],
}


@pytest.mark.parametrize("name", [name for name in COMBINATIONS if "mobility" in name])
def test_nothing_that_is_shown_or_decided_depends_on_the_true_gains(name):
    """Two delays give the same estimates and other true gains. No packet outlives its block, and so its outcome."""
    settings = COMBINATIONS[name] | {"history": 2} | ({"deadline_blocks": 1} if "traffic" in name else {})
    for modes in [{}, *OTHER_MODES.get(name, [])]:
        games, rng = [Game(settings | modes | {"delay_blocks": delay}) for delay in (1, 3)], np.random.default_rng(0)
        np.testing.assert_equal(*(game.reset(seed=4) for game in games))
        for _ in range(3 * games[0].task.control.steps_per_block):
            action, seen = games[0].random_action(rng), []
            for game in games:
                game.step(action)
                task, played = deepcopy(game.task), game.task.last.allocation
                if "traffic" in name:
                    task.source.known.queues.mean_sent_bits[:] = 0  # what was sent is fair to know
                decided = played.channel, played.group_power_w, played.cu_power_w
                seen.append((task.observe(), task.observation_info(), task.source.known.limits.cu_min_sinr, decided))
            np.testing.assert_equal(*seen)
            assert not np.array_equal(*(game.task.last.outcome.sinr for game in games))


def test_the_reference_state_violates_no_threshold_however_stale_the_gains_are():
    settings = {"mobility": True, "delay_blocks": 5, "estimation_error": 0.3, "groups": 2, "episode_blocks": 3}
    report = evaluate("cellular-only", "D2DMulticastMultiCell-v0", drops=3, **settings)
    assert report["cellular-only"]["violations"] == 0
