"""Every combination of the parts on a tiny cell, and one way to play an environment of either library."""

from itertools import product

import gymnasium
import numpy as np
import pytest

from d2d_gym import parallel_env

ID = "D2DMulticast-v0"
CHANNELS, GROUPS, RECEIVERS, DEADLINE_BLOCKS, SWITCH_COST = 2, 3, 2, 2, 0.25
TINY = {"channels": CHANNELS, "groups": GROUPS, "receivers": RECEIVERS, "episode_blocks": 4}
CELLS = {"base_stations": [(0, 0), (600, 0)]}
MOBILITY = {"mobility": True, "speed_mps": 3, "delay_blocks": 1, "estimation_error": 0.02, "switch_cost": SWITCH_COST}
TRAFFIC = {
    "traffic": "bernoulli",
    "arrival_probability": 0.7,
    "deadline_blocks": DEADLINE_BLOCKS,
    "min_packet_bytes": [1000, 1000, 20_000],
    "max_packet_bytes": [4000, 9000, 60_000],
}
CONTROLS = {
    "controller": {},
    "sequential": {"sequential": True},
    "per_group": {"agents": "groups"},
    "per_cell": {"agents": "cells"},
}


def _combinations():
    parts = {"cells": CELLS, "mobility": MOBILITY, "traffic": TRAFFIC}
    for switches, control in product(product([False, True], repeat=len(parts)), CONTROLS):
        names = [name for name, is_on in zip(parts, switches, strict=True) if is_on]
        if control != "per_cell" or "cells" in names:
            settings = {key: value for name in names for key, value in parts[name].items()}
            yield "-".join([*names, control]), TINY | settings | CONTROLS[control]


COMBINATIONS = dict(_combinations())


def each_combination(*having, lacking=()):
    """Runs a test with the `settings` of each combination whose name has all of some words, and none of others."""
    chosen = {
        name: settings
        for name, settings in COMBINATIONS.items()
        if all(word in name for word in having) and not any(word in name for word in lacking)
    }
    return pytest.mark.parametrize("settings", chosen.values(), ids=chosen)


class Game:
    """An environment whose observations, actions and rewards are arrays, with a first axis for any agents."""

    def __init__(self, settings, env_id=ID):
        self.has_agents = bool(settings.get("agents"))
        self.env = parallel_env(env_id=env_id, **settings) if self.has_agents else gymnasium.make(env_id, **settings)
        self.task = self.env.unwrapped.task
        self.names = self.env.possible_agents if self.has_agents else []

    def _stacked(self, values):
        return np.array([values[name] for name in self.names]) if self.has_agents else values

    def reset(self, seed=None):
        self.raw_observation, self.info = self.env.reset(seed=seed)
        return self._stacked(self.raw_observation)

    def step(self, action):
        """The observation, the reward, and whether the episode has ended. `action` may be PettingZoo's dict."""
        if self.has_agents and not isinstance(action, dict):
            action = dict(zip(self.names, action, strict=True))
        self.raw_observation, reward, _, truncated, self.info = self.env.step(action)
        return self._stacked(self.raw_observation), self._stacked(reward), np.all(self._stacked(truncated))

    def random_action(self, rng):
        space = self.task.action_space
        shape = (len(self.names), *space.shape) if self.has_agents else space.shape
        if isinstance(space, gymnasium.spaces.Box):
            return rng.uniform(-1, 1, shape).astype(np.float32)
        return rng.integers(space.n if isinstance(space, gymnasium.spaces.Discrete) else space.nvec, size=shape)


def true_gains(task):
    """A copy of the first drop's gains in the shape of a network's, in which a lone cell is a network of one."""
    source = task.source
    gains = source.actual.gains[:1, :, :, None] if source.network is None else source.network.gains[0]
    return gains.astype(np.float64)
