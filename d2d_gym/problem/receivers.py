"""The SINR of each receiver of a group, of which an `Outcome` has only the worst."""

import numpy as np

from ..support.compiled import kernel
from .allocation import Allocation
from .channel import Problem, channel_of, problem_of, receivers_of, with_noise
from .instance import Instance
from .outcome import heard_w, list_members, noise_floor_w


@kernel
def _fill(
    problem: Problem,
    channel: np.ndarray,
    power_w: np.ndarray,
    cu_power_w: np.ndarray,
    floor_w: np.ndarray | None,
    out: np.ndarray,
) -> None:
    members = np.empty(channel.shape[1], np.int64)
    for b in range(len(channel)):
        for k in range(cu_power_w.shape[1]):
            h, on = channel_of(problem, b, k), members[: list_members(channel[b], k, members)]
            if floor_w is not None:
                h = with_noise(h, floor_w[b, k])
            for g in on:
                for r, rx in enumerate(receivers_of(h, g)):
                    signal_w = power_w[b, g] * h.from_group[g, rx]
                    out[b, g, r] = signal_w / heard_w(h, rx, on, power_w[b], cu_power_w[b, k], g)


def receiver_sinr(instance: Instance, allocation: Allocation, from_outside_w: np.ndarray | None = None) -> np.ndarray:
    """[B, G, R]: linear, with 0 for a group that is off and for an unused slot. The rest is as in `score_trusted`."""
    out = np.zeros((len(instance), *instance.size[1:]))
    played = allocation.channel, allocation.group_power_w, allocation.cu_power_w
    _fill(problem_of(instance), *played, noise_floor_w(instance, from_outside_w), out)
    return out
