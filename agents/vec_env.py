"""The native batched environment, as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from d2d_gym.envs.catalogue import make_task, settings_for
from d2d_gym.envs.settings import DistributedSettings
from d2d_gym.envs.task import Task, take
from d2d_gym.envs.viewer import Viewer
from d2d_gym.errors import InputError


class TaskVecEnv(VecEnv):
    """One sub-environment per cell; in the multi-agent task, one per group of each cell, for a shared policy."""

    def __init__(self, task: Task, render_mode: str | None = None) -> None:
        self.task, self.render_mode = task, render_mode
        self._viewer = Viewer(task, render_mode)
        self._per_agent = isinstance(task.settings, DistributedSettings)
        self._per_cell = task.size.groups if self._per_agent else 1
        if hasattr(task, "action_masks"):
            self.action_masks = task.action_masks
        super().__init__(task.count * self._per_cell, task.observation_space, task.action_space)

    def _flat(self, values: Any) -> Any:
        return values.reshape(self.num_envs, *values.shape[2:]) if self._per_agent else values

    def reset(self) -> Any:
        task = self.task
        if any(self._options):
            for row in task.rows:
                task.reset(task.rows[row : row + 1], [self._seeds[row]], self._options[row * self._per_cell])
        else:
            task.reset(task.rows, self._seeds[: task.count])
        self._reset_seeds()
        self._reset_options()
        return self._flat(task.observe())

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = np.reshape(actions, (self.task.count, -1)) if self._per_agent else actions

    def step_wait(self) -> VecEnvStepReturn:
        task = self.task
        rewards, info = task.step(self._actions)
        info |= task.observation_info()
        per_cell = [dict(zip(info, values, strict=True)) for values in zip(*info.values(), strict=True)]
        infos = [{**cell, "TimeLimit.truncated": False} for cell in per_cell for _ in range(self._per_cell)]
        observations, ended = self._flat(task.observe()), task.truncated
        dones = np.repeat(ended, self._per_cell)
        if ended.any():
            for index in np.flatnonzero(dones).tolist():
                infos[index] |= {"TimeLimit.truncated": True, "terminal_observation": take(observations, index)}
            task.reset(task.rows[ended])
            observations = self._flat(task.observe())
        return observations, self._flat(rewards).astype(np.float32), dones, infos

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._viewer.render(row) for row in range(self.task.count)]

    def close(self) -> None:
        self._viewer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError("the settings of a d2d-gym environment are frozen; make a new one")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "action_masks":
            raise InputError(f"the batched environment has no per-environment method {method_name!r}")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class TrueEnds(VecEnvWrapper):
    """Shows time limits as true ends, for a learner that has nothing to bootstrap from, and scales the rewards."""

    def __init__(self, env: VecEnv, reward_factor: float = 1.0) -> None:
        super().__init__(env)
        self._reward_factor = reward_factor

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        for info in infos:
            info["TimeLimit.truncated"] = False
        return observations, self._reward_factor * rewards, dones, infos


def make_vec_env(
    env_id: str, n_envs: int = 1, seed: int | None = None, render_mode: str | None = None, **settings: Any
) -> VecEnv:
    """`n_envs` cells for Stable-Baselines3. Cell i plays the episodes of a single environment seeded `seed + i`."""
    env = TaskVecEnv(make_task(settings_for(env_id, settings), n_envs), render_mode)
    if seed is not None:
        env.seed(seed)
    return env
