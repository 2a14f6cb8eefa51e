"""Steps per second of gym-d2d, once for each line read. It runs in the peer's own virtual environment."""

import sys
import time

from gym_d2d.envs import D2DEnv

STEPS = 300


def main() -> None:
    env = D2DEnv({"num_rbs": 5, "num_cues": 5, "num_due_pairs": 20})
    actions = {link: env.action_space[link[:3]].sample() for link in env.reset()}
    for _ in sys.stdin:
        start = time.perf_counter()
        for _ in range(STEPS):
            if env.step(actions)[2]["__all__"]:
                env.reset()
        print(STEPS / (time.perf_counter() - start), flush=True)


if __name__ == "__main__":
    main()
