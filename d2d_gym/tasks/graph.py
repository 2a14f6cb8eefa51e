"""The graph observation of the joint task: features per link and channel, and each link's harm to each other."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..instance import Instance, Limits
from ..outcome import is_open
from ..support.compiled import kernel, log32
from ..support.threads import in_parts
from .interference import fill_harm
from .observations import BOUND, NEPERS_PER_UNIT, box

LINK_FEATURES = ("is_cu", "open", "snr", "threshold", "weight", "group_limit", "previous")
"""docs/joint.md describes each."""


@kernel
def _in_units(ratio: float) -> np.float32:
    bound = np.float32(BOUND)
    return min(max(log32(np.float32(ratio)) * np.float32(1 / NEPERS_PER_UNIT), -bound), bound)


@kernel
def _describe(
    gains: np.ndarray,
    receivers: np.ndarray,
    weights: np.ndarray,
    previous: np.ndarray,
    limits: Limits,
    harm: np.ndarray,
    links: np.ndarray,
) -> None:
    count, channels, nodes, _ = links.shape
    noise = np.empty(nodes)
    for b in range(count):
        for k in range(channels):
            fill_harm(gains[b, k], receivers[b], limits, harm[b, k], noise)
            edges = harm[b, k].reshape(-1)
            for edge in range(edges.size):
                edges[edge] = _in_units(edges[edge])
            for i in range(nodes):
                row = links[b, k, i]
                row[0] = i == 0
                row[1] = is_open(gains[b, k], limits)
                row[2] = _in_units(1 / noise[i])
                row[3] = _in_units(limits.cu_min_sinr if i == 0 else limits.group_min_sinr)
                row[4] = 0.0 if i == 0 else min(max(np.log10(weights[b, k, i - 1]), -BOUND), BOUND)
                row[5] = 1 / limits.max_groups_per_channel if limits.max_groups_per_channel < nodes - 1 else 0.0
                row[6] = i > 0 and previous[b, i - 1] == k


def graph_observation(instance: Instance) -> dict[str, np.ndarray]:
    """What `observation_mode="graph"` shows of B instances: `harm` [B, C, 1+G, 1+G] and `links` [B, C, 1+G, 7]."""
    return _graph_of(instance.checked(), threads=1)


def _graph_of(instance: Instance, threads: int | None) -> dict[str, np.ndarray]:
    nodes = instance.gains.shape[:3]
    harm, links = np.zeros((*nodes, nodes[-1]), np.float32), np.empty((*nodes, len(LINK_FEATURES)), np.float32)
    previous = np.full(instance.receivers.shape, -1) if instance.previous_channel is None else instance.previous_channel
    gains, receivers, weights = instance.gains, instance.receivers, instance.rate_weights()

    def describe(rows: slice) -> None:
        _describe(gains[rows], receivers[rows], weights[rows], previous[rows], instance.limits, harm[rows], links[rows])

    in_parts(describe, len(instance), instance.size.gains, threads)
    return {"harm": harm, "links": links}


class GraphObservations:
    def __init__(self, example: Instance, threads: int | None) -> None:
        self._threads = threads
        nodes = example.gains.shape[1:3]
        self.space: spaces.Space[Any] = spaces.Dict(harm=box(*nodes, nodes[-1]), links=box(*nodes, len(LINK_FEATURES)))

    def encode(self, instance: Instance) -> Any:
        return _graph_of(instance, self._threads)
