"""One channel's interference graph: how much each link harms each other. Link 0 is the CU, and 1 + g is group g."""

import numpy as np

from ..instance import Limits
from ..support.compiled import kernel

RATIO_RANGE = 1e10
"""Ratios are clipped to this factor either way, which keeps every sum of them finite in float32."""


@kernel
def fill_harm(h: np.ndarray, receivers: np.ndarray, limits: Limits, harm: np.ndarray, noise: np.ndarray) -> None:
    """From one channel's gains `h`, with every link at its largest power, and at the receiver where each is worst:

    `harm[j, i]` gets what link j puts there over link i's own signal, and `noise[i]` the noise over that signal.
    `harm` starts as zeros, and its diagonal stays so.
    """
    links = len(h)
    slots = (h.shape[1] - 1) // (links - 1)
    for i in range(links):
        first, last = (0, 1) if i == 0 else (1 + (i - 1) * slots, 1 + (i - 1) * slots + receivers[i - 1])
        own_w = limits.cu_max_power_w if i == 0 else limits.group_max_power_w
        noise[i] = 1 / RATIO_RANGE
        for rx in range(first, last):
            per_signal = 1 / (own_w * h[i, rx] + 1e-30 * limits.noise_w)
            noise[i] = max(noise[i], min(limits.noise_w * per_signal, RATIO_RANGE))
            for j in range(links):
                if j != i:
                    heard_w = (limits.cu_max_power_w if j == 0 else limits.group_max_power_w) * h[j, rx]
                    harm[j, i] = max(harm[j, i], min(heard_w * per_signal, RATIO_RANGE), 1 / RATIO_RANGE)
