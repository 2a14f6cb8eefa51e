"""The reference rollouts. Run this file to store one for a new id; it never replaces a stored one."""

from pathlib import Path

import gymnasium
import numpy as np

from d2d_gym import parallel_env
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.registry import ALL_IDS, PARALLEL_IDS

FOLDER = Path(__file__).parent / "fixtures" / "rollouts"
CASES = {env_id: (env_id, {}) for env_id in ALL_IDS} | {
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


def scrambled(step, size):
    """Numbers in [0, 1) that owe nothing to any library's generator."""
    return (np.arange(1, size + 1) * (step + 1) * 7919 % 1009) / 1009


def action_for(space, step):
    if isinstance(space, gymnasium.spaces.Box):
        return (2 * scrambled(step, space.shape[0]) - 1).astype(np.float32)
    if isinstance(space, gymnasium.spaces.Discrete):
        return int(space.n * scrambled(step, 1)[0])
    return (space.nvec * scrambled(step, len(space.nvec))).astype(int)


def digest(observation):
    parts = observation.values() if isinstance(observation, dict) else [observation]
    flat = np.concatenate([np.ravel(part) for part in parts])
    return np.concatenate([flat[:: max(1, flat.size // 40)], flat[-12:], [flat.mean(dtype=np.float64)]])


def rollout(case):
    """Past the end of the first episode: parts of each observation, the rewards, the ends, and the defaults."""
    env_id, settings = CASES[case]
    multi = env_id in PARALLEL_IDS
    env = parallel_env(env_id=env_id, **settings) if multi else gymnasium.make(env_id, **settings)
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


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in CASES:
        if not (FOLDER / f"{name}.npz").exists():
            np.savez_compressed(FOLDER / f"{name}.npz", **rollout(name))
