"""A GNN as a policy, with the ladder of steps that may follow it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import nn

from d2d_baselines.power.members import Members
from d2d_baselines.power.settling import allocate_each
from d2d_baselines.tuning import TunedBackingOff
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import OFF, Allocation, Allocator, joined_allocations
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.problem.outcome import score_trusted
from d2d_gym.tasks.needs import Need

from .decoding import Decoder, repaired

Polish = Literal["none", "prune", "repair", "powers", "search"]
"""What follows the GNN. docs/pretrained.md describes each."""

_HOPELESS_SHARE = 0.5
"""`prune` switches off a group that expects less than this share of its threshold."""
_NODES_PER_BATCH = 4000


def in_batches(allocate: Allocator, instance: Instance) -> Allocation:
    """Allocate a few instances at a time, which keeps a network's arrays in the cache."""
    channels, groups, _ = instance.size
    step = max(1, _NODES_PER_BATCH // (channels * (1 + groups)))
    return joined_allocations([allocate(instance[b : b + step]) for b in range(0, len(instance), step)])


def _pruned(instance: Instance, allocation: Allocation) -> Allocation:
    sinr = score_trusted(instance, allocation).sinr[:, instance.size.channels :]
    kept = sinr >= _HOPELESS_SHARE * instance.limits.group_min_sinr
    return Allocation(np.where(kept, allocation.channel, OFF), allocation.group_power_w * kept, allocation.cu_power_w)


@dataclass(frozen=True)
class GnnAgent(Scheme):
    rate_chooser = TunedBackingOff

    network: nn.Module
    """The GNN, which maps a `Graph` to an `Output`."""
    decoder: Decoder
    polish: Polish = "none"
    moves_per_group: float = 0.0

    @property
    def needs(self) -> tuple[Need, ...]:  # type: ignore[override]
        return self.decoder.needs

    def __call__(self, instance: Instance) -> Allocation:
        return in_batches(self._allocate, instance)

    def _allocate(self, instance: Instance) -> Allocation:
        decoder, polish = self.decoder, self.polish
        batch = decoder.read(instance)
        with torch.inference_mode():
            output = self.network(batch.graph)
        if polish in ("none", "prune"):
            own = decoder.unpolished(instance, output)
            return _pruned(batch.instance, own) if polish == "prune" else own
        channel, share = output.likeliest_channels(), output.shares()
        proposals, has_cu = decoder.proposals(output), instance.has_cu

        def solve(b: int, _form: Normalised) -> Members:
            work = batch.workspace(b)
            if polish == "repair":
                return repaired(work, channel[b], share[b], 0)
            lists = decoder.control_powers(work, channel[b], share[b])
            if polish == "powers":
                return lists
            return decoder.search(work, lists, proposals[b], self.moves_per_group, has_cu[b])

        allocation = allocate_each(instance, solve, batch.forms)
        if polish == "repair":
            return allocation
        return decoder.finish(instance, allocation, self.moves_per_group if polish == "search" else None)
