"""The native batched environment, as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from d2d_gym.demand.part import Info
from d2d_gym.envs.batches import by_agent, info_per_drop, positions_of, take
from d2d_gym.envs.viewer import RENDER_METADATA, Viewer
from d2d_gym.errors import InputError
from d2d_gym.problem.instance import Instance, check_batch_size
from d2d_gym.radio.placement import Positions
from d2d_gym.support.read_only import read_only
from d2d_gym.tasks.task import Task


class SubEnv:
    """One cell of the batch, with the attributes that `get_attr` and `env_method` find on a single environment."""

    spec: EnvSpec | None = None

    def __init__(self, batch: "TaskVecEnv", row: int) -> None:
        self._batch, self._row, self.render_mode = batch, row, batch.viewer.mode
        self.observation_space, self.action_space = batch.task.observation_space, batch.task.action_space
        self.metadata = RENDER_METADATA
        if hasattr(batch, "action_masks"):
            self.action_masks = self._action_masks

    def _action_masks(self) -> np.ndarray:
        return self._batch.action_masks()[self._row]

    @property
    def unwrapped(self) -> "SubEnv":
        return self

    @property
    def task(self) -> Task:
        return self._batch.task

    @property
    def instance(self) -> Instance:
        source = self.task.source
        return read_only(source.known[source.cells_of(np.array([self._row]))].copy())

    @property
    def positions(self) -> Positions | None:
        return positions_of(self.task, self._row)

    @property
    def np_random_seed(self) -> int | None:
        return self._batch.task.source.seeds[self._row]

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def render(self) -> np.ndarray | None:
        """The window of human mode has the first cell only."""
        return None if self.render_mode == "human" and self._row else self._batch.viewer.render(self._row)


class TaskVecEnv(VecEnv):
    """One sub-environment per cell; in a multi-agent task, one per agent of each, for a shared policy."""

    def __init__(self, task: Task, render_mode: str | None = None) -> None:
        self.task, self.viewer = task, Viewer(task, render_mode)
        self._per_agent = bool(task.settings.agents)
        self._per_cell = max(len(task.agents.names), 1)
        check_batch_size(task.count * self._per_cell, "sub-environments")
        if task.has_action_masks:
            self.action_masks = task.action_masks
        self.envs = [SubEnv(self, row) for row in range(task.count) for _ in range(self._per_cell)]
        super().__init__(len(self.envs), task.observation_space, task.action_space)
        self.metadata = dict(RENDER_METADATA)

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
        self.reset_infos = self._per_env(task.observation_info())
        self.viewer.update()
        return self._flat(task.observe())

    def _per_env(self, info: Info) -> list[dict[str, Any]]:
        return [dict(cell) for cell in info_per_drop(info, self.task.count) for _ in range(self._per_cell)]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = by_agent(self.task, actions) if self._per_agent else actions

    def step_wait(self) -> VecEnvStepReturn:
        task = self.task
        rewards, info = task.step(self._actions)
        self.viewer.update()
        observations, ended = self._flat(task.observe()), task.truncated
        infos = self._per_env(info | task.observation_info() | {"TimeLimit.truncated": ended & ~task.terminated})
        rewards, dones = self._flat(rewards), np.repeat(ended, self._per_cell)
        self._record(rewards, dones, infos)
        if ended.any():
            task.reset(task.rows[ended])
            fresh = self._per_env(task.observation_info())
            for index in np.flatnonzero(dones).tolist():
                infos[index]["terminal_observation"], self.reset_infos[index] = take(observations, index), fresh[index]
            observations = self._flat(task.observe())
        return observations, rewards.astype(np.float32), dones, infos

    def _record(self, rewards: np.ndarray, dones: np.ndarray, infos: list[dict[str, Any]]) -> None:
        """For a subclass that needs the rewards before they are rounded to float32."""

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self.viewer.render(row) for row in range(self.task.count)]

    def close(self) -> None:
        self.viewer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in type(self.task.settings).model_fields or hasattr(SubEnv, attr_name):
            raise InputError(f"{attr_name} of a d2d-gym environment is frozen; make a new one")
        for index in self._get_indices(indices):
            setattr(self.envs[index], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":  # once for the batch, since MaskablePPO asks at every step
            return list(self.action_masks()[list(self._get_indices(indices))])
        if method_name in ("reset", "step"):
            raise InputError(f"the cells of a batch {method_name} together; give make_vec_env vec_env_cls=DummyVecEnv")
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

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
