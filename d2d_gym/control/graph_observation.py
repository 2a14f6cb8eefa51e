"""The graph observation: features per link and channel, and each link's harm to each other."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..problem.channel import Problem, problem_of, row_of
from ..problem.instance import Instance
from ..problem.normalised import Normalised, fill_harm, normalise
from ..support.compiled import kernel, lean
from ..support.float32 import log32
from ..support.threads import in_parts
from .observations import NEPERS_PER_UNIT, Observations, box, earlier_blocks
from .shown_queues import shown_queues
from .shown_terms import BOUND

LINK_FEATURES = ("is_cu", "open", "snr", "threshold", "weight", "group_limit", "previous")
"""docs/joint.md describes each. An instance with terms per link has its SINR caps as one more."""


@kernel
def _in_units(ratio: float) -> np.float32:
    bound = np.float32(BOUND)
    return min(max(log32(np.float32(ratio)) * np.float32(1 / NEPERS_PER_UNIT), -bound), bound)


@lean
def _describe_links(form: Normalised, k: int, noise: np.ndarray, problem: Problem, b: int, links: np.ndarray) -> None:
    previous = row_of(problem.previous_channel, b)
    for i, row in enumerate(links):
        row[0] = i < form.protected
        row[1] = form.capacity[k] > 0
        row[2] = _in_units(1 / noise[i])
        row[3] = _in_units(form.threshold[k, i])
        row[4] = min(max(np.log10(form.weight[k, i]), -BOUND), BOUND)
        row[5] = 1 / problem.most_groups if problem.most_groups < previous.size else 0.0
        row[6] = i >= form.protected and previous[i - form.protected] == k
        if row.size > len(LINK_FEATURES):
            row[7] = _in_units(form.cap[k, i])


@kernel
def _describe(first: int, last: int, problem: Problem, harm: np.ndarray, links: np.ndarray) -> None:
    noise = np.empty(links.shape[2])
    for b in range(first, last):
        form = normalise(problem, b)
        for k in range(links.shape[1]):
            fill_harm(form, k, harm[b, k], noise)
            edges = harm[b, k].reshape(-1)
            for edge in range(edges.size):
                edges[edge] = _in_units(edges[edge])
            _describe_links(form, k, noise, problem, b, links[b, k])


def graph_observation(instance: Instance) -> dict[str, np.ndarray]:
    """What `observation_mode="graph"` shows of B instances: an interference graph for each channel.

    A channel's nodes are its CU and then the G groups. Power ratios are taken at full power and at a link's worst
    receiver, clipped to ±100 dB, and shown as dB / 50. The diagonal of `harm` and a missing threshold are -4.

    | Key | Shape | Holds |
    |---|---|---|
    | `harm` | `[B, C, 1+G, 1+G]` | `[b, k, j, i]` is link j's interference at link i, over i's own signal |
    | `links` | `[B, C, 1+G, F]` | each node's features |
    | `past_harm` | `[B, H-1, C, 1+G, 1+G]` | `harm` of each earlier block, if there are `past_gains` |
    | `past_links` | `[B, H-1, C, 1+G, F]` | `links` of each earlier block, if there are `past_gains` |
    | `queues` | `[B, G, D*K + 4]` | each group's packets and traffic, if there are `queues` |

    The F = 7 features are: 1 for the CU; 1 if the channel is open; the SNR; the SINR threshold, as dB / 50; log10 of
    the factor on the rate; 1 / `max_groups_per_channel`, or 0 if that is no limit; and 1 on a group's previous channel.
    Where `instance.per_link` is true, an eighth is the SINR cap, as dB / 50, or 4 for none.

    Returns:
        The float32 arrays of the table, by key.
    """
    return _graph_of(instance.checked(), threads=1)


def _graph_of(instance: Instance, threads: int | None) -> dict[str, np.ndarray]:
    nodes, features = instance.gains.shape[:3], len(LINK_FEATURES) + instance.per_link
    graph = {"harm": np.empty((*nodes, nodes[-1]), np.float32), "links": np.empty((*nodes, features), np.float32)}
    given = problem_of(instance), graph["harm"], graph["links"]
    in_parts(lambda rows: _describe(rows.start, rows.stop, *given), len(instance), instance.size.gains, threads)
    if past := [_graph_of(block, threads) for block in earlier_blocks(instance)]:
        graph |= {f"past_{key}": np.stack([block[key] for block in past], axis=1) for key in graph}
    if instance.queues is not None:
        graph["queues"] = shown_queues(instance.queues, instance.limits.bandwidth_hz)
    return graph


class GraphObservations(Observations):
    def __init__(self, example: Instance, threads: int | None) -> None:
        self._threads = threads
        self.space = spaces.Dict({key: box(*value.shape[1:]) for key, value in self.encode(example[0]).items()})

    def encode(self, instance: Instance) -> Any:
        return _graph_of(instance, self._threads)
