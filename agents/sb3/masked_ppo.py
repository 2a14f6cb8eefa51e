"""The default agent: MaskablePPO on the sequential task, with one small network shared by all of a group's choices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from d2d_baselines.tuning import TunedBackingOff
from d2d_gym.control.candidates import BITS_PER_UNIT, FEATURES
from d2d_gym.control.placing import DiscretePlacing, place_all
from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from .heads import Body, OwnHeads, mlp
from .learner import Sb3Recipe
from .vec_env import TaskVecEnv, TrueEnds

_ALLOWED, _GAIN = FEATURES.index("allowed"), FEATURES.index("marginal_gain")
_WIDTH = 32
_LOGITS_PER_BIT = 2.0
_REWARD_GAIN = 10.0
"""Brings a step's reward to about 1/2."""


class ChoiceScorer(Body):
    """A choice's logit is its marginal gain plus a learned correction that starts at 0."""

    def __init__(self) -> None:
        super().__init__()
        self.correction = mlp(len(FEATURES), _WIDTH, 1, start_at_zero=True)
        self.value = mlp(3 * len(FEATURES), 2 * _WIDTH, 1)

    def forward_actor(self, observations: Tensor) -> Tensor:
        choices = observations.unflatten(-1, (-1, len(FEATURES)))
        allowed = choices[..., _ALLOWED] > 0
        kept = choices[allowed]
        logits = _LOGITS_PER_BIT * (BITS_PER_UNIT * kept[:, _GAIN] + 3 * self.correction(2 * kept)[:, 0])
        return torch.full(allowed.shape, -1e8, device=logits.device).masked_scatter(allowed, logits)

    def forward_critic(self, observations: Tensor) -> Tensor:
        choices = observations.unflatten(-1, (-1, len(FEATURES)))
        mean = choices.sum(dim=1) / choices[..., _ALLOWED].sum(dim=1, keepdim=True)
        greedy = (5 * BITS_PER_UNIT * choices[..., _GAIN] + 1e3 * choices[..., _ALLOWED]).softmax(dim=1)
        summary = torch.cat([choices[:, 0], mean, (greedy[..., None] * choices).sum(dim=1)], dim=-1)
        return 5 * self.value(2 * summary)


class _Policy(OwnHeads, MaskableActorCriticPolicy):
    body = ChoiceScorer


@dataclass(frozen=True)
class SequentialAgent(Scheme):
    """Places the groups of each instance one by one, always taking the choice with the highest logit."""

    rate_chooser = TunedBackingOff

    scorer: ChoiceScorer

    def __call__(self, instance: Instance) -> Allocation:
        return place_all(DiscretePlacing(instance), self._choose)

    @torch.inference_mode()
    def _choose(self, observations: np.ndarray) -> np.ndarray:
        return self.scorer.forward_actor(torch.from_numpy(observations)).argmax(dim=-1).numpy()


class MaskedPpo(Sb3Recipe):
    """A step is one group's choice."""

    algorithm = MaskablePPO
    public_policy = False
    needs = (Need.ONE_CELL, Need.FULL_BUFFERS, Need.EXACT_CSI)
    reads_mean_rates = False

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        # One block has no effect on the next, so each is an episode with a true end.
        blocks = settings.with_controller(
            sequential=True, action_mode="discrete", episode_blocks=1, rate_adaptation="ideal", min_mean_rate_bps=None
        )
        return TrueEnds(TaskVecEnv(Task(blocks, count)), _REWARD_GAIN)

    def policy_class(self, env: VecEnv) -> Any:
        return _Policy

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(SequentialAgent(network.mlp_extractor), env)
