"""An agent's `neighbourhood` observation, taken apart as docs/messages.md describes it."""

from types import SimpleNamespace

import numpy as np

FEATURES = 10


def taken_apart(observation, channels, links, neighbours, agents):
    """Its own `links` nodes, its linear gains from and to the nodes that it hears, and its neighbours' numbers."""
    nodes, rest = np.split(observation, [channels * links * FEATURES])
    edges, numbers = np.split(rest, [len(rest) - neighbours])
    incoming, outgoing = 10 ** (5 * edges.astype(float).reshape(2, channels, links, (1 + neighbours) * links))
    return SimpleNamespace(
        nodes=nodes.reshape(channels, links, FEATURES),
        incoming=incoming,
        outgoing=outgoing,
        neighbours=[round(number * agents) for number in numbers.tolist()],
    )
