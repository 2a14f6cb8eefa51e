"""A wrapper for libraries that store `info` in arrays."""

from typing import Any

import gymnasium
import numpy as np

from ..errors import InputError
from ..tasks.catalogue import make_task
from ..tasks.task import as_batch
from .single import D2DEnv


class UniformInfo(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """A wrapper that gives `info` the same keys after `reset` as after `step`, as Minari and TorchRL need.

    Python numbers become NumPy scalars. What only a step can tell is 0 after a reset.

    Args:
        env: A single Gymnasium environment of this package, which may be wrapped. A vector environment is refused.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(inner := getattr(env, "unwrapped", env), D2DEnv):
            raise InputError(f"UniformInfo wraps a single d2d-gym environment, not {type(inner).__name__}")
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        trial = make_task(inner.task.settings, 1)
        trial.reset(trial.rows, [0])
        self._example = trial.step(as_batch(trial.action_space.sample()))[1]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environment, and add a zero to `info` for each key that only a step gives."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {key: np.zeros_like(value)[0] for key, value in self._example.items()} | _as_numpy(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the environment, and turn the Python numbers in `info` into NumPy scalars."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, _as_numpy(info)


def _as_numpy(info: dict[str, Any]) -> dict[str, Any]:
    return {key: np.asarray(value)[()] if isinstance(value, int | float) else value for key, value in info.items()}
