"""The value network as a policy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from d2d_baselines.tuning import TunedBackingOff
from d2d_gym.demand.sending import queues_of, relative_weights, sending_in, sending_of, with_margins
from d2d_gym.demand.solver import plan
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import normalised_forms
from d2d_gym.problem.targets import read_targets, scratch_for
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import PACKETS_ON_TIME

from ..gnn.agent import in_batches
from .afterstates import afterstates
from .credit import credit

_PROGRESS = 0.02
"""The value of sending a whole backlog by itself, in packets. It breaks ties in favour of sending."""


class BlockPlan(NamedTuple):
    allocation: Allocation
    features: np.ndarray
    """[B, G, AMOUNTS, FEATURES]"""
    queue_value: np.ndarray
    """[B, G]: the value of each queue before the block, if it was asked for."""


@dataclass(frozen=True)
class Lookahead(Scheme):
    rate_chooser = TunedBackingOff
    needs = (Need.QUEUES,)
    optimises = (PACKETS_ON_TIME,)

    network: nn.Module
    """It gives the value of the queue that a block leaves, in packets of the group's own weight."""
    gamma: float
    moves_per_group: float
    cu_margin_db: float = 0.0
    group_margin_db: float = 0.0

    def __call__(self, instance: Instance) -> Allocation:
        return in_batches(lambda part: self.decide(part).allocation, instance)

    def decide(self, instance: Instance, harm_weight: float | None = None) -> BlockPlan:
        instance = with_margins(instance, self.cu_margin_db, self.group_margin_db)
        queues, forms, sending = queues_of(instance), list(normalised_forms(instance)), sending_of(instance)
        after, weights = afterstates(instance, forms), relative_weights(instance)
        with torch.inference_mode():
            features = torch.from_numpy(after.features).to(next(self.network.parameters()).device)
            later = self.gamma * self.network(features)[..., 0].cpu().double().numpy()
        progress = _PROGRESS * after.bits / np.maximum(after.bits[..., -1:], 1e-300)
        # Bits of a packet that expires unfinished change nothing.
        helps = (after.completed > 0) | (after.features != after.features[:, :, :1]).any(axis=-1)
        value = (after.completed + later - later[..., :1] + progress) * helps * weights[..., None]
        pace = (queues.oldest_bits / queues.blocks_left)[..., None]
        first = np.where((value > 0) & (after.bits >= pace), after.bits, np.inf).min(axis=-1)
        first[first == np.inf] = 0
        out, queue_value = Allocation.cellular_only(instance), later[..., 0].copy()
        for b, form in enumerate(forms):
            moves = round(self.moves_per_group * np.count_nonzero(sending.oldest_bits[b]))
            levels, targets = plan(form, sending_in(sending, b), after.bits[b], value[b], first[b], moves)
            read_targets(form, targets, scratch_for(form), out.channel[b], out.group_power_w[b], out.cu_power_w[b])
            if harm_weight is not None:
                queue_value[b] += credit(form, levels, targets, harm_weight) / np.maximum(weights[b], 1e-300)
        return BlockPlan(out, after.features, queue_value)
