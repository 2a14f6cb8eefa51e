"""The networks with which agents decide. Each reads one agent's observation, and is plain torch."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from d2d_gym.errors import InputError

from ..sb3.heads import mlp
from ..sb3.shared_ppo import ChannelScorer


class LocalActor(ChannelScorer):
    """The network of `shared-ppo`, which fits any number of channels."""

    def forward(self, observations: Tensor) -> Tensor:
        """A score for each action, [..., actions], of observations with any leading axes."""
        return self.forward_actor(observations.flatten(0, -2)).unflatten(0, observations.shape[:-1])


class FlatActor(nn.Module):
    """A multilayer perceptron that gives a score for each discrete action, or the mean of a continuous one."""

    def __init__(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any], width: int) -> None:
        super().__init__()
        self.observation_space = observation_space
        self.action_space = action_space
        self.layers = mlp(spaces.flatdim(observation_space), width, spaces.flatdim(action_space), start_at_zero=True)

    def forward(self, observations: Tensor) -> Tensor:
        return self.layers(observations)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """The likeliest action for one agent's observation, for a batch of them, or for PettingZoo's dict."""
        if isinstance(observation, dict):
            return {agent: self.predict(own)[0] for agent, own in observation.items()}, None
        values = torch.tensor(np.asarray(observation), dtype=torch.float32)
        if values.shape[-1:] != self.observation_space.shape:
            raise InputError(
                f"this agent was trained on observations of shape {self.observation_space.shape}, "
                f"not {tuple(values.shape[-1:])}; play it with the settings of its training"
            )
        with torch.inference_mode():
            outputs = self(values).numpy()
        if isinstance(self.action_space, spaces.Box):
            return outputs.clip(self.action_space.low, self.action_space.high), None
        return outputs.argmax(axis=-1), None
