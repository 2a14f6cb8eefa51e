"""The network, and the policy that each base station follows."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.needs import Need

from ..generalist.network import PricingNetwork
from ..graph.agent import in_batches, own_allocation
from ..graph.network import LOWEST_LOG_SHARE, Decision, Graph, choice_logits
from .features import FEATURES, graph_of

_IS_CU, _NOISE, _THRESHOLD = map(FEATURES.index, ("is_cu", "noise", "exact_threshold"))


class CellNetwork(PricingNetwork):
    """A log power is mostly a sum of the node's own features, so a linear term per kind of link bypasses the layers."""

    def __init__(self, width: int, layers: int, heads: int) -> None:
        super().__init__(len(FEATURES), width, layers, heads)
        self.direct = nn.Linear(len(FEATURES), 2)
        with torch.no_grad():  # it starts with quiet groups, and with CUs 10 dB above what they need
            self.head.get_parameter("3.weight").mul_(0.3)
            self.direct.weight.zero_()
            self.direct.weight[0, [_NOISE, _THRESHOLD]] = 1
            self.direct.bias.copy_(torch.tensor([-1.5, -0.7]))

    def decide(self, graph: Graph) -> Decision:
        (score, power, _), direct = self.outputs(graph), self.direct(graph.nodes)
        wanted = 5 * (power + torch.where(graph.nodes[..., _IS_CU] > 0, direct[..., 0], direct[..., 1]))
        return Decision(choice_logits(6 * score).mT, (-nn.functional.softplus(-wanted)).clamp(min=LOWEST_LOG_SHARE))


def allocation_of(instance: Instance, channel: np.ndarray, share: np.ndarray) -> Allocation:
    """A CU keeps the network's power even where it is alone, since the neighbours hear it."""
    return replace(own_allocation(instance, channel, share), cu_power_w=share[..., 0] * instance.limits.cu_max_power_w)


@dataclass(frozen=True)
class CellAgent(Scheme):
    needs = (Need.CELLS,)

    network: CellNetwork

    def __call__(self, instance: Instance) -> Allocation:
        return in_batches(self._allocate, instance)

    def _allocate(self, instance: Instance) -> Allocation:
        with torch.inference_mode():
            decision = self.network.decide(graph_of(instance))
        score, choice = (part.numpy() for part in decision.logits.max(dim=-1))
        ahead = (choice[:, :, None] == choice[:, None]) & (score[:, :, None] < score[:, None])
        channel = np.where(ahead.sum(axis=-1) < instance.limits.max_groups_per_channel, choice - 1, OFF)
        return allocation_of(instance, channel, decision.shares())
