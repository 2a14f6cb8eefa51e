"""Proposition 1: a floor under the CUs' rates, whatever powers the groups take."""

import numpy as np

from d2d_gym.problem.instance import Instance
from d2d_gym.problem.limits import over_channels


def cu_rate_bound_bps(instance: Instance, channel: np.ndarray, cu_power_w: np.ndarray) -> np.ndarray:
    """[B, C]: eq. (A.3), with the noise kept beside the interference. It is -inf for a CU that is not heard.

    Eq. (A.4), which the proposition states, turns the logarithm of a sum into a sum of logarithms and is no bound.
    """
    limits = instance.limits
    shares = channel[:, None] == np.arange(instance.size.channels)[:, None]
    most_w = instance.bs_noise_w + (over_channels(limits.group_max_power_w) * instance.group_to_bs * shares).sum(axis=2)
    with np.errstate(divide="ignore"):
        return limits.bandwidth_hz * np.log2(cu_power_w * instance.cu_to_bs / most_w)
