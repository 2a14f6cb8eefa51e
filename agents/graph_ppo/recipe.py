"""Unmodified PPO with GraphPolicy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from d2d_baselines.tuning import TunedBackingOff
from d2d_gym.control.rewards import Reward
from d2d_gym.demand.settings import LONG_TERM_FAIRNESS
from d2d_gym.envs.acting import tasks_of
from d2d_gym.envs.policy import Policy, Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..sb3.learner import Sb3Recipe
from ..sb3.vec_env import TaskVecEnv, TrueEnds
from .fairness import SmoothedFairness
from .network import GraphActorCritic
from .policy import GraphPolicy


@dataclass(frozen=True)
class GraphPpoAgent(Scheme):
    rate_chooser = TunedBackingOff

    network: GraphActorCritic

    def __call__(self, instance: Instance) -> Allocation:
        return self.network.allocate(instance)


class _Agent(Policy):
    """An ordinary policy, which can also read the graph observation where the action is continuous."""

    def __init__(self, network: GraphActorCritic, env: Any) -> None:
        super().__init__(GraphPpoAgent(network), env)
        task = None if env is None else tasks_of(env)[0]
        fits = task is None or (isinstance(task.action_space, spaces.Box) and not task.settings.chooses_backoffs)
        self._network = network if fits else None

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
    needs = (Need.ONE_CELL, Need.NO_QUEUES, Need.GAINS_OF_A_CELL)

    def environment(self, settings: TaskSettings, count: int) -> VecEnv:
        task = Task(settings.with_controller(observation_mode="graph", rate_adaptation="ideal"), count)
        if settings.objective == LONG_TERM_FAIRNESS:
            task.reward = Reward(task.settings, SmoothedFairness())
        env = TaskVecEnv(task)
        # At each time limit PPO would run the network on one observation, only to multiply its value by 0.
        return TrueEnds(env) if self._keywords.get("gamma") == 0 else env

    def policy_class(self, env: VecEnv) -> Any:
        return GraphPolicy

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return _Agent(network.network, env)
