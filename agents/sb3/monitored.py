"""`make_vec_env`, which stands in for Stable-Baselines3's function of that name."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common import env_util
from stable_baselines3.common.monitor import Monitor, ResultsWriter
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from d2d_gym.errors import InputError
from d2d_gym.support.atomic import check_writable
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import known_id, merged, overlaid
from d2d_gym.tasks.task import Task

from .vec_env import TaskVecEnv

_PER_ENVIRONMENT = ("wrapper_class", "wrapper_kwargs", "vec_env_cls", "vec_env_kwargs", "monitor_kwargs")
"""Arguments of Stable-Baselines3 that need an environment per cell, so that its own function takes over."""
_HISTORIES = {"r": "get_episode_rewards", "l": "get_episode_lengths", "t": "get_episode_times"}


class MonitoredVecEnv(TaskVecEnv):
    """Reports each episode as a `Monitor` around every sub-environment would."""

    def __init__(self, task: Task, render_mode: str | None) -> None:
        super().__init__(task, render_mode)
        self._began, self._steps, self._writers = time.time(), 0, list[ResultsWriter]()
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._histories = [{key: list[float]() for key in _HISTORIES} for _ in self.envs]
        for env, history in zip(self.envs, self._histories, strict=True):
            vars(env).update(
                {method: history[key].copy for key, method in _HISTORIES.items()}, get_total_steps=self._total
            )

    def _total(self) -> int:
        return self._steps

    def write_to(self, folder: Path, first: int, env_id: str) -> None:
        check_writable(folder, "choose another monitor_dir")
        header: dict[str, float | str] = {"t_start": self._began, "env_id": env_id}
        self._writers = [ResultsWriter(str(folder / str(first + index)), header) for index in range(self.num_envs)]

    def reset(self) -> Any:
        self._returns[:], self._lengths[:] = 0, 0
        return super().reset()

    def _record(self, rewards: np.ndarray, dones: np.ndarray, infos: list[dict[str, Any]]) -> None:
        self._returns += rewards
        self._lengths += 1
        self._steps += 1
        for index in np.flatnonzero(dones).tolist():
            episode = {
                "r": self._returns[index].item(),
                "l": self._lengths[index].item(),
                "t": time.time() - self._began,
            }
            infos[index]["episode"] = {key: round(value, 6) for key, value in episode.items()}
            for key, value in episode.items():
                self._histories[index][key].append(value)
            if self._writers:
                self._writers[index].write_row(infos[index]["episode"])
        self._returns[dones], self._lengths[dones] = 0, 0

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def close(self) -> None:
        for writer in self._writers:
            writer.close()
        super().close()


def make_vec_env(
    env_id: str | Callable[..., gymnasium.Env[Any, Any]],
    n_envs: int = 1,
    seed: int | None = None,
    render_mode: str | None = None,
    *,
    env_kwargs: Mapping[str, Any] | None = None,
    start_index: int = 0,
    monitor_dir: str | Path | None = None,
    **settings: Any,
) -> VecEnv:
    """Make a batch of environments for Stable-Baselines3, in place of its own `make_vec_env`.

    The batch is stepped in one call, and reports its episodes as `Monitor` does. A function for `env_id`, or any of
    `wrapper_class`, `wrapper_kwargs`, `vec_env_cls`, `vec_env_kwargs`, `monitor_kwargs` and `max_episode_steps`, hands
    the work to Stable-Baselines3's function, which makes separate environments. A task with agents refuses those.

    Args:
        env_id: The environment's id, or a function that makes an environment.
        n_envs: The number of environments. On a multi-agent task, each has a sub-environment per agent.
        seed: Environment i plays the episodes of a single environment that is seeded with `seed + i`.
        render_mode: `"rgb_array"`, which is the default, or `"human"`. It is not passed to a function.
        env_kwargs: The environment's settings.
        start_index: The number of the first monitor file. It is also added to the seed of the action space.
        monitor_dir: A folder in which to write a monitor file per sub-environment.
        **settings: More settings, and the keywords of Stable-Baselines3 that are named above.

    Returns:
        A `VecEnv`, which resets each environment as its episode ends.

    Raises:
        InputError: If the id or a setting is wrong, or a setting is both a keyword and in `env_kwargs`.
    """
    theirs = {key: value for key in _PER_ENVIRONMENT if (value := settings.pop(key, None))}
    for key in settings.keys() & (env_kwargs or {}).keys():
        raise InputError(f"setting {key} is given both in env_kwargs and as a keyword; remove one")
    settings |= env_kwargs or {}
    if not callable(env_id):
        render_mode = settings.pop("render_mode", render_mode or "rgb_array")
    if callable(env_id) or theirs or "max_episode_steps" in settings:
        make = env_id if callable(env_id) else _maker(env_id, render_mode, settings)
        folder = None if monitor_dir is None else str(monitor_dir)
        return env_util.make_vec_env(make, n_envs, seed, start_index, folder, env_kwargs=settings, **theirs)
    env = MonitoredVecEnv(Task(settings_for(env_id := known_id(env_id), settings), n_envs), render_mode)
    if not env.task.settings.agents:
        spec = gymnasium.spec(env_id)
        for sub_env in env.envs:
            sub_env.spec = replace(spec, kwargs=spec.kwargs | {"render_mode": render_mode} | settings)
    if monitor_dir is not None:
        env.write_to(Path(monitor_dir), start_index, env_id)
    if seed is not None:
        env.action_space.seed(seed + start_index)
    env.seed(seed)
    return env


def _maker(env_id: str, render_mode: str | None, settings: dict[str, Any]) -> Callable[..., gymnasium.Env[Any, Any]]:
    if overlaid(env_id, merged(settings)).get("agents"):
        raise InputError(
            f"{env_id} with agents is no Gymnasium environment; wrap the result in a VecEnvWrapper instead"
        )
    return partial(_make, env_id, render_mode=render_mode)


def _make(env_id: str, **settings: Any) -> gymnasium.Env[Any, Any]:
    """Make an environment in any process, which `known_id` lets import a module that the id names."""
    return gymnasium.make(known_id(env_id), **settings)
