"""What agents that exchange messages know: their own links, and the gains to and from the links that they hear."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..problem.allocation import OFF, Allocation
from ..problem.channel import problem_of
from ..problem.instance import Instance
from ..problem.normalised import LEAST_SNR, RATIO_RANGE
from ..radio.source import Source
from ..support.compiled import lean
from .demand_mode import DemandObservations
from .graph_observation import LINK_FEATURES, graph_observation
from .neighbours import strongest_neighbours
from .observations import Observations, box
from .settings import ControlSettings
from .shown_terms import BOUND, in_units

NODE_FEATURES = (*LINK_FEATURES, "cap", "snr_with_outside", "reference_power")
"""docs/messages.md describes each."""


class Neighbourhoods(NamedTuple):
    """B drops of N cells as graphs. On each channel there are M = N (1+G) nodes: each cell's CU, and then its groups.

    A node's row of each array holds only what its owner knows. That is its cell, its group, or a CU's base station.
    """

    nodes: np.ndarray
    """[B, C, M, NODE_FEATURES]"""
    incoming: np.ndarray
    """[B, C, M, M]: at full powers, what the second node puts at the first over that one's signal; 0 if unheard."""
    outgoing: np.ndarray
    """[B, C, M, M]: the same from the first node to the second."""
    max_power_w: np.ndarray
    """[B*N, C, 1+G]"""
    neighbours: np.ndarray
    """[B, A, K]: the agents that each one hears."""
    nodes_per_owner: int
    """1+G where each cell is an agent, and 1 where each group is."""
    rounds: int
    """How many rounds of messages the task allows."""

    def by_cell(self, per_node: Any) -> Any:
        """[B*N, C, 1+G] from an array or a tensor [B, C, M]."""
        _, channels, links = self.max_power_w.shape
        return per_node.reshape(len(per_node), channels, -1, links).swapaxes(1, 2).reshape(-1, channels, links)

    def allocation(self, channel: np.ndarray, share: np.ndarray) -> Allocation:
        """The allocation of the groups' channels [B*N, G], and of each node's share of its largest power by cell."""
        power_w, is_on = share * self.max_power_w, channel != OFF
        group_w = np.take_along_axis(power_w[..., 1:], (channel * is_on)[:, None], axis=1)[:, 0]
        return Allocation(channel, group_w * is_on, power_w[..., 0].copy())


@lean
def _fill_harm(gains: np.ndarray, receivers: np.ndarray, most_w: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` [C, N, 1+G, N, 1+G] with what each node puts at another's most exposed receiver, over its signal."""
    cells, channels, links, _, listeners = gains.shape
    slots = (listeners - 1) // (links - 1)
    for k in range(channels):
        for n in range(cells):
            for i in range(links):
                first = 1 + (i - 1) * slots if i else 0
                for rx in range(first, first + (receivers[n, i - 1] if i else 1)):
                    per_signal = 1 / max(most_w[n, k, i] * gains[n, k, i, n, rx], LEAST_SNR)
                    for m in range(cells):
                        for j in range(links):
                            harm = min(most_w[m, k, j] * gains[m, k, j, n, rx] * per_signal, RATIO_RANGE)
                            out[k, m, j, n, i] = max(out[k, m, j, n, i], harm)
                out[k, n, i, n, i] = 0.0


def _harm(source: Source, most_w: np.ndarray) -> np.ndarray:
    """[B, C, sender, receiver], from the known gains."""
    cells, (_, channels, links) = source.cells, most_w.shape
    gains = source.known.gains[:, None, :, :, None] if source.known_network is None else source.known_network.gains
    harm = np.zeros((source.count, channels, cells, links, cells, links), np.float32)
    for b in range(source.count):
        own = slice(b * cells, (b + 1) * cells)
        _fill_harm(gains[b], source.known.receivers[own], most_w[own], harm[b])
    return harm.reshape(source.count, channels, cells * links, cells * links)


def _link_features(instance: Instance) -> np.ndarray:
    return graph_observation(replace(instance, past_gains=None, queues=None))["links"]


def _nodes(source: Source, most_w: np.ndarray) -> np.ndarray:
    own = _link_features(source.own)
    nodes = np.full((*most_w.shape, len(NODE_FEATURES)), BOUND, np.float32)
    nodes[..., : own.shape[-1]] = own
    measured = own if source.known.neighbours is None else _link_features(source.known)
    nodes[..., -2] = measured[..., LINK_FEATURES.index("snr")]
    nodes[..., -1] = 0
    nodes[..., 0, -1] = in_units(source.idle().cu_power_w / most_w[..., 0])
    by_drop = nodes.reshape(source.count, source.cells, *nodes.shape[1:]).swapaxes(1, 2)
    return by_drop.reshape(source.count, nodes.shape[1], -1, len(NODE_FEATURES))


def _nodes_of_agents(source: Source, agents: str | None) -> tuple[np.ndarray, np.ndarray]:
    """[A, L] each: every agent's own nodes, and those that it always hears, which are its cell's or its CU."""
    by_cell = np.arange(source.cells * source.known.gains.shape[2]).reshape(source.cells, -1)
    if agents == "cells":
        return by_cell, by_cell
    return by_cell[:, 1:].reshape(-1, 1), by_cell[:, :1].repeat(by_cell.shape[1] - 1, axis=0)


def _heard_nodes(own: np.ndarray, always: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """[B, A, (1+K) L]: the nodes that each agent hears."""
    of_neighbours = own[neighbours].reshape(*neighbours.shape[:2], -1)
    return np.dstack([np.broadcast_to(always, (len(neighbours), *always.shape)), of_neighbours])


def neighbourhoods(source: Source, settings: ControlSettings) -> Neighbourhoods:
    """The present block as the agents of these settings know it."""
    channels = source.known.size.channels
    largest_w = problem_of(source.known).links["max_power_w"]
    most_w = np.empty(source.known.gains.shape[:3])
    most_w[..., 0] = largest_w[:, :channels]
    most_w[..., 1:] = largest_w[:, None, channels:]
    harm = _harm(source, most_w)

    own, always = _nodes_of_agents(source, settings.agents)
    neighbours = strongest_neighbours(source, settings.agents, settings.message_neighbours)
    heard = _heard_nodes(own, always, neighbours)
    hears = np.zeros((source.count, *harm.shape[2:]), bool)
    hears[np.arange(source.count)[:, None, None, None], own[:, :, None], heard[:, :, None]] = True
    hears[:, always[:, :1], own] = True  # a base station hears all its groups
    known = np.multiply(harm.swapaxes(2, 3), hears[:, None], order="C"), harm * hears[:, None]
    return Neighbourhoods(_nodes(source, most_w), *known, most_w, neighbours, own.shape[1], settings.message_rounds)


class NeighbourhoodObservations(Observations):
    """Each agent's own rows of the `Neighbourhoods`, its neighbours' numbers, and any queues."""

    def __init__(self, example: Source, settings: ControlSettings) -> None:
        self._settings = settings
        self._queues = None if example.known.queues is None else DemandObservations(example.known, example.threads)
        self.space = box(self.of(example).shape[1])

    def of(self, source: Source) -> np.ndarray:
        graphs = neighbourhoods(source, self._settings)
        own, always = _nodes_of_agents(source, self._settings.agents)
        drop = np.arange(source.count)[:, None, None, None]
        edges = drop, slice(None), own[:, :, None], _heard_nodes(own, always, graphs.neighbours)[:, :, None]
        parts = [
            np.moveaxis(graphs.nodes[:, :, own], 1, 2),
            np.moveaxis(in_units(graphs.incoming[edges].astype(np.float64)), -1, 2),
            np.moveaxis(in_units(graphs.outgoing[edges].astype(np.float64)), -1, 2),
            graphs.neighbours / len(own),
        ]
        if self._queues is not None:
            parts.append(self._queues.of(source))
        per_agent = [part.reshape(source.count * len(own), -1) for part in parts]
        return np.hstack(per_agent, dtype=np.float32).reshape(len(source.known), -1)
