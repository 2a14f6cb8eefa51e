"""Many environments of a task that has several agents, in arrays with no dict per agent."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from ..control.observations import box
from ..tasks.presets import MULTI_AGENT_ID
from ..tasks.task import Task
from .parallel import task_of_agents
from .vector import TaskVectorEnv


class D2DParallelVectorEnv(TaskVectorEnv):
    """A Gymnasium vector environment whose observations, actions and rewards have a second axis, for the agents."""

    def __init__(
        self, task: Task, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP, render_mode: str | None = None
    ) -> None:
        super().__init__(task, autoreset_mode, render_mode)
        self.possible_agents = list(task.agents.names)
        self.agent_observation_space = task.observation_space
        self.agent_action_space = task.action_space
        self.single_observation_space = batch_space(task.observation_space, len(self.possible_agents))
        self.single_action_space = batch_space(task.action_space, len(self.possible_agents))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @cached_property
    def state_space(self) -> Box:
        """The space of one sub-environment's state. Finding its width takes the state of the whole batch."""
        return box(self.state().shape[1])

    def state(self) -> np.ndarray:
        """`[B, S]`: every agent's observation, and then one controller's full observation of the true gains."""
        return self.task.state()

    def neighbours(self) -> np.ndarray:
        """`[B, A, K]`: the numbers of the `message_neighbours` agents that each one couples with most strongly."""
        return self.task.neighbours()


def parallel_vector_env(
    env_id: str = MULTI_AGENT_ID,
    num_envs: int = 1,
    *,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **settings: Any,
) -> D2DParallelVectorEnv:
    """Make B environments of a task that has A agents, which are stepped together in arrays.

    After `reset(seed=seed)`, sub-environment i plays the episodes of a `parallel_env` that was seeded `seed + i`.

    Args:
        env_id: Any id. One that has a single controller needs the setting `agents`.
        num_envs: B.
        autoreset_mode: As for `gymnasium.make_vec`.
        render_mode: `"human"`, `"rgb_array"` or `None`.
        **settings: As for `parallel_env`.

    Returns:
        A `gymnasium.vector.VectorEnv` with observations `[B, A, ...]`, actions `[B, A, ...]`, rewards `[B, A]`, and
            `terminated` and `truncated` `[B]`. It also has `state()`, `neighbours()`, `possible_agents`,
            `agent_observation_space`, `agent_action_space` and `state_space`.

    Raises:
        InputError: If the id or a setting is unknown, or a value is impossible.
    """
    return D2DParallelVectorEnv(task_of_agents(env_id, settings, num_envs), autoreset_mode, render_mode)
