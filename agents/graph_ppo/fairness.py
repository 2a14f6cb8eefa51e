"""A block's value under long-term fairness, in a form that PPO learns from better than from the task's own."""

import numpy as np

from d2d_gym.demand.part import DemandPart
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.channel import problem_of
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import Outcome

PRIOR_BITS_PER_HZ = 5.0


class SmoothedFairness(DemandPart):
    """What a block's rates add to the fairness so far, if each link had begun with one block at the prior's rate.

    The task's own value leaps when a starved link is first served, and that drowns what the other links did.
    """

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        rates = instance.mean_rates
        assert rates is not None
        earlier_bps = rates.sum_bps + PRIOR_BITS_PER_HZ * instance.limits.bandwidth_hz
        gains = problem_of(instance).links["weight"] * np.log1p(outcome.served_rate_bps / earlier_bps)
        return (rates.blocks_played + 1) / rates.blocks * gains.sum(axis=1)
