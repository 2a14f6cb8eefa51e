"""The adapter that gives any map from Instance to Allocation the `predict` of Stable-Baselines3."""

from functools import partial
from typing import Any

import numpy as np

from .allocation import Allocation, Allocator
from .instance import Instance
from .tasks.acting import Actor
from .tasks.joint import act_from_observation


class Policy:
    """`policy(instance)` gives an Allocation, and `policy.predict(observation)` gives an action.

    The full and dict observations describe themselves, so `predict` needs no `env` for the default action mode. Other
    modes, and the sequential and multi-agent tasks, need it.
    """

    def __init__(self, allocate: Allocator, env: Any = None) -> None:
        self.allocate = allocate
        self._act = partial(act_from_observation, allocate) if env is None else Actor(allocate, env)

    def __call__(self, instance: Instance) -> Allocation:
        return self.allocate(instance.checked())

    def predict(
        self,
        observation: Any,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch of them."""
        return self._act(observation), None
