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
    timers = {env_id: per_second(*batched(env_id, COUNT)) for env_id in (PLATOON_ID, URBAN_ID, TRAFFIC_ID, DEFAULT_ID)}
    steps = in_rounds(timers | {f"{env_id}, busy": _all_sending(env_id) for env_id in (PLATOON_ID, URBAN_ID)}, rounds)
    decisions = in_rounds(
        {(name, count): _decisions(name, count) for name in _POLICIES for count in (1, COUNT)}, rounds
    )
    more_gains = settings_for(TRAFFIC_ID, {}).size.gains / settings_for(PLATOON_ID, {}).size.gains
    figures: dict[str, str] = {}
    for case in "", ", busy":
        platoons, urban = steps[PLATOON_ID + case], steps[URBAN_ID + case]
        per_gain = more_gains * np.median(steps[TRAFFIC_ID] / platoons)
        figures |= {
            f"platoons{case}: steps a second": f"{np.median(platoons):,.0f}",
            f"platoons{case}: time per gain over {TRAFFIC_ID}": f"{per_gain:.2f}",
            f"urban{case}: steps a second": f"{np.median(urban):,.0f}",
            f"urban{case}: steps a second over {DEFAULT_ID}": f"{np.median(urban / steps[DEFAULT_ID]):.2f}",
        }
    for name in _POLICIES:
        speed_up = np.median(decisions[name, COUNT] / decisions[name, 1])
        figures[f"{name}: decisions a second in the batch over alone"] = f"{speed_up:.1f}"
    return markdown_table([{f"At {COUNT} environments": key, "Figure": value} for key, value in figures.items()])
