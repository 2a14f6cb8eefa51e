"""A policy together with the running statistics of its VecNormalize, so that a checkpoint holds both."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize


class NormalizedPolicy(torch.nn.Module):
    def __init__(self, policy: BasePolicy, normalizer: VecNormalize) -> None:
        super().__init__()
        self.policy, self.normalizer = policy, normalizer
        self.observation_space, self.action_space = policy.observation_space, policy.action_space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        return self.policy.predict(self.normalizer.normalize_obs(observation), state, episode_start, deterministic)

    def forward(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        """The likeliest actions, for imitation libraries, which call an expert this way."""
        return self.predict(observation, state, episode_start, deterministic=True)

    def _statistics(self) -> list[RunningMeanStd]:
        seen: Any = self.normalizer.obs_rms if self.normalizer.norm_obs else {}
        return [self.normalizer.ret_rms, *([seen[key] for key in sorted(seen)] if isinstance(seen, dict) else [seen])]

    def get_extra_state(self) -> torch.Tensor:
        parts = [np.ravel(part) for each in self._statistics() for part in (each.count, each.mean, each.var)]
        return torch.from_numpy(np.concatenate(parts, dtype=np.float64))

    def set_extra_state(self, state: torch.Tensor) -> None:
        if state.shape != self.get_extra_state().shape:
            raise RuntimeError("the statistics are of another observation")
        rest = state.cpu().numpy().copy()
        for each in self._statistics():
            size, shape = np.size(each.mean), np.shape(each.mean)
            count, mean, variance, rest = np.split(rest, [1, 1 + size, 1 + 2 * size])
            each.count, each.mean, each.var = count.item(), mean.reshape(shape), variance.reshape(shape)
