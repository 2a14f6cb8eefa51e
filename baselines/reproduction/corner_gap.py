"""What corner search loses by trusting Lemma 5: its corners against a grid on the faces that Lemma 4 leaves."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.channel import Channel, channel_of, problem_of
from d2d_gym.problem.feasible_powers import INFEASIBLE
from d2d_gym.radio.scenario import Scenario
from d2d_gym.support.compiled import kernel

from ..paper.corners import channel_rate, largest_powers_w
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
def _best_on_grid(h: Channel, pair: np.ndarray) -> float:
    best, power_w, largest_w = INFEASIBLE, np.zeros(h.receivers.size), largest_powers_w(h, pair)
    for x in GRID:
        for y in GRID:
            for cu, first, second in ((1.0, x, y), (x, 1.0, y), (x, y, 1.0)):
                power_w[pair[0]], power_w[pair[1]] = first * largest_w[1], second * largest_w[2]
                best = max(best, channel_rate(h, pair, power_w, cu * largest_w[0]))
    return best


def corner_gap(seeds: Sequence[int]) -> list[CornerGap]:
    """One row for the scenario of Figure 5 at the default spread, or none if no channel there has two groups."""
    losses = []
    for instance in batches(Scenario(**FIGURE_5.settings), seeds):
        allocation, problem = CornerSearch()(instance), problem_of(instance)
        for b, k in product(range(len(instance)), range(instance.size.channels)):
            if len(pair := np.flatnonzero(allocation.channel[b] == k)) == 2:
                h = channel_of(problem, b, k)
                corner = channel_rate(h, pair, allocation.group_power_w[b], allocation.cu_power_w[b, k])
                losses.append(1 - corner / max(corner, _best_on_grid(h, pair)))
    if not losses:
        return []
    beaten = np.mean(np.array(losses) > 0)
    return [CornerGap(len(losses), f"{beaten:.1%}", f"{np.mean(losses):.2%}", f"{max(losses):.1%}")]
