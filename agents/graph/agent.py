"""The graph network as a policy."""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
import torch

from d2d_baselines.power.members import read_lists
from d2d_baselines.power.settling import scale_free_forms
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import OFF, Allocation, Allocator
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import score_trusted
from d2d_gym.support.streams import first_state

from .decoding import POWER_ROUNDS, admit, search_from
from .network import GraphNetwork, graph_of

Polish = Literal["none", "prune", "repair", "powers", "search"]
"""What follows the network. docs/pretrained.md describes each."""

_HOPELESS_SHARE = 0.5
"""`prune` switches off a group that expects less than this share of its threshold."""
_NODES_PER_BATCH = 4000
_PROPOSAL_TEMPERATURE = 3.0


def in_batches(allocate: Allocator, instance: Instance) -> Allocation:
    """A few instances at a time, which keeps a network's arrays in the cache."""
    channels, groups, _ = instance.size
    step = max(1, _NODES_PER_BATCH // (channels * (1 + groups)))
    parts = [allocate(instance[b : b + step]) for b in range(0, len(instance), step)]
    return Allocation(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Allocation)))


def own_allocation(instance: Instance, channel: np.ndarray, share: np.ndarray) -> Allocation:
    """The network's channels and powers as they are. A CU that has its channel to itself uses full power."""
    on = channel != OFF
    group_share = np.take_along_axis(share[:, :, 1:], (channel * on)[:, None], axis=1)[:, 0]
    shared = (channel[:, None] == np.arange(share.shape[1])[:, None]).any(axis=-1)
    limits = instance.limits
    cu_w = np.where(shared, share[:, :, 0], 1.0) * limits.cu_max_power_w
    return Allocation(channel, group_share * on * limits.group_max_power_w, cu_w)


def pruned(instance: Instance, allocation: Allocation) -> Allocation:
    sinr = score_trusted(instance, allocation).sinr[:, instance.size.channels :]
    kept = sinr >= _HOPELESS_SHARE * instance.limits.group_min_sinr
    return Allocation(np.where(kept, allocation.channel, OFF), allocation.group_power_w * kept, allocation.cu_power_w)


@dataclass(frozen=True)
class GraphAgent(Scheme):
    network: GraphNetwork
    smoothing: float
    polish: Polish
    moves_per_group: float

    def __call__(self, instance: Instance) -> Allocation:
        return in_batches(self._allocate, instance)

    def _allocate(self, instance: Instance) -> Allocation:
        with torch.inference_mode():
            decision = self.network(graph_of(instance, self.smoothing))
            proposals = (decision.logits / _PROPOSAL_TEMPERATURE).softmax(dim=-1).double().contiguous().numpy()
        channel, share = decision.logits.argmax(dim=-1).contiguous().numpy() - 1, decision.shares()
        if self.polish in ("none", "prune"):
            own = own_allocation(instance, channel, share)
            return pruned(instance, own) if self.polish == "prune" else own
        out, state = Allocation.cellular_only(instance), first_state(0)
        moves = round(self.moves_per_group * instance.size.groups)
        for b, form in enumerate(scale_free_forms(instance)):
            lists = admit(form, channel[b], share[b], 0 if self.polish == "repair" else POWER_ROUNDS)
            if self.polish == "search":
                lists = search_from(form, lists, proposals[b], moves, state.copy())
            read_lists(form, lists, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
