"""Unmodified PPO with GraphPolicy."""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from d2d_gym.envs.catalogue import make_task, retarget
from d2d_gym.envs.settings import DistributedSettings, DynamicSettings, JointSettings, TaskSettings
from d2d_gym.errors import InputError
from d2d_gym.policy import Policy

from ..sb3 import Sb3Recipe
from ..vec_env import TaskVecEnv, TrueEnds
from .policy import GraphPolicy


class GraphPpo(Sb3Recipe):
    """A step is one block."""

    algorithm = PPO

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        if isinstance(settings, DistributedSettings):
            raise InputError("graph-ppo sees every gain, which a group of the multi-agent task cannot; use shared-ppo")
        kind = DynamicSettings if isinstance(settings, DynamicSettings) else JointSettings
        env = TaskVecEnv(make_task(retarget(settings, kind, action_mode="continuous", observation_mode="graph"), count))
        # At each time limit PPO would run the network on one observation, only to multiply its value by 0.
        return TrueEnds(env) if self._keywords.get("gamma") == 0 else env

    def policy_class(self, env: VecEnv) -> Any:
        return GraphPolicy

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(network.network.allocate, env)
