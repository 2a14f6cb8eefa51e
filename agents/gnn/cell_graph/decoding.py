"""The allocation that a base station makes of the GNN's output, with no step after it."""

from dataclasses import replace

import numpy as np
import torch

from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.needs import Need

from ..decoding import Batch, Decoder, exact_batch, own_allocation
from ..features import graph_of
from ..network import Output
from .features import of_neighbours


def allocation_of(instance: Instance, channel: np.ndarray, share: np.ndarray) -> Allocation:
    """A CU keeps the network's power even where it is alone, since it interferes with the neighbours."""
    return replace(own_allocation(instance, channel, share), cu_power_w=share[..., 0] * instance.limits.cu_max_power_w)


class CellDecoder(Decoder):
    needs = (Need.CELLS,)

    def read(self, instance: Instance, device: torch.device | str = "cpu") -> Batch:
        return exact_batch(instance, lambda forms: graph_of(forms, device, of_neighbours(instance)))

    def unpolished(self, instance: Instance, output: Output) -> Allocation:
        """A channel that has too many groups keeps those with the highest scores."""
        score, choice = (part.numpy() for part in output.logits.max(dim=-1))
        ahead = (choice[:, :, None] == choice[:, None]) & (score[:, :, None] < score[:, None])
        channel = np.where(ahead.sum(axis=-1) < instance.limits.max_groups_per_channel, choice - 1, OFF)
        return allocation_of(instance, channel, output.shares())
