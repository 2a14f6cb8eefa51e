"""What corner search loses by trusting Lemma 5: its corners against a grid on the faces that Lemma 4 leaves."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from d2d_gym.instance import Limits
from d2d_gym.scenario import Scenario
from d2d_gym.support.compiled import kernel
from d2d_gym.tasks.feasible_powers import INFEASIBLE

from ..paper.corners import channel_rate
from ..two_step import CornerSearch
from .curves import batches
from .experiments import FIGURE_5

GRID = 10.0 ** (np.linspace(-70, 0, 141) / 10)
"""Shares of the largest power, 0.5 dB apart. A finer grid could only find a larger gap."""


class CornerGap(NamedTuple):
    channels_with_two_groups: int
    beaten_by_the_grid: str
    mean_loss: str
    largest_loss: str


@kernel
def _best_on_grid(h: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits, pair: np.ndarray) -> float:
    best, power_w = INFEASIBLE, np.zeros(receivers.size)
    for x in GRID:
        for y in GRID:
            for cu, first, second in ((1.0, x, y), (x, 1.0, y), (x, y, 1.0)):
                power_w[pair[0]], power_w[pair[1]] = first * limits.group_max_power_w, second * limits.group_max_power_w
                best = max(best, channel_rate(h, receivers, weights, limits, pair, power_w, cu * limits.cu_max_power_w))
    return best


def corner_gap(seeds: Sequence[int]) -> list[CornerGap]:
    """One row for the scenario of Figure 5 at the default spread, or none if no channel there has two groups."""
    losses = []
    for instance in batches(Scenario(**FIGURE_5.settings), seeds):
        allocation, weights = CornerSearch()(instance), instance.rate_weights()
        for b, k in product(range(len(instance)), range(instance.size.channels)):
            if len(pair := np.flatnonzero(allocation.channel[b] == k)) == 2:
                problem = instance.gains[b, k], instance.receivers[b], weights[b, k], instance.limits, pair
                corner = channel_rate(*problem, allocation.group_power_w[b], allocation.cu_power_w[b, k])
                losses.append(1 - corner / max(corner, _best_on_grid(*problem)))
    if not losses:
        return []
    beaten = np.mean(np.array(losses) > 0)
    return [CornerGap(len(losses), f"{beaten:.1%}", f"{np.mean(losses):.2%}", f"{max(losses):.1%}")]
