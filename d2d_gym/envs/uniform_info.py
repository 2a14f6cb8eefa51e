"""A wrapper for libraries that store `info` in arrays."""

from typing import Any

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from ..demand.part import Info
from ..errors import InputError
from ..tasks.task import Task
from .batches import as_batch, single_info
from .parallel import D2DParallelEnv, PerAgent
from .single import D2DEnv


class UniformInfo(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """A wrapper that gives `info` the same keys after `reset` as after `step`, as Minari and TorchRL need.

    Python numbers become NumPy scalars. What only a step can tell is 0 after a reset.

    Args:
        env: A single Gymnasium environment of this package, or one from `parallel_env`. It may be wrapped. The result
            is an environment of the same library. A vector environment is refused.
    """

    def __new__(cls, env: Any = None) -> Any:
        return _UniformInfoPerAgent(env) if isinstance(env, ParallelEnv) else super().__new__(cls)

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        task = _inner(env, D2DEnv).task
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._example = single_info(info_of_a_step(task))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environment, and add a zero to `info` for each key that only a step gives."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, _zeros_like(self._example) | _as_numpy(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the environment, and turn the Python numbers in `info` into NumPy scalars."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, _as_numpy(info)


class _UniformInfoPerAgent(BaseParallelWrapper):
    """`UniformInfo` around a PettingZoo environment."""

    def __init__(self, env: ParallelEnv) -> None:
        inner = _inner(env, D2DParallelEnv)
        super().__init__(env)
        self._example = inner.info_per_agent(single_info(info_of_a_step(inner.task)))[0]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[PerAgent, PerAgent]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, {agent: _zeros_like(self._example) | _as_numpy(info) for agent, info in infos.items()}

    def step(self, actions: PerAgent) -> tuple[PerAgent, ...]:
        *results, infos = self.env.step(actions)
        return *results, {agent: _as_numpy(info) for agent, info in infos.items()}


def _inner(env: Any, kind: type) -> Any:
    if not isinstance(inner := getattr(env, "unwrapped", env), kind):
        if isinstance(inner, D2DParallelEnv):
            raise InputError("UniformInfo takes PettingZoo's parallel form; wrap that first, and convert the result")
        raise InputError(f"UniformInfo wraps a single d2d-gym environment, not {type(inner).__name__}")
    return inner


def info_of_a_step(task: Task) -> Info:
    """The `info` of a step in a copy of the task, which leaves the task's own draws alone."""
    trial = Task(task.settings, 1)
    trial.reset(trial.rows, [0])
    action = trial.action_space.sample()
    return trial.step(as_batch([action] * len(trial.agents.names) if trial.agents.names else action))[1]


def _zeros_like(info: dict[str, Any]) -> dict[str, Any]:
    return {key: np.zeros_like(value)[()] for key, value in info.items()}


def _as_numpy(info: dict[str, Any]) -> dict[str, Any]:
    return {key: np.asarray(value)[()] if isinstance(value, int | float) else value for key, value in info.items()}
