"""The adapter that gives any map from Instance to Allocation the `predict` of Stable-Baselines3."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..demand.waiting import on_waiting_groups
from ..errors import InputError
from ..problem.allocation import Allocation, Allocator
from ..problem.instance import Instance
from ..problem.network import Network
from ..tasks.distributed import LocalPolicy
from ..tasks.joint import act_from_observation
from ..tasks.multi_cell import OnNetwork
from ..tasks.settings import TaskSettings
from .acting import Actor, tasks_of


class TaskDependent(ABC):
    """A map from Instance to Allocation that does better once it is told the task that it plays."""

    @abstractmethod
    def __call__(self, instance: Instance) -> Allocation:
        """Where no task is known."""

    @abstractmethod
    def for_task(self, settings: TaskSettings) -> Any:
        """A map from Instance to Allocation, or a LocalPolicy."""

    def for_observed(self, instance: Instance) -> Allocation:
        """Where no task is known, but the instance was read from an observation."""
        return self(instance)


class Policy:
    """A map from `Instance` to `Allocation`, with the `predict` method of Stable-Baselines3.

    `policy(instance)` gives an allocation, and `policy.predict(observation)` gives an action.

    Args:
        allocate: Maps an `Instance` of B problems to an `Allocation` of B rows.
        env: The environment that `predict` acts in, which may be wrapped or a vector environment. The full and dict
            observations describe themselves, so with them the default action mode needs none. Other modes, and the
            sequential, multi-agent and multi-cell tasks, need it.
    """

    optimises: tuple[str, ...] | None = None
    """The objectives that it is made for, or None if they are not known."""

    def __init__(self, allocate: Allocator, env: Any = None) -> None:
        chosen = allocate
        if env is not None and isinstance(allocate, TaskDependent):
            chosen = allocate.for_task(tasks_of(env)[0].settings)
        self.allocate = allocate if isinstance(chosen, LocalPolicy) else chosen
        self._act: Callable[[Any], Any]
        if isinstance(chosen, LocalPolicy):
            self._act = chosen.act
        elif env is None:
            seen = allocate.for_observed if isinstance(allocate, TaskDependent) else allocate
            self._act = partial(act_from_observation, self._applied(seen))
        else:
            self._act = Actor(self._applied(chosen), env)

    def _applied(self, allocate: Allocator) -> Allocator:
        return allocate

    def __call__(self, instance: Any, state: Any = None, episode_start: Any = None) -> Any:
        """The allocation for a batch of instances, which is checked first.

        Given observations, as imitation libraries call an expert, it returns what `predict` does.
        """
        if isinstance(instance, Instance | Network):
            return self._allocation(instance)
        return self.predict(instance, state, episode_start)

    def _allocation(self, instance: Any) -> Allocation:
        if isinstance(instance, Network):
            raise InputError("this policy plays each cell alone; for a map from Network, wrap it in CentralPolicy")
        return self._applied(self.allocate)(instance.checked())

    def predict(
        self,
        observation: Any,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch of them.

        Args:
            observation: As the environment gave it. Where it does not describe the whole problem, it must be the
                current observation of `env`, from which the rest is read.
            state: Ignored.
            episode_start: Ignored.
            deterministic: Ignored.
            action_masks: Ignored.

        Returns:
            The action or actions, and `None` in place of a recurrent state.
        """
        return self._act(observation), None


class FullBufferPolicy(Policy):
    """A policy that takes every group to have data. Where there are queues, it is shown the groups that do."""

    def _applied(self, allocate: Allocator) -> Allocator:
        return partial(on_waiting_groups, allocate)


class CentralPolicy(Policy):
    """A policy that sees a whole `Network`, for the multi-cell task. Any other policy there plays each cell alone.

    Args:
        allocate: Maps a `Network` of B networks of N cells to an `Allocation` of `B*N` rows.
        env: The multi-cell environment that `predict` acts in. Calling the policy on a network needs none.
    """

    def __init__(self, allocate: Callable[[Network], Allocation], env: Any = None) -> None:
        super().__init__(OnNetwork(allocate), env)

    def __call__(self, network: Any, state: Any = None, episode_start: Any = None) -> Any:
        """The allocation for a batch of networks, with a row per cell; or for observations, what `predict` returns."""
        return super().__call__(network, state, episode_start)

    def _allocation(self, instance: Any) -> Allocation:
        return self.allocate(instance.checked())


def for_task(policy: Any, settings: TaskSettings) -> Any:
    """Any policy, as it plays this task."""
    if not (isinstance(policy, Policy) and isinstance(policy.allocate, TaskDependent)):
        return policy
    chosen = policy.allocate.for_task(settings)
    kind = FullBufferPolicy if isinstance(policy, FullBufferPolicy) else Policy
    return chosen if isinstance(chosen, LocalPolicy) else kind(chosen)
