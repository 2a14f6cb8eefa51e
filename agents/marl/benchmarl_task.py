"""Any task with agents as a task of BenchMARL."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from benchmarl.environments import TaskClass
from gymnasium import spaces
from torchrl.data import Composite
from torchrl.envs import EnvBase

from d2d_gym import parallel_vector_env
from d2d_gym.evaluation.seeds import MAX_SEED, training_seeds
from d2d_gym.tasks.presets import MULTI_AGENT_ID

from .torchrl_env import AGENTS, TorchRLEnv

__all__ = ["BenchMARLTask"]


class BenchMARLTask(TaskClass):
    """The `task` of a BenchMARL `Experiment` or `Benchmark`, which plays it as a `TorchRLEnv`.

    Args:
        env_id: Any id. One that has a single controller needs the setting `agents`, unless it has payloads.
        state: Whether central critics and mixers read the state. If not, they read every agent's observation.
        **settings: As for `d2d_gym.parallel_vector_env`.

    Raises:
        InputError: If the id or a setting is unknown, or a value is impossible.
    """

    def __init__(self, env_id: str = MULTI_AGENT_ID, *, state: bool = False, **settings: Any) -> None:
        self._action_space = parallel_vector_env(env_id=env_id, num_envs=1, **settings).agent_action_space
        super().__init__(env_id.rpartition(":")[2], {"env_id": env_id, "state": state, **settings})

    @staticmethod
    def env_name() -> str:
        return "d2d_gym"

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], EnvBase]:
        """BenchMARL gives training and evaluation one seed, and seeds torch with it. So each draws its own there."""
        drops = training_seeds(int(torch.randint(MAX_SEED, ())), num_envs)
        return partial(_environment, drops, device, **self.config)

    def supports_continuous_actions(self) -> bool:
        return isinstance(self._action_space, spaces.Box)

    def supports_discrete_actions(self) -> bool:
        return isinstance(self._action_space, spaces.Discrete)

    def max_steps(self, env: EnvBase) -> int:
        return env.env.task.settings.episode_blocks

    def has_render(self, env: EnvBase) -> bool:
        return False

    def group_map(self, env: EnvBase) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: EnvBase) -> Composite:
        return Composite({AGENTS: env.full_observation_spec_unbatched[AGENTS]})

    def state_spec(self, env: EnvBase) -> Composite | None:
        return Composite(state=env.full_observation_spec_unbatched["state"]) if self.config["state"] else None

    def action_spec(self, env: EnvBase) -> Composite:
        return env.full_action_spec_unbatched

    def info_spec(self, env: EnvBase) -> None:
        """There is no `info` per agent. BenchMARL logs that of the environment without a spec."""

    def action_mask_spec(self, env: EnvBase) -> None:
        """Every action is allowed."""


def _environment(drops: range, device: Any, /, *, state: bool, **settings: Any) -> TorchRLEnv:
    env = TorchRLEnv(parallel_vector_env(num_envs=len(drops), **settings), state=state, device=device)
    env.set_seed(drops.start)
    return env
