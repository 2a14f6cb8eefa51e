"""The Gymnasium environment: a task with a batch of one."""

from typing import Any

import gymnasium
import numpy as np

from ..problem.instance import Instance
from ..problem.network import Network
from ..radio.inter_cell import NetworkSimulator
from ..support.read_only import read_only
from ..tasks.catalogue import make_task, settings_for
from ..tasks.registry import check_single_agent
from ..tasks.task import as_batch, single_info, take
from .seeding import implied_seeds
from .viewer import RENDER_METADATA, Viewer


class D2DEnv(gymnasium.Env[Any, Any]):
    """Made by `gymnasium.make(ID, **settings)`."""

    metadata = RENDER_METADATA

    def __init__(self, env_id: str, render_mode: str | None = None, **settings: Any) -> None:
        check_single_agent(env_id)
        self.task = make_task(settings_for(env_id, settings), 1)
        self.observation_space, self.action_space = self.task.observation_space, self.task.action_space
        self._viewer = Viewer(self.task, render_mode)
        self.render_mode = self._viewer.mode
        if hasattr(self.task, "action_masks"):
            self.action_masks = self._action_masks

    @property
    def instance(self) -> Instance:
        """A read-only copy of the current block, as a policy knows it."""
        return read_only(self.task.source.known.copy())

    @property
    def network(self) -> Network:
        """A read-only copy of the current block with every gain, which only the multi-cell task has."""
        if not isinstance(self.task.source, NetworkSimulator):
            raise AttributeError("only D2DMulticastMultiCell-v0 has a network; use instance")
        return read_only(self.task.source.network.copy())

    def _action_masks(self) -> np.ndarray:
        return self.task.observation_info()["action_mask"][0]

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
        return take(task.observe(), 0), float(reward[0]), False, bool(task.truncated[0]), info

    def render(self) -> Any:
        return self._viewer.render(0)

    def close(self) -> None:
        self._viewer.close()
