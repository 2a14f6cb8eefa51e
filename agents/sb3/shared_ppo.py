"""The multi-agent recipe: PPO with one policy for all groups, each of which sees its own observation only."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from d2d_gym.control.extras import without_mean_rates
from d2d_gym.control.measurements import MEASUREMENTS, measurements_in
from d2d_gym.control.power_levels import LEVELS
from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from .heads import Body, OwnHeads, mlp
from .learner import Sb3Recipe
from .vec_env import TaskVecEnv

_WIDTH = 64
_VIEW = len(MEASUREMENTS) + 2


class ChannelScorer(nn.Module):
    """One network scores the power levels of every channel, from that channel's measurements and the mean of all."""

    def __init__(self) -> None:
        super().__init__()
        self.levels = mlp(2 * _VIEW, _WIDTH, LEVELS + 1, start_at_zero=True)

    @staticmethod
    def _view(observations: Tensor) -> Tensor:
        """[N, C, 2 * _VIEW], in units of 12.5 dB."""
        own, to_bs, heard, budget, *last = measurements_in(without_mean_rates(observations)).unbind(dim=-1)
        ratios = [own - 0.5, to_bs + 0.2, heard + 0.2, budget + 0.2, own - heard - 0.7, budget - to_bs]
        view = torch.stack([*(4 * ratio.clamp(-1.5, 1.5) for ratio in ratios), *last], dim=-1)
        return torch.cat([view, view.mean(dim=1, keepdim=True).expand_as(view)], dim=-1)

    def forward_actor(self, observations: Tensor) -> Tensor:
        scores = 3 * self.levels(self._view(observations))
        on = scores[..., 1:] + scores[..., :1]
        return torch.nn.functional.pad(on.flatten(1), (1, 0), value=1.0)


class _WithCritic(ChannelScorer, Body):
    def __init__(self) -> None:
        super().__init__()
        self.value = mlp(2 * _VIEW, _WIDTH, 1)

    def forward_critic(self, observations: Tensor) -> Tensor:
        return 0.05 * self.value(self._view(observations)).mean(dim=1)


class _Policy(OwnHeads, ActorCriticPolicy):
    body = _WithCritic


@dataclass(frozen=True)
class SharedAgent(Scheme):
    needs = (Need.LOCAL_OBSERVATION,)

    scorer: ChannelScorer

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            return self.scorer.forward_actor(torch.tensor(observations)).argmax(dim=-1).numpy()


class SharedPpo(Sb3Recipe):
    """A step is one group's action."""

    algorithm = PPO
    public_policy = False
    needs = (Need.LOCAL_OBSERVATION,)
    reads_weights = reads_mean_rates = False
    reward_mode: Literal["shared", "own", "difference"] = "difference"
    """The reward to learn from, unless the environment's settings name one."""

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        if "reward_mode" not in settings.model_fields_set:
            settings = settings.model_copy(update={"reward_mode": self.reward_mode})
        return TaskVecEnv(Task(settings, count))

    def policy_class(self, env: VecEnv) -> Any:
        return _Policy

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(SharedAgent(network.mlp_extractor))
