"""The distributed GNN as a policy. Its choices are played as they are, with no repair."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines.tuning import TunedBackingOff
from d2d_gym.control.actions import split_choice
from d2d_gym.control.neighbourhoods import NODE_FEATURES, Neighbourhoods
from d2d_gym.control.power_levels import POWER_LEVELS
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from ..network import Output, choice_logits
from .network import MessageGnn

_LEVEL_SPREAD = 0.6
"""The standard deviation, in nepers, with which a group's power level is drawn around its power."""


def level_logits(score: Tensor, log_share: Tensor) -> Tensor:
    """[B, G, 1 + C LEVELS]: each group's log odds of off, and of each channel at each power level."""
    distance = (torch.tensor(np.log(POWER_LEVELS)).to(log_share) - log_share[..., 1:].mT.unsqueeze(-1)) / _LEVEL_SPREAD
    logits = score[..., 1:].mT.unsqueeze(-1) + (-distance.square() / 2).log_softmax(dim=-1)
    return nn.functional.pad(logits.flatten(2), (1, 0))


def allocation_of_choices(graphs: Neighbourhoods, choice: np.ndarray) -> Allocation:
    """The groups' choices, with every CU at full power until its base station has set it."""
    return Allocation(*split_choice(choice, graphs.max_power_w[:, 0, 1:]), graphs.max_power_w[..., 0].copy())


def output_of(score: Tensor, log_share: Tensor) -> Output:
    logits = choice_logits(score).mT
    return Output(logits, log_share, logits)


@dataclass(frozen=True)
class MessageAgent(Scheme):
    rate_chooser = TunedBackingOff

    network: MessageGnn
    per_cell: bool
    """Whether it was trained as a cell's agent, and not as a group's."""

    @property
    def needs(self) -> tuple[Need, ...]:  # type: ignore[override]
        agents = Need.AGENT_PER_CELL if self.per_cell else Need.AGENT_PER_GROUP
        return Need.MESSAGES, agents, Need.NO_GROUP_LIMIT, Need.NO_QUEUES

    def ignores_weights(self, settings: TaskSettings) -> bool:
        """The network reads a feature only if it has met other values than 0 in training."""
        return not self.network.embed.weight[:, NODE_FEATURES.index("weight")].any()

    def __call__(self, graphs: Neighbourhoods) -> Allocation:
        with torch.inference_mode():
            score, log_share = self.network(graphs)
        if not self.per_cell:
            return allocation_of_choices(graphs, level_logits(score, log_share).argmax(dim=-1).numpy())
        output = output_of(score, log_share)
        return graphs.allocation(output.likeliest_channels(), output.shares())
