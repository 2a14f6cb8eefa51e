"""The Gymnasium environment: a task with a batch of one."""

from typing import Any

import gymnasium
import numpy as np

from ..errors import InputError
from ..problem.instance import Instance
from ..problem.network import Network
from ..radio.placement import Positions
from ..support.read_only import read_only
from ..tasks.catalogue import settings_for
from ..tasks.task import Task
from .batches import as_batch, positions_of, single_info, take
from .seeding import implied_seeds
from .viewer import RENDER_METADATA, Viewer


def task_of_a_controller(env_id: str, given: dict[str, Any], count: int) -> Task:
    """The task of a Gymnasium environment, which has no place for several agents."""
    settings = settings_for(env_id, given)
    if settings.agents:
        agents = f", agents={settings.agents!r}" if "agents" in given else ""
        raise InputError(
            f"this task has several agents, so it is a PettingZoo environment; make it with "
            f"d2d_gym.parallel_env(env_id={env_id!r}{agents}), in batches with d2d_gym.parallel_vector_env, "
            "or for Stable-Baselines3 with d2d_agents.make_vec_env"
        )
    return Task(settings, count)


class D2DEnv(gymnasium.Env[Any, Any]):
    """Made by `gymnasium.make(ID, **settings)`."""

    metadata = RENDER_METADATA

    def __init__(self, env_id: str, render_mode: str | None = None, **settings: Any) -> None:
        self.task = task_of_a_controller(env_id, settings, 1)
        self.observation_space, self.action_space = self.task.observation_space, self.task.action_space
        self._viewer = Viewer(self.task, render_mode)
        self.render_mode = self._viewer.mode
        if self.task.has_action_masks:
            self.action_masks = self._action_masks

    @property
    def instance(self) -> Instance:
        """A read-only copy of the current block, as a policy knows it."""
        return read_only(self.task.source.known.copy())

    @property
    def network(self) -> Network:
        """A read-only copy of the current block with every gain, which a task with `cells` has."""
        if (network := self.task.source.known_network) is None:
            raise AttributeError("only a task with cells has a network; use instance")
        return read_only(network.copy())

    @property
    def positions(self) -> Positions | None:
        """A read-only copy of where the users stand in the current block, or None if they have no positions."""
        return positions_of(self.task, 0)

    def _action_masks(self) -> np.ndarray:
        return self.task.action_masks()[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        rows = self.task.rows
        self.task.reset(rows, implied_seeds(self, rows) if seed is None else [seed], options)
        super().reset(seed=None if seed is None else int(seed))
        self._viewer.update()
        return take(self.task.observe(), 0), single_info(self.task.observation_info())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        task = self.task
        reward, info = task.step(as_batch(action))
        self._viewer.update()
        info = single_info(info | task.observation_info())
        return take(task.observe(), 0), float(reward[0]), bool(task.terminated[0]), bool(task.truncated[0]), info

    def render(self) -> Any:
        return self._viewer.render(0)

    def close(self) -> None:
        self._viewer.close()
