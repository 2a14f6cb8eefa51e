"""The native Gymnasium vector environment: one task with a batch of N."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..demand.part import Info
from ..errors import InputError, unknown
from ..radio.placement import Positions
from ..tasks.task import Task
from .batches import positions_of, take
from .seeding import implied_seeds
from .single import task_of_a_controller
from .viewer import RENDER_METADATA, Viewer


class TaskVectorEnv(VectorEnv[Any, Any, Any]):
    """A sub-environment for each drop of a task. It steps as `SyncVectorEnv` over single ones does."""

    def __init__(self, task: Task, autoreset_mode: AutoresetMode | str, render_mode: str | None) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.task = task
        self.num_envs = task.count
        self._viewer = Viewer(task, render_mode)
        self.render_mode = self._viewer.mode
        self.metadata = {**RENDER_METADATA, "autoreset_mode": self.autoreset_mode}
        self._started = np.zeros(task.count, bool)
        self._reward_shape = (task.count, len(task.agents.names)) if task.agents.names else (task.count,)

    @property
    def positions(self) -> Positions | None:
        """A read-only copy of where the users of each sub-environment stand, or None if they have no positions."""
        return positions_of(self.task, slice(None))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        rows = self.task.rows[mask]
        if seed is None:
            seeds = implied_seeds(self, rows)
        elif isinstance(seed, int | np.integer):
            seeds = [int(seed) + int(row) for row in rows]
        else:
            if not isinstance(seed, Sized) or len(seed) != self.num_envs:
                raise InputError(f"seed must be one whole number, or a list of {self.num_envs}")
            seeds = [seed[row] for row in rows]
        if rows.size:
            self.task.reset(rows, seeds, options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        elif seed is not None:  # a seed per sub-environment, as SyncVectorEnv reports them
            super().reset(seed=self.task.source.seeds[0])
            self._np_random_seed: Any = tuple(self.task.source.seeds)
        self._started |= mask
        self._viewer.update()
        return self.task.observe(), _with_masks(self.task.observation_info(), mask)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        task, ended = self.task, self.task.truncated
        count, resets = self.num_envs, np.count_nonzero(ended)
        if np.count_nonzero(self._started) < count or (resets and self.autoreset_mode is AutoresetMode.DISABLED):
            raise ResetNeeded("reset every sub-environment before its first step, and after its episode ends")
        reward, info = task.step(actions) if resets < count else (np.zeros(self._reward_shape), {})
        info = _with_masks(info, ~ended)
        if resets:  # an episode's draws do not depend on the one before, so the step above has left no trace
            reward[ended] = 0
            task.reset(task.rows[ended])
        terminated, truncated = task.terminated, task.truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = self._restart(truncated, {key: value for key, value in info.items() if key[0] != "_"})
        self._viewer.update()
        info |= _with_masks(task.observation_info(), self._started)
        return task.observe(), reward, terminated, truncated, info

    def _restart(self, truncated: np.ndarray, info: Info) -> dict[str, Any]:
        task = self.task
        final, final_info = np.full(self.num_envs, None, object), info | task.observation_info()
        observations = task.observe()
        for row in task.rows[truncated]:
            final[row] = take(observations, row)
        task.reset(task.rows[truncated])
        finals = {"final_obs": final, "final_info": _with_masks(final_info, truncated)}
        return _with_masks(info, ~truncated) | finals | {f"_{key}": truncated.copy() for key in finals}

    def render(self) -> Any:
        return tuple(self._viewer.render(row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_viewer"):  # Gymnasium also closes an environment whose settings were refused
            self._viewer.close()


class D2DVectorEnv(TaskVectorEnv):
    """Made by `gymnasium.make_vec(ID, num_envs=N, **settings)`."""

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if "max_episode_steps" in settings:
            raise InputError("max_episode_steps does not apply to the native vector environment; set episode_blocks")
        task = task_of_a_controller(env_id, settings, num_envs)
        super().__init__(task, autoreset_mode, render_mode)
        self.single_observation_space = task.observation_space
        self.single_action_space = task.action_space
        self.observation_space = batch_space(task.observation_space, num_envs)
        self.action_space = batch_space(task.action_space, num_envs)
        if task.has_action_masks:
            self.action_masks = task.action_masks


def _with_masks(info: Info, present: np.ndarray) -> dict[str, Any]:
    """Gymnasium's form of a vector `info`: `_key` tells which sub-environments have `key`, and the others hold 0."""
    if not (info and (count := np.count_nonzero(present))):
        return {}
    if count < len(present):
        info = {key: value.copy() for key, value in info.items()}
        for value in info.values():
            value[~present] = 0
    return info | {f"_{key}": present.copy() for key in info}
