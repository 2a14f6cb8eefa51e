"""Each agent's neighbours: the agents that it couples with most strongly, by mean gain."""

import numpy as np

from ..radio.source import Source


def _one_way(source: Source, agents: str | None) -> np.ndarray:
    """[B, A, A]: the mean gain from the first agent to the second."""
    (channels, groups, slots), drops, cells = source.known.size, source.count, source.cells
    mean = source.mean_gains().reshape(drops, cells, channels + groups, cells, -1)
    if agents == "cells":
        return mean[..., 0].sum(axis=2, dtype=np.float64)
    return mean[:, :, channels:, :, 1:].reshape(drops, cells * groups, cells * groups, slots).max(axis=-1)


def strongest_neighbours(source: Source, agents: str | None, count: int) -> np.ndarray:
    """[B, A, `count`], the strongest first. Two agents' coupling is the sum of the gains in both directions.

    The gain to a group is that to its most exposed receiver. The gain to a cell is that of all the other cell's
    transmitters to its base station.
    """
    one_way = _one_way(source, agents)
    coupling = one_way + one_way.swapaxes(1, 2)
    own = np.arange(coupling.shape[1])
    coupling[:, own, own] = -1
    return np.argsort(-coupling, axis=-1, kind="stable")[..., :count]
