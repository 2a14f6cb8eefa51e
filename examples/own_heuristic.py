"""A heuristic of your own, scored against the reference policies on the same drops.

From this folder it also runs as `d2d-gym evaluate --policy own_heuristic:FirstFit ia-stim`.
"""

import argparse
from dataclasses import dataclass

import numpy as np

from d2d_baselines import evaluate
from d2d_gym import Allocation, Instance, score


@dataclass(frozen=True)
class FirstFit:
    """Each group in turn joins the first channel on which it raises the QoS rate and causes no violation."""

    backoff_db: float = 20.0
    """How far below their largest power the groups transmit."""

    def __call__(self, instance: Instance) -> Allocation:
        """`instance` is a batch of cells, so every array has a leading axis."""
        channels, groups, _ = instance.size
        allocation = Allocation.cellular_only(instance)
        allocation.group_power_w[:] = instance.limits.group_max_power_w * 10 ** (-self.backoff_db / 10)
        best_bps = score(instance, allocation).qos_rate_bps
        for group in range(groups):
            for channel in range(channels):
                waiting = allocation.channel[:, group] == -1
                allocation.channel[waiting, group] = channel
                outcome = score(instance, allocation)
                better = (outcome.qos_rate_bps > best_bps) & (outcome.violations == 0)
                allocation.channel[waiting & ~better, group] = -1
                best_bps = np.where(better, outcome.qos_rate_bps, best_bps)
        return allocation


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=500)
    args = parser.parse_args(argv)

    print(evaluate([FirstFit(), "ia-stim", "greedy", "cellular-only"], "D2DMulticast-v0", drops=args.drops))


if __name__ == "__main__":
    main()
