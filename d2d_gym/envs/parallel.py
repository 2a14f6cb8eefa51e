"""The PettingZoo environment: a task that has several agents, with a batch of one."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from ..control.observations import box
from ..errors import InputError, known_name
from ..tasks.catalogue import make_task, settings_for
from ..tasks.registry import MULTI_AGENT_ID, PARALLEL_IDS
from ..tasks.task import single_info
from .viewer import RENDER_METADATA, Viewer

PerAgent = dict[str, Any]


class D2DParallelEnv(ParallelEnv):
    """One agent per group, named `group_0`, `group_1` and so on; or per base station, from `cell_0` on."""

    metadata = {**RENDER_METADATA, "name": MULTI_AGENT_ID}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, *, env_id: str = MULTI_AGENT_ID, **settings: Any) -> None:
        env_id = known_name("PettingZoo environment", env_id, PARALLEL_IDS)
        if "max_cycles" in settings:
            if "episode_blocks" in settings:
                raise InputError("max_cycles is PettingZoo's name for episode_blocks; give one of the two")
            settings["episode_blocks"] = settings.pop("max_cycles")
        self.task = task = make_task(settings_for(env_id, settings), 1)
        self.max_cycles = task.settings.episode_blocks
        """The steps after which an episode is truncated. As in PettingZoo's own environments, it may be set."""
        self.metadata = {**self.metadata, "name": env_id}
        self.possible_agents = task.agents
        self.agents: list[str] = []
        self.observation_spaces = {agent: deepcopy(task.observation_space) for agent in self.possible_agents}
        self.action_spaces = {agent: deepcopy(task.action_space) for agent in self.possible_agents}
        self.state_space = box(
            task.whole_observation().size + len(task.agents) * spaces.flatdim(task.observation_space)
        )
        self._viewer = Viewer(task, render_mode)
        self.render_mode = self._viewer.mode

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[PerAgent, PerAgent]:
        # PettingZoo's API test resets with {"options": 1} and expects no error.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        self.task.reset(self.task.rows, None if seed is None else [seed], options)
        self.agents = list(self.possible_agents)
        self._viewer.update()
        return self._named(self.task.observe()[0]), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[PerAgent, PerAgent, PerAgent, PerAgent, PerAgent]:
        agents, task = self.agents, self.task
        if not agents:
            raise InputError("no episode is running; call reset")
        if not isinstance(actions, Mapping) or set(actions) != set(agents):
            raise InputError(f"actions must be a dict with one entry for each of {agents[0]} to {agents[-1]}")
        rewards, info = task.step([[actions[agent] for agent in agents]])
        self._viewer.update()
        infos = self.info_per_agent(single_info(info))
        truncated = bool(task.blocks[0] >= self.max_cycles)
        if truncated:
            self.agents = []
        ends = dict.fromkeys(agents, False), dict.fromkeys(agents, truncated)
        return self._named(task.observe()[0]), self._named(rewards[0].tolist()), *ends, self._named(infos)

    def info_per_agent(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos = [info.copy() for _ in self.possible_agents]
        for key, value in info.items():
            if self.task.is_per_agent(key, value):
                for own, part in zip(infos, value, strict=True):
                    own[key] = part
        return infos

    def _named(self, values: Any) -> PerAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def state(self) -> np.ndarray:
        """Every agent's observation, and then the full observation of the joint task."""
        return np.concatenate([self.task.observe().ravel(), self.task.whole_observation()[0]])

    def render(self) -> Any:
        return self._viewer.render(0)

    def close(self) -> None:
        self._viewer.close()


def parallel_env(render_mode: str | None = None, *, env_id: str = MULTI_AGENT_ID, **settings: Any) -> D2DParallelEnv:
    """Make a PettingZoo parallel environment.

    Args:
        render_mode: `"human"`, `"rgb_array"` or `None`.
        env_id: `D2DMulticastMultiAgent-v0` or `D2DMulticastTrafficMultiAgent-v0`, whose agents are `group_0`, `group_1`
            and so on; or `D2DMulticastMultiCellMultiAgent-v0`, whose agents are `cell_0`, `cell_1` and so on.
        **settings: The fields of `Scenario` and the task's own settings. `settings_file` names a YAML file of them,
            which the other keywords override. `max_cycles` is another name for `episode_blocks`.

    Returns:
        A `pettingzoo.ParallelEnv`.

    Raises:
        InputError: If the id or a setting is unknown, or a value is impossible.
    """
    return D2DParallelEnv(render_mode, env_id=env_id, **settings)
