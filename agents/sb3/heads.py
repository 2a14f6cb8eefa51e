"""Giving a Stable-Baselines3 policy a network that scores each choice with shared weights."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from d2d_gym.errors import InputError


def mlp(inputs: int, width: int, outputs: int, start_at_zero: bool = False) -> nn.Sequential:
    last = nn.Linear(width, outputs)
    if start_at_zero:
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), last)


class Body(nn.Module):
    """What SB3 calls the MLP extractor. Here its outputs are the logits and the value themselves."""

    def forward_actor(self, observations: Tensor) -> Tensor:
        raise NotImplementedError

    def forward_critic(self, observations: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class OwnHeads(nn.Module):
    """A mix-in for an actor-critic policy that leaves out SB3's last layers, which would tie it to one size."""

    body: ClassVar[type[Body]]
    optimizer_kwargs: dict[str, Any]

    def _build(self, lr_schedule: Any) -> None:
        refuse_other_network(self)
        self.mlp_extractor: Any = self.body()
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        self.optimizer: Any = torch.optim.Adam(self.parameters(), lr_schedule(1), **self.optimizer_kwargs)


def refuse_other_network(policy: Any) -> None:
    if policy.net_arch != {"pi": [64, 64], "vf": [64, 64]} or policy.activation_fn is not nn.Tanh:  # SB3's defaults
        raise InputError("this algorithm has a network of its own; remove net_arch and activation_fn")
