"""The GNN's readout for a cell among others."""

import torch
from torch import nn

from ..features import Graph
from ..network import LOWEST_LOG_SHARE, Gnn, Output, choice_logits
from .features import FEATURES

_IS_CU, _NOISE, _THRESHOLD = map(FEATURES.index, ("is_cu", "noise", "exact_threshold"))


class CellGnn(Gnn):
    """A log power is mostly a sum of the node's own features, so a linear term per kind of link bypasses the layers."""

    def __init__(self, width: int, layers: int, heads: int) -> None:
        super().__init__(len(FEATURES), width, layers, heads)
        self.direct = nn.Linear(len(FEATURES), 2)
        with torch.no_grad():  # it starts with quiet groups, and with CUs 10 dB above what they need
            self.head.get_parameter("3.weight").mul_(0.3)
            self.direct.weight.zero_()
            self.direct.weight[0, [_NOISE, _THRESHOLD]] = 1
            self.direct.bias.copy_(torch.tensor([-1.5, -0.7]))

    def forward(self, graph: Graph) -> Output:
        (score, power, _), direct = self.outputs(graph), self.direct(graph.nodes)
        wanted = 5 * (power + torch.where(graph.nodes[..., _IS_CU] > 0, direct[..., 0], direct[..., 1]))
        logits = choice_logits(6 * score).mT
        return Output(logits, (-nn.functional.softplus(-wanted)).clamp(min=LOWEST_LOG_SHARE), logits)
