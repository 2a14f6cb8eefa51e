"""Redrawing the fading that `csi` hides changes nothing that a policy is given."""

from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from gymnasium.vector.utils import batch_space
from parts.combined import COMBINATIONS, ID, TINY

from d2d_gym import Scenario, draw
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.task import Task

DROPS = 3
MODES = {
    **{mode: TINY | {"observation_mode": mode} for mode in ("dict", "compact", "graph")},
    "function": TINY | {"observation_mode": lambda instance: instance.gains},
    "history": COMBINATIONS["mobility-controller"] | {"history": 3},
    "history-cells": COMBINATIONS["cells-mobility-controller"] | {"history": 2},
    "continuous-turns": TINY | {"sequential": True, "action_mode": "continuous", "receiver_sinr": True},
    "messages": TINY | {"agents": "groups", "observation_mode": "neighbourhood", "message_neighbours": 1},
    "demand": COMBINATIONS["traffic-controller"] | {"action_mode": "demand", "observation_mode": "demand"},
    "payloads": TINY | {"payload_bytes": 1000, "agents": "groups", "side_information": "cross-gains"},
}
CASES = COMBINATIONS | MODES
KINDS = ("direct", "base-station", "statistical")


def hidden_by(csi, shape, cells):
    """Which gains [rows, C, 1+G, N*(1+G*R)] are not known, from the words of the manual."""
    hidden, listeners = np.ones(shape, bool), shape[3] // cells
    slots = (listeners - 1) // (shape[2] - 1)
    for row, _, sender, heard_by in np.ndindex(shape):
        cell, listener = divmod(heard_by, listeners)
        is_own = listener > 0 and cell == row % cells and sender == 1 + (listener - 1) // slots
        known = {"direct": listener == 0 or is_own, "base-station": listener == 0, "statistical": False}[csi]
        hidden[row, :, sender, heard_by] = not known
    return hidden


def redraw_hidden_fading(task, csi):
    """Make the channel give other fading wherever it is hidden, in the gains and in the amplitudes behind estimates."""
    channel, rng = task.source.channel, np.random.default_rng(0)
    hidden, fade = hidden_by(csi, channel.gains.shape, task.source.cells), channel.fade

    def fade_otherwise(cells, tick):
        fade(cells, tick)
        channel.gains[hidden] *= rng.exponential(size=hidden.sum())
        if hasattr(channel, "amplitude"):
            both = np.tile(hidden.reshape(len(hidden), -1), 2)
            channel.amplitude[both] = rng.normal(size=both.sum())

    channel.fade = fade_otherwise


def arrays_in(value):
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    return [leaf for part in value for leaf in arrays_in(part)] if isinstance(value, list | tuple) else [value]


def given_to_policies(task):
    needs = [(), (Need.WHOLE_NETWORK,), (Need.SENSING,), *[(Need.MESSAGES,)] * bool(task.settings.agents)]
    return [task.observe(), task.observation_info(), *map(task.problem_for, needs)]


def seen_and_earned(task, options=None):
    """All that is given up to the end of the first block, or without a backlog the second; and the true SINRs."""
    task.reset(task.rows, range(DROPS), options)
    space = batch_space(task.action_space, len(task.agents.names)) if task.agents.names else task.action_space
    space, seen = batch_space(space, DROPS), []
    space.seed(0)
    has_backlog = task.settings.traffic or task.settings.payload_bytes
    for _ in range(1 if has_backlog else 2):
        for turn in reversed(range(task.control.steps_per_block)):
            seen.append(given_to_policies(task))
            told = task.step(space.sample())
            seen += [task.last.allocation, told if turn else None]
    return arrays_in(seen), task.last.outcome.sinr


def assert_only_the_outcome_differs(plain, redrawn):
    np.testing.assert_equal(redrawn[0], plain[0])
    assert not np.allclose(redrawn[1], plain[1])


@pytest.mark.parametrize("csi", KINDS)
@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_hidden_fading_reaches_no_observation_mask_cu_power_threshold_or_early_reward(settings, csi):
    plain, redrawn = (Task(settings_for(ID, settings | {"csi": csi}), DROPS) for _ in range(2))
    redraw_hidden_fading(redrawn, csi)
    assert_only_the_outcome_differs(seen_and_earned(plain), seen_and_earned(redrawn))


def test_given_instances_hide_their_fading_too():
    instances = draw(settings_for(ID, TINY | {"csi": "base-station"}), range(DROPS))
    redrawn = instances.copy()
    redrawn.gains[..., 1:] = draw(Scenario(**TINY), range(DROPS, 2 * DROPS)).gains[..., 1:]
    modes = {"agents": "groups", "message_neighbours": 1}
    tasks = (Task(settings_for(ID, {"instances": each, **modes}), DROPS) for each in (instances, redrawn))
    assert_only_the_outcome_differs(*map(seen_and_earned, tasks))
