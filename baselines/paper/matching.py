"""Problem P2, eq. (11): at most one group per channel, by maximum-weight bipartite matching (Section V-A)."""

from typing import Literal

import numpy as np

from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.instance import Instance
from d2d_gym.support.validated import Validated

from .single_group import best_throughput_gain
from .throughput_gain import throughput_gain


def match(weights: np.ndarray) -> np.ndarray:
    """[B, G]: each group's channel in the heaviest matching of `weights` [B, C, G]. Only positive edges are used."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and the STIM schemes do without it

    channel = np.full((len(weights), weights.shape[2]), OFF)
    edges = np.maximum(weights, 0.0)
    for b in range(len(edges)):
        channels, groups = linear_sum_assignment(edges[b], maximize=True)
        for k, g in zip(channels.tolist(), groups.tolist(), strict=True):
            if edges[b, k, g] > 0:
                channel[b, g] = k
    return channel


class Matching(Validated):
    """An edge weighs what the group adds to the channel, eq. (5)."""

    edge_powers: Literal["best", "full"] = "best"
    """The powers at which edges are weighed: the pair's best feasible ones, or full power as Section V-A has it."""

    def assign(self, instance: Instance) -> np.ndarray:
        return match(best_throughput_gain(instance) if self.edge_powers == "best" else throughput_gain(instance))
