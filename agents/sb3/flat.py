"""Stable-Baselines3's algorithms with its own flat networks on a task's own spaces."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from pydantic import Field
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from d2d_baselines.tuning import TunedBackingOff
from d2d_gym.control.placing import ContinuousPlacing, place_all
from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from .learner import Sb3Recipe
from .vec_env import TaskVecEnv


@dataclass(frozen=True)
class ContinuousAgent(Scheme):
    """Places the groups of each instance one by one, with a network of the sequential task's continuous mode."""

    rate_chooser = TunedBackingOff

    network: BasePolicy
    channels: int

    def __call__(self, instance: Instance) -> Allocation:
        if instance.size.channels != self.channels:
            raise InputError(
                f"this agent was trained on {self.channels} channels and cannot play {instance.size.channels}; "
                f"train one with --env-kwargs channels:{instance.size.channels}, or use graph-ppo, which fits any size"
            )
        return place_all(ContinuousPlacing(instance), lambda seen: self.network.predict(seen, deterministic=True)[0])


class FlatRecipe(Sb3Recipe):
    flat_network = True
    reads_weights = False

    @classmethod
    def default_settings(cls, settings: TaskSettings) -> dict[str, Any]:
        """The modes under which a flat network can learn."""
        if settings.sequential:
            return {}
        if settings.agents == "groups":
            return (
                {"reward_mode": "own"} if (settings.traffic or settings.payload_bytes) and not settings.reward else {}
            )
        if settings.traffic:
            return {"action_mode": "demand", "observation_mode": "demand"}
        return {"observation_mode": "compact"} if settings.cells else {}

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        """Every turn is paid on the true gains. Under a discount, early turns would else learn the shown ones."""
        task = Task(settings, count)
        task.judges_turns_as_known = False
        return TaskVecEnv(task)

    def policy_class(self, env: VecEnv) -> Any:
        name = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
        return self.algorithm.policy_aliases[name]

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Any:
        if (
            settings.sequential
            and settings.action_mode == "continuous"
            and not (settings.cells or settings.mobility or settings.traffic or settings.long_term)
            and not (settings.partial_csi or settings.chooses_backoffs)
        ):
            size = settings.blocks_from.size
            return Policy(ContinuousAgent(network, size.channels), env)
        return network

    def advice(self, settings: TaskSettings) -> str | None:
        if settings.payload_bytes and settings.agents != "groups":
            return "A flat network does not learn the joint action; leave out --algo, or add --env-kwargs agents:groups"
        if not settings.sequential and settings.agents != "groups" and settings.action_mode != "demand":
            return (
                "A flat network does not learn the joint action; leave out --algo, or in one cell without traffic use "
                "--algo graph-ppo; or give it a smaller action: "
                "one group at a time, as in D2DMulticastSequential-v0, or with traffic action_mode demand"
            )
        if self.n_timesteps <= (starts := self._keywords.get("learning_starts", 0)):
            return f"This run ends before its first update; raise -n, or lower learning_starts, which is {starts:,}"
        return None


class _NeedsBox(FlatRecipe):
    noise_std: float = Field(0.0, ge=0, le=10)
    """Of the noise that is added to actions in training, as in RL Zoo. TD3 has no other way to explore."""
    noise_type: Literal["normal", "ornstein-uhlenbeck"] = "normal"

    @classmethod
    def default_settings(cls, settings: TaskSettings) -> dict[str, Any]:
        return {"action_mode": "continuous"} if settings.sequential else super().default_settings(settings)

    def exploration(self, env: VecEnv) -> dict[str, Any]:
        zeros = np.zeros(env.action_space.shape or ())
        noise = NormalActionNoise if self.noise_type == "normal" else OrnsteinUhlenbeckActionNoise
        return {"action_noise": noise(zeros, zeros + self.noise_std)} if self.noise_std else {}


class Ppo(FlatRecipe):
    algorithm = PPO


class A2c(FlatRecipe):
    algorithm = A2C


class Sac(_NeedsBox):
    algorithm = SAC


class Td3(_NeedsBox):
    algorithm = TD3


class Dqn(FlatRecipe):
    algorithm = DQN
