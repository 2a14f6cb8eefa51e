"""An instance as these schemes see it: on each channel, links of one receiver."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised, normalised_forms

from ..reference import IGNORES_WEIGHTS, MARGINS, Reference


class InterferenceChannel(NamedTuple):
    """With powers x as shares of the largest, link i has the SINR x[i] / (noise[i] + x @ cross[:, i])."""

    cross: np.ndarray
    noise: np.ndarray
    weight: np.ndarray
    """With a mean of 1."""


def interference_channel(form: Normalised, k: int, links: np.ndarray) -> InterferenceChannel:
    """The interference channel of these links on channel k. Its weakest receiver stands for a group."""
    rows = [form.first[i] + form.noise[k, form.first[i] : form.first[i + 1]].argmax() for i in links]
    weight = form.weight[k, links]
    return InterferenceChannel(form.cross[k][np.ix_(links, rows)], form.noise[k, rows], weight / (weight.mean() or 1))


class PowerControl(Reference):
    """Deals the groups to the open channels in turn, and sets the powers of each channel. A CU is one more link."""

    never_tuned = MARGINS

    @abstractmethod
    def shares(self, network: InterferenceChannel) -> np.ndarray:
        """Each link's power, as a share of its largest."""

    def __call__(self, instance: Instance) -> Allocation:
        out, has_cu = Allocation.cellular_only(instance), instance.has_cu
        for b, form in enumerate(normalised_forms(instance)):
            channels = np.flatnonzero(form.capacity)
            for turn, k in enumerate(channels.tolist()):
                groups = np.arange(turn, instance.size.groups, len(channels))[: form.capacity[k]]
                links = np.append([0] * int(has_cu[b, k]), form.protected + groups).astype(int)
                if not groups.size:
                    continue
                share = self.shares(interference_channel(form, k, links))
                if has_cu[b, k]:
                    out.cu_power_w[b, k] *= max(share[0], MIN_SHARE)
                share = share[-len(groups) :]
                out.channel[b, groups] = np.where(share >= MIN_SHARE, k, OFF)
                out.group_power_w[b, groups] = (
                    share * (share >= MIN_SHARE) * form.max_power_w[k, form.protected + groups]
                )
        return out


class FullPower(PowerControl):
    """Every link sends at its largest power."""

    optimises = IGNORES_WEIGHTS

    def shares(self, network: InterferenceChannel) -> np.ndarray:
        return np.ones(len(network.noise))
