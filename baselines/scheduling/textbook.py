"""The textbook schedulers. Each maximises a weighted sum of the groups' rates, and they differ in the weights."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from pydantic import Field

from d2d_gym.demand.sending import queues_of
from d2d_gym.demand.waiting import on_waiting_groups
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.queues import Queues
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import PACKETS_ON_TIME

from ..reference import Reference
from ..search.anytime import Search

_LEAST_SHARE_OF_LOAD = 0.01


def with_group_weights(instance: Instance, weights: np.ndarray) -> Instance:
    """They multiply any that the groups have. A CU's rate counts for nothing, and it keeps its threshold."""
    weights = weights * instance.utility.group_weight
    weights /= np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
    return replace(instance, utility=instance.utility._replace(cu_weight=0.0, group_weight=weights))


def _mean_sent_bits(queues: Queues) -> np.ndarray:
    """Held above a hundredth of the group's load, since it starts at 0."""
    return np.maximum(
        queues.mean_sent_bits, _LEAST_SHARE_OF_LOAD * queues.arrivals_per_block * queues.mean_packet_bits + 1
    )


class Scheduler(Reference):
    """A policy that reads the queues and runs `search`, whose `effort` is one of its options."""

    needs = (Need.QUEUES,)
    optimises = (PACKETS_ON_TIME,)


class WeightedRates(Scheduler):
    effort: float = Field(0.02, ge=0, le=1e6)
    seed: int = Field(0, ge=0)
    """Both are those of `search`."""

    @abstractmethod
    def weights(self, queues: Queues) -> np.ndarray:
        """[B, G]"""

    def __call__(self, instance: Instance) -> Allocation:
        queues = queues_of(instance)
        weighted = with_group_weights(instance, self.weights(queues) * queues.waiting)
        return on_waiting_groups(Search(effort=self.effort, seed=self.seed), weighted)


class MaxWeight(WeightedRates):
    """Tassiulas and Ephremides (1992): the backlog."""

    def weights(self, queues: Queues) -> np.ndarray:
        return queues.backlog_bits


class EarliestDeadline(WeightedRates):
    """One over the blocks that the oldest packet has left."""

    def weights(self, queues: Queues) -> np.ndarray:
        return 1 / queues.blocks_left


class MLwdf(WeightedRates):
    """Andrews et al. (2001): the oldest packet's wait over its deadline, and over the mean rate so far."""

    def weights(self, queues: Queues) -> np.ndarray:
        waited = queues.deadline_blocks - queues.blocks_left + 1
        return waited / queues.deadline_blocks / _mean_sent_bits(queues)


class ProportionalFairQueues(WeightedRates):
    """What `proportional-fair` is with traffic: one over the mean of the bits sent so far."""

    def weights(self, queues: Queues) -> np.ndarray:
        return 1 / _mean_sent_bits(queues)
