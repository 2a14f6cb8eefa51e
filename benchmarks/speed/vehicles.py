"""The cost of a step of the vehicle ids beside those of a cell, and of a decision in a batch beside one alone."""

from collections.abc import Callable

import gymnasium
import numpy as np

from d2d_agents import load_agent
from d2d_baselines import make_policy
from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID, PLATOON_ID, URBAN_ID

from .timers import Rate, batched, in_rounds, per_second

COUNT = 64
TRAFFIC_ID = "D2DMulticastTraffic-v0"
_POLICIES: dict[str, Callable[..., object]] = {"sensing": make_policy, "pretrained": load_agent}


def _all_sending(env_id: str) -> Rate:
    """A payload that is never delivered keeps every group on the air, which is the most work."""
    env = gymnasium.make_vec(env_id, COUNT, threads=1, payload_bytes=1e9)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, steps = env.action_space.sample().clip(1), settings_for(env_id, {}).episode_blocks
    return per_second(lambda: [env.step(actions) for _ in range(steps + 1)], steps * COUNT)


def _decisions(name: str, count: int) -> Rate:
    env = gymnasium.make_vec(PLATOON_ID, count, threads=1)
    policy, observations = _POLICIES[name](name, env), env.reset(seed=0)[0]
    return per_second(lambda: policy.predict(observations), count)  # type: ignore[attr-defined]


def report(rounds: int) -> str:
    of_cells = {env_id: per_second(*batched(env_id, COUNT)) for env_id in (TRAFFIC_ID, DEFAULT_ID)}
    steps = in_rounds({env_id: _all_sending(env_id) for env_id in (PLATOON_ID, URBAN_ID)} | of_cells, rounds)
    gains = {env_id: rates * settings_for(env_id, {}).size.gains for env_id, rates in steps.items()}
    decisions = in_rounds(
        {(name, count): _decisions(name, count) for name in _POLICIES for count in (1, COUNT)}, rounds
    )
    figures = {
        "steps a second: platoons": f"{np.median(steps[PLATOON_ID]):,.0f}",
        "steps a second: urban": f"{np.median(steps[URBAN_ID]):,.0f}",
        f"time per gain: platoons over {TRAFFIC_ID}": f"{np.median(gains[TRAFFIC_ID] / gains[PLATOON_ID]):.2f}",
        f"steps a second: urban over {DEFAULT_ID}": f"{np.median(steps[URBAN_ID] / steps[DEFAULT_ID]):.2f}",
    }
    for name in _POLICIES:
        speed_up = np.median(decisions[name, COUNT] / decisions[name, 1])
        figures[f"decisions a second of {name}: in the batch over alone"] = f"{speed_up:.1f}"
    return markdown_table([{f"At {COUNT} environments": key, "Figure": value} for key, value in figures.items()])
