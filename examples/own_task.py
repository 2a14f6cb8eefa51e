"""A task of your own: each group sends status updates, and what counts is how fresh they are.

The commands take it as `--env examples/own_task.py:FreshUpdates-v0`. docs/own-task.md goes through this file.
"""

import argparse
from typing import Any

import numpy as np

from d2d_baselines import evaluate
from d2d_gym import Allocation, Demand, Outcome, register_task

DECAY = 0.8
"""An update keeps this share of its worth from one block to the next."""


class FreshUpdates(Demand):
    """A group that is served delivers a new update. A block is worth the mean freshness of the groups' updates."""

    def __init__(self, count: int, size: Any) -> None:
        super().__init__(count, size)
        self.age = np.zeros((count, size.groups))  # in blocks, since each group's last update

    def reset(self, row: int, rng: np.random.Generator) -> None:
        self.age[row] = rng.integers(0, 5, self.size.groups)

    def age_after(self, outcome: Outcome) -> np.ndarray:
        served = outcome.served[:, self.size.channels :]  # the CUs come first
        return np.where(served, 0, self.age + 1)

    def value(self, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return (DECAY ** self.age_after(outcome)).mean(axis=1)

    def advance(self, rows: np.ndarray, allocation: Allocation, outcome: Outcome) -> None:
        self.age[rows] = self.age_after(outcome)[rows]

    def group_weights(self) -> np.ndarray:
        return 1 - DECAY ** (self.age + 1)  # the freshness that an update would add now

    def measures(self) -> dict[str, np.ndarray]:
        return {"age_blocks": self.age.mean(axis=1)}


# An update needs 20 dB. The cap and the CUs' weight of 0 tell search that no other rate is worth anything.
register_task(
    "FreshUpdates-v0",
    base="D2DMulticastSmall-v0",
    demand=FreshUpdates,
    groups=12,
    group_min_sinr_db=20,
    group_max_sinr_db=20,
    cu_weight=0,
    episode_blocks=20,
)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=100)
    args = parser.parse_args(argv)

    print(evaluate(["search:effort=0.02", "marginal-greedy", "ia-stim"], "FreshUpdates-v0", drops=args.drops))


if __name__ == "__main__":
    main()
