"""The steps from an instance to the GNN's graph, and from its output to an allocation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from d2d_baselines.power.fixed_point import HOPELESS, Workspace, iterate, workspace
from d2d_baselines.power.members import NOBODY, Members, copy_list
from d2d_baselines.power.settling import as_lists, scale_free_forms, settle
from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import lean
from d2d_gym.tasks.needs import Need

from .features import Graph, graph_of
from .network import Output, probabilities

POWER_ROUNDS = 20
TEMPERATURES = 0.7, 0.2
"""The first and the last of a brief annealing from the GNN's allocation, in bit/s/Hz."""
_DEFAULT_RATE = 9.5
"""The typical rate of a link in the default cell, in bit/s/Hz. Temperatures are given for it."""


class Batch(NamedTuple):
    """Some instances, as the GNN and the steps after it see them."""

    instance: Instance
    """The instances with the gains that are expected, which may be a forecast."""
    forms: list[Normalised]
    graph: Graph
    workspace: Callable[[int], Workspace]
    """A function from an instance's number to a new workspace for it."""


def exact_batch(instance: Instance, graph_from: Callable[[list[Normalised]], Graph]) -> Batch:
    """A batch whose gains are taken to be the true ones."""
    forms = list(scale_free_forms(instance))
    return Batch(instance, forms, graph_from(forms), lambda b: workspace(forms[b]))


def repaired(work: Workspace, channel: np.ndarray, share: np.ndarray, rounds: int) -> Members:
    """The GNN's channels and powers after `rounds` of power control, and the least repair that meets QoS."""
    lists = as_lists(work.form, channel, share)
    settle(work, lists, rounds, False)
    return lists


@lean
def rate_scale(work: Workspace, lists: Members) -> float:
    """The mean rate of the links, each counted in proportion to what it earns, over that of the default cell."""
    trial, total, squares = len(work.form.capacity), 0.0, 0.0
    for k in range(trial):
        copy_list(lists, k, trial, NOBODY)
        iterate(work, k, lists, trial, 0, HOPELESS)
        for i in range(lists.length[k]):
            rate = math.log2(1 + min(lists.share[k, i] / work.worst[i], work.links.cap[i]))
            total, squares = total + work.links.weight[i] * rate, squares + work.links.weight[i] * rate * rate
    return max(squares / total / _DEFAULT_RATE, 0.03) if total > 0 else 1.0


def own_allocation(instance: Instance, channel: np.ndarray, share: np.ndarray) -> Allocation:
    """The GNN's channels and powers as they are. A CU that has its channel to itself uses full power."""
    on = channel != OFF
    group_share = np.take_along_axis(share[:, :, 1:], (channel * on)[:, None], axis=1)[:, 0]
    shared = (channel[:, None] == np.arange(share.shape[1])[:, None]).any(axis=-1)
    limits = instance.limits
    cu_w = np.where(shared, share[:, :, 0], 1.0) * limits.cu_max_power_w
    return Allocation(channel, group_share * on * limits.group_max_power_w, cu_w)


@dataclass(frozen=True)
class Decoder:
    """The steps among which an agent's `polish` chooses. A recipe overrides those that it takes differently."""

    needs: ClassVar[tuple[Need, ...]] = ()
    proposal_temperature: ClassVar[float] = 1.0
    least_probability: ClassVar[float] = 0.0

    def read(self, instance: Instance) -> Batch:
        return exact_batch(instance, graph_of)

    def proposals(self, output: Output) -> np.ndarray:
        """[B, G, 1+C]: the probability that a local search tries each group off and on each channel."""
        softened, least = probabilities(output.proposal_logits / self.proposal_temperature), self.least_probability
        return (softened + least) / (1 + least * softened.shape[-1])

    def unpolished(self, instance: Instance, output: Output) -> Allocation:
        return own_allocation(instance, output.likeliest_channels(), output.shares())

    def control_powers(self, work: Workspace, channel: np.ndarray, share: np.ndarray) -> Members:
        """One instance's lists, with the GNN's channels and the powers that a power control makes of its own."""
        return repaired(work, channel, share, POWER_ROUNDS)

    def search(
        self, work: Workspace, lists: Members, proposals: np.ndarray, moves_per_group: float, has_cu: np.ndarray
    ) -> Members:
        """The lists after a local search from them. `has_cu` is [C]."""
        raise NotImplementedError

    def finish(self, instance: Instance, allocation: Allocation, moves_per_group: float | None) -> Allocation:
        """The last step after power control. `moves_per_group` is None if there was no local search."""
        return allocation
