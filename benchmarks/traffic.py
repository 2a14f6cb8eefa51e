"""What the traffic task's bookkeeping adds to a batched step. Run `python -m benchmarks.traffic` on an idle machine."""

from collections.abc import Callable

import gymnasium
import numpy as np

from d2d_baselines import make_policy
from d2d_gym.support.tables import markdown_table

from .speed import per_second

_ROUNDS, _BLOCKS = 9, 50


def episode(env_id: str, count: int) -> Callable[[], None]:
    """Both tasks draw the same gains, and repeat an action of IA-STIM."""
    env = gymnasium.make_vec(env_id, count, episode_blocks=_BLOCKS, threads=1)
    env.reset(seed=0)
    actions = make_policy("ia-stim").predict(gymnasium.make_vec("D2DMulticast-v0", count).reset(seed=0)[0])[0]

    def work() -> None:
        for _ in range(_BLOCKS + 1):
            env.step(actions)

    return work


def row(count: int) -> dict[str, str]:
    rates = [
        per_second(episode(env_id, count), _BLOCKS * count) for env_id in ("D2DMulticast-v0", "D2DMulticastTraffic-v0")
    ]
    static, traffic = np.array([[rate() for rate in rates] for _ in range(_ROUNDS)]).T
    return {
        "Envs": str(count),
        "Static steps/s": f"{np.median(static):,.0f}",
        "Traffic steps/s": f"{np.median(traffic):,.0f}",
        "Added time": f"{np.median(static / traffic) - 1:.0%}",
    }


if __name__ == "__main__":
    print(markdown_table([row(count) for count in (8, 64, 512)]))
