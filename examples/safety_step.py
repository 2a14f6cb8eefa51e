"""Safety-Gymnasium's form of the step, which has the cost as a value of its own.

With it, IA-STIM's margin for the CUs is raised until their violations under stale CSI keep a limit.
"""

import argparse
from typing import Any

import gymnasium

from d2d_baselines import evaluate, make_policy

ENV_ID = "D2DMulticastDynamic-v0"
DB_PER_VIOLATION = 0.1


class SafetyStep(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Takes the cost from this key of `info`. Apply it last, since other wrappers expect five values."""

    def __init__(self, env: gymnasium.Env[Any, Any], cost: str = "cost") -> None:
        super().__init__(env)
        self.cost = cost

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, float(info[self.cost]), terminated, truncated, info


def margin_for(limit: float, steps: int, seed: int) -> float:
    """The margin grows after each block whose cost is above the limit, and shrinks after the others."""
    env: Any = SafetyStep(gymnasium.make(ENV_ID, episode_blocks=4), cost="cost_cu")
    observation, _ = env.reset(seed=seed)
    margin_db = 0.0
    for _ in range(steps):
        action, _ = make_policy("ia-stim", cu_margin_db=margin_db).predict(observation)
        observation, _reward, cost, terminated, truncated, _info = env.step(action)
        margin_db = max(margin_db + DB_PER_VIOLATION * (cost - limit), 0.0)
        if terminated or truncated:
            observation, _ = env.reset()
    return margin_db


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=0.2, help="CU violations per block")
    parser.add_argument("--steps", type=int, default=2_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    limited = make_policy("ia-stim", cu_margin_db=margin_for(args.limit, args.steps, args.seed))
    report = evaluate({"limited": limited, "ia-stim": "ia-stim"}, ENV_ID, drops=args.drops)
    print(report)
    for name, scores in report.items():
        print(f"{name}: {scores['cu_violations']:.2f} CU violations per block")


if __name__ == "__main__":
    main()
