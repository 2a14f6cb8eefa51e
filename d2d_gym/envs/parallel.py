"""The PettingZoo environment: a task that has several agents, with a batch of one."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from ..control.agents import Regrouping
from ..control.observations import box
from ..errors import InputError
from ..radio.placement import Positions
from ..tasks.catalogue import settings_for
from ..tasks.presets import MULTI_AGENT_ID, PRESETS, known_id, merged, overlaid
from ..tasks.task import Task
from .batches import positions_of, single_info
from .viewer import RENDER_METADATA, Viewer

PerAgent = dict[str, Any]


def task_of_agents(env_id: str, given: dict[str, Any], count: int) -> Task:
    """The task of a multi-agent environment, whose settings may have PettingZoo's `max_cycles`."""
    if "max_cycles" in given:
        if "episode_blocks" in given:
            raise InputError("max_cycles is PettingZoo's name for episode_blocks; give one of the two")
        given["episode_blocks"] = given.pop("max_cycles")
    given = merged(given)
    values = overlaid(env_id, given)
    is_per_group = values.get("payload_bytes") and "agents" not in values
    settings = settings_for(env_id, given | {"agents": "groups"} if is_per_group else given)
    if not settings.agents:
        raise InputError(
            f"{known_id(env_id)} has one controller; give agents='groups' or 'cells', or use gymnasium.make"
        )
    return Task(settings, count)


class D2DParallelEnv(ParallelEnv):
    """An agent per group or per cell, with names such as `group_0`, `cell_0` or `cell_0_group_0`."""

    metadata = {**RENDER_METADATA, "name": MULTI_AGENT_ID}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, *, env_id: str = MULTI_AGENT_ID, **settings: Any) -> None:
        self.task = task = task_of_agents(env_id, settings, 1)
        assert isinstance(task.agents, Regrouping)
        self.info_per_agent = task.agents.info_per_agent
        self.max_cycles = task.settings.episode_blocks
        """The steps after which an episode is truncated. As in PettingZoo's own environments, it may be set."""
        self.metadata = {**self.metadata, "name": known_id(env_id)}
        self.possible_agents = list(task.agents.names)
        self.agents: list[str] = []
        self.observation_spaces = {agent: deepcopy(task.observation_space) for agent in self.possible_agents}
        self.action_spaces = {agent: deepcopy(task.action_space) for agent in self.possible_agents}
        self.state_space = box(task.state().size)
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
        terminated, truncated = bool(task.terminated[0]), bool(task.blocks[0] >= self.max_cycles)
        if terminated or truncated:
            self.agents = []
        ends = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return self._named(task.observe()[0]), self._named(rewards[0].tolist()), *ends, self._named(infos)

    @property
    def positions(self) -> Positions | None:
        """A read-only copy of where the users stand in the current block, or None if they have no positions."""
        return positions_of(self.task, 0)

    def _named(self, values: Any) -> PerAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def state(self) -> np.ndarray:
        """Every agent's observation, and then one controller's full observation of the true gains."""
        return self.task.state()[0]

    def neighbours(self) -> dict[str, list[str]]:
        """For each agent, the `message_neighbours` agents that it couples with most strongly."""
        return self._named([[self.possible_agents[other] for other in row] for row in self.task.neighbours()[0]])

    def render(self) -> Any:
        return self._viewer.render(0)

    def close(self) -> None:
        self._viewer.close()


def parallel_env(render_mode: str | None = None, *, env_id: str = MULTI_AGENT_ID, **settings: Any) -> D2DParallelEnv:
    """Make a PettingZoo parallel environment.

    Args:
        render_mode: `"human"`, `"rgb_array"` or `None`.
        env_id: Any id. One that has a single controller needs the setting `agents`, which is `"groups"` or `"cells"`;
            with payloads, as on the vehicle ids, it is `"groups"` unless it is given.
            The agents are `group_0`, `group_1` and so on; or `cell_0` and on; or, for the groups of several cells,
            `cell_0_group_0` and on.
        **settings: The fields of `Scenario` and the task's own settings. `settings_file` names a YAML file of them,
            which the other keywords override. `max_cycles` is another name for `episode_blocks`.

    Returns:
        A `pettingzoo.ParallelEnv`.

    Raises:
        InputError: If the id or a setting is unknown, or a value is impossible.
    """
    if isinstance(render_mode, str) and render_mode.rpartition(":")[2] in PRESETS:
        raise InputError(f"the first argument is render_mode; write parallel_env(env_id={render_mode!r})")
    return D2DParallelEnv(render_mode, env_id=env_id, **settings)
