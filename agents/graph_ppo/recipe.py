"""Unmodified PPO with GraphPolicy."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from d2d_gym.envs.acting import tasks_of
from d2d_gym.envs.policy import FullBufferPolicy, Policy
from d2d_gym.errors import InputError
from d2d_gym.tasks.catalogue import make_task, retarget
from d2d_gym.tasks.joint import joint_form
from d2d_gym.tasks.settings import TaskSettings

from ..sb3.learner import Sb3Recipe
from ..sb3.vec_env import TaskVecEnv, TrueEnds
from .network import GraphActorCritic
from .policy import GraphPolicy


class _Agent(FullBufferPolicy):
    """An ordinary policy, which can also read the graph observation where the action is continuous."""

    def __init__(self, network: GraphActorCritic, env: Any) -> None:
        super().__init__(network.allocate, env)
        self._network = network if env is None or isinstance(tasks_of(env)[0].action_space, spaces.Box) else None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        is_graph = isinstance(observation, Mapping) and "harm" in observation and "queues" not in observation
        if self._network is not None and is_graph:
            return self._network(observation)[0].mode.detach().numpy(), None
        return super().predict(observation)


class GraphPpo(Sb3Recipe):
    """A step is one block."""

    algorithm = PPO

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        if settings.has_queues:
            raise InputError("graph-ppo does not read queues; leave out --algo, or use ppo or sac")
        if settings.agent_per_group:
            raise InputError("graph-ppo sees every gain, which a group of the multi-agent task cannot; use shared-ppo")
        kind = joint_form(settings)
        env = TaskVecEnv(make_task(retarget(settings, kind, action_mode="continuous", observation_mode="graph"), count))
        # At each time limit PPO would run the network on one observation, only to multiply its value by 0.
        return TrueEnds(env) if self._keywords.get("gamma") == 0 else env

    def policy_class(self, env: VecEnv) -> Any:
        return GraphPolicy

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return _Agent(network.network, env)
