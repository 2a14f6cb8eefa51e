"""The adapter that gives any map from Instance to Allocation the `predict` of Stable-Baselines3."""

from typing import Any

import numpy as np

from .allocation import Allocation, Allocator
from .envs.joint import act_from_observation
from .envs.task import Actor, Task
from .errors import InputError
from .instance import Instance


class Policy:
    """`policy(instance)` gives an Allocation, and `policy.predict(observation)` gives an action.

    The full and dict observations describe themselves, so `predict` needs no `env` for the default action mode. Other
    action modes, and the sequential and multi-agent tasks, need it.
    """

    def __init__(self, allocate: Allocator, env: Any = None) -> None:
        self.allocate = allocate
        self._act: Actor = act_from_observation(allocate) if env is None else task_of(env).actor(allocate)

    def __call__(self, instance: Instance) -> Allocation:
        return self.allocate(instance.checked())

    def predict(
        self,
        observation: Any,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch of them."""
        return self._act(observation), None


def task_of(env: Any) -> Task:
    """The task under any of our environments, however it is wrapped."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "envs"):
        inner = inner.envs[0].unwrapped
    task = getattr(inner, "task", None)
    if not isinstance(task, Task):
        raise InputError(f"env must be a d2d-gym environment, not {type(env).__name__}")
    return task
