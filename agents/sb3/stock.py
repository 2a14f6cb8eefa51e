"""The stock algorithms: Stable-Baselines3's own flat networks on a task's own spaces."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from pydantic import Field
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from d2d_gym.control.placing import ContinuousPlacing, place_all
from d2d_gym.envs.policy import FullBufferPolicy
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.catalogue import make_task, task_of
from d2d_gym.tasks.sequential import SequentialSettings
from d2d_gym.tasks.settings import TaskSettings

from .learner import Sb3Recipe
from .vec_env import TaskVecEnv


@dataclass(frozen=True)
class ContinuousAgent:
    """Places the groups of each instance one by one, with a network of the sequential task's continuous mode."""

    network: BasePolicy
    channels: int

    def __call__(self, instance: Instance) -> Allocation:
        if instance.size.channels != self.channels:
            raise InputError(
                f"this agent was trained on {self.channels} channels and cannot play {instance.size.channels}; "
                f"train one with --env-kwargs channels:{instance.size.channels}, or use graph-ppo, which fits any size"
            )
        return place_all(ContinuousPlacing(instance), lambda seen: self.network.predict(seen, deterministic=True)[0])


class Stock(Sb3Recipe):
    flat_network = plays_among_cells = True
    reads_weights = False

    @classmethod
    def default_settings(cls, env_id: str) -> dict[str, Any]:
        return dict(task_of(env_id).for_a_flat_network)

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        return TaskVecEnv(make_task(settings, count))

    def policy_class(self, env: VecEnv) -> Any:
        name = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
        return self.algorithm.policy_aliases[name]

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Any:
        if isinstance(settings, SequentialSettings) and settings.action_mode == "continuous":
            size = settings.blocks_from.size
            return FullBufferPolicy(ContinuousAgent(network, size.channels), env)
        return network

    def advice(self, settings: TaskSettings) -> str | None:
        joint = settings.joint_action and dict(settings)["action_mode"] != "demand"
        if joint and settings.has_queues:
            return "A flat network does not learn the joint action; use action_mode demand, or leave out --algo"
        if settings.has_neighbours:
            return "A flat network does not learn the joint action; for the QoS rate, leave out --algo"
        if joint and not settings.exact_gains:
            return "A flat network does not learn the joint action; use --algo graph or graph-ppo"
        if joint:
            return (
                "A flat network does not learn the joint action; use --algo graph-ppo, "
                "or --env D2DMulticastSequential-v0 with ppo, sac, td3 or dqn"
            )
        if self.n_timesteps <= (starts := self._keywords.get("learning_starts", 0)):
            return f"This run ends before its first update; raise -n, or lower learning_starts, which is {starts:,}"
        return None


class _NeedsBox(Stock):
    noise_std: float = Field(0.0, ge=0, le=10)
    """Of the noise that is added to actions in training, as in RL Zoo. TD3 has no other way to explore."""
    noise_type: Literal["normal", "ornstein-uhlenbeck"] = "normal"

    @classmethod
    def default_settings(cls, env_id: str) -> dict[str, Any]:
        return super().default_settings(env_id) | dict(task_of(env_id).for_a_box_action)

    def exploration(self, env: VecEnv) -> dict[str, Any]:
        zeros = np.zeros(env.action_space.shape or ())
        noise = NormalActionNoise if self.noise_type == "normal" else OrnsteinUhlenbeckActionNoise
        return {"action_noise": noise(zeros, zeros + self.noise_std)} if self.noise_std else {}


class Ppo(Stock):
    algorithm = PPO


class A2c(Stock):
    algorithm = A2C


class Sac(_NeedsBox):
    algorithm = SAC


class Td3(_NeedsBox):
    algorithm = TD3


class Dqn(Stock):
    algorithm = DQN
