"""The default agent: MaskablePPO on the sequential task, with one small network shared by all of a group's choices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor

from d2d_gym.allocation import Allocation
from d2d_gym.envs.candidates import BITS_PER_UNIT, FEATURES
from d2d_gym.envs.catalogue import make_task, retarget
from d2d_gym.envs.sequential import Placing
from d2d_gym.envs.settings import DynamicSettings, TaskSettings
from d2d_gym.errors import InputError
from d2d_gym.instance import Instance
from d2d_gym.policy import Policy

from .heads import Body, OwnHeads, mlp
from .sb3 import Sb3Recipe
from .vec_env import TaskVecEnv

_ALLOWED, _GAIN = FEATURES.index("allowed"), FEATURES.index("marginal_gain")
_LOGITS_PER_BIT = 2.0
_REWARD_GAIN = 10.0
"""Brings a step's reward to about 1/2."""


class ChoiceScorer(Body):
    """A choice's logit is its marginal gain plus a learned correction that starts at 0."""

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.correction = mlp(len(FEATURES), width, 1, start_at_zero=True)
        self.value = mlp(3 * len(FEATURES), 2 * width, 1)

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


class _BlockEpisodes(VecEnvWrapper):
    """One block has no effect on the next, so its end is a true end, with nothing to bootstrap from."""

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        for info in infos:
            info["TimeLimit.truncated"] = False
        return observations, _REWARD_GAIN * rewards, dones, infos


@dataclass(frozen=True)
class SequentialAgent:
    """Places the groups of each instance one by one, always taking the choice with the highest logit."""

    scorer: ChoiceScorer

    def __call__(self, instance: Instance) -> Allocation:
        placing = Placing(instance)
        placing.begin(np.arange(len(instance)))
        with torch.inference_mode():
            for _ in range(instance.size.groups):
                logits = self.scorer.forward_actor(torch.from_numpy(placing.describe()).flatten(1))
                placing.place(logits.argmax(dim=-1).numpy())
        return placing.allocation()


class MaskedPpo(Sb3Recipe):
    """A step is one group's choice."""

    algorithm = MaskablePPO

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        if isinstance(settings, DynamicSettings):
            raise InputError("masked-ppo needs exact gains, which the dynamic task hides; use --algo graph")
        return _BlockEpisodes(TaskVecEnv(make_task(retarget(settings, TaskSettings, episode_blocks=1), count)))

    def policy_class(self, env: VecEnv) -> Any:
        return _Policy

    def agent(self, network: Any, env: Any = None) -> Policy:
        return Policy(SequentialAgent(network.mlp_extractor), env)
