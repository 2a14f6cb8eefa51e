"""Samples of rollouts, and every default setting, as releases 0.1 and 0.2 stored them. New cases are whole rollouts."""

import json

import gymnasium
import numpy as np
import pytest
from ids import ALL_IDS
from pins import FIXTURES
from rollout_cases import IDS
from rollouts import make_env
from scripted import action_for

from d2d_gym.tasks.catalogue import settings_for

FOLDER = FIXTURES / "rollouts"
CASES = {path.stem: (path.stem, {}) for path in sorted(FOLDER.glob("D2D*.npz"))} | {
    "uma-discrete-compact": (
        "D2DMulticastSmall-v0",
        {"path_loss": "uma", "action_mode": "discrete", "observation_mode": "compact"},
    ),
    "ranged-per-channel": ("D2DMulticastSmall-v0", {"receivers": {"min": 1, "max": 4}, "shadowing_per_channel": True}),
    "graph": ("D2DMulticastSmall-v0", {"observation_mode": "graph"}),
    "sequential-continuous": ("D2DMulticastSequential-v0", {"action_mode": "continuous"}),
    "traffic-demand-aperiodic-cqi": (
        "D2DMulticastTraffic-v0",
        {"action_mode": "demand", "observation_mode": "demand", "traffic": "aperiodic", "rate_model": "cqi"},
    ),
    "multi-cell-19-uma-compact": (
        "D2DMulticastMultiCell-v0",
        {"cells": 19, "groups": 4, "path_loss": "uma", "observation_mode": "compact"},
    ),
    "multi-cell-munich": (
        "D2DMulticastMultiCellMultiAgent-v0",
        {"site": "munich", "base_stations": ["mast", "street 40"], "groups": 4, "reward_mode": "difference"},
    ),
}


def digest(observation):
    parts = observation.values() if isinstance(observation, dict) else [observation]
    flat = np.concatenate([np.ravel(part) for part in parts])
    return np.concatenate([flat[:: max(1, flat.size // 40)], flat[-12:], [flat.mean(dtype=np.float64)]])


def rollout(case):
    """Past the end of the first episode: parts of each observation, the rewards, the ends, and the defaults."""
    env_id, settings = CASES[case]
    env = make_env(env_id, **settings)
    multi = hasattr(env, "possible_agents")
    spaces = (
        (env.observation_space(env.possible_agents[0]), env.action_space(env.possible_agents[0]))
        if multi
        else (env.observation_space, env.action_space)
    )

    def values(result):
        return list(result.values()) if multi else result

    seen, rewards, ends = [digest(values(env.reset(seed=2019)[0]))], [], []
    for step in range(205 if "Sequential" in env_id else 53 if "Traffic" in env_id else 23):
        if multi:
            action = {agent: action_for(spaces[1], 31 * step + i) for i, agent in enumerate(env.agents)}
        else:
            action = action_for(spaces[1], step)
        observation, reward, _, truncated, _ = map(values, env.step(action))
        rewards.append(np.mean(reward))
        ends.append(np.all(truncated))
        seen.append(digest(values(env.reset()[0]) if ends[-1] else observation))
    flat = gymnasium.spaces.flatten_space(spaces[0])
    return {
        "observations": np.array(seen[:: max(1, len(seen) // 20)], np.float32),
        "rewards": np.array(rewards),
        "ends": np.array(ends),
        "shapes": np.array([gymnasium.spaces.flatdim(space) for space in spaces]),
        "bounds": np.array([flat.low.min(), flat.high.max()]),
        "settings": np.array(settings_for(env_id, settings).model_dump_json()),
    }


@pytest.mark.parametrize("case", CASES)
def test_an_id_still_gives_its_reference_rollout(case):
    stored, now = np.load(FOLDER / f"{case}.npz"), rollout(case)
    assert json.loads(stored["settings"].item()).items() <= json.loads(now["settings"].item()).items()
    for key in ("observations", "rewards", "ends", "shapes", "bounds"):
        # Processors differ in the last bit of a float32 sine or logarithm.
        np.testing.assert_allclose(now[key].astype(float), stored[key].astype(float), atol=2e-4, err_msg=key)


def test_every_id_has_a_whole_rollout():
    assert set(IDS) == set(ALL_IDS)
