"""What one decision of the paper's schemes costs, and one move of `search`."""

from functools import partial

import gymnasium
import numpy as np

from d2d_baselines import make_policy
from d2d_baselines.search.anytime import MOVES_PER_PAIR
from d2d_gym import Scenario, draw
from d2d_gym.support.tables import markdown_table

from .timers import Rate, in_rounds, per_second, single

_ID = "D2DMulticast-v0"
_SCHEMES = ("greedy", "bipartite", "ia-stim", "oa-stim")
_GROUPS = (20, 50, 100, 200, 400)


def _decisions(name: str) -> Rate:
    """Through `predict`, one observation at a time."""
    policy, (observations, _) = make_policy(name), gymnasium.make_vec(_ID, 200).reset(seed=0)
    return per_second(lambda: [policy.predict(observation) for observation in observations], len(observations))


def _searches(groups: int) -> Rate:
    return per_second(partial(make_policy("search"), draw(Scenario(groups=groups), range(2))), 2)


def report(rounds: int) -> str:
    rates = in_rounds({"step": per_second(*single(_ID))} | {name: _decisions(name) for name in _SCHEMES}, rounds)
    in_steps = ", ".join(f"`{name}` {np.median(rates['step'] / rates[name]):.1f}" for name in _SCHEMES)
    drops = {key: np.median(rate) for key, rate in in_rounds({g: _searches(g) for g in _GROUPS}, 3).items()}
    moves = {groups: MOVES_PER_PAIR * Scenario().channels * groups for groups in _GROUPS}
    rows = [
        {"Groups": "Seconds per drop"} | {str(g): f"{1 / drops[g]:.2g}" for g in _GROUPS},
        {"Groups": "µs per move"} | {str(g): f"{1e6 / drops[g] / moves[g]:.2g}" for g in _GROUPS},
    ]
    return f"One decision, in steps of a single env: {in_steps}.\n\n{markdown_table(rows)}"
