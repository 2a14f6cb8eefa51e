"""A batch of multi-agent environments as one TorchRL environment."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, MultiCategorical, TensorSpec, Unbounded
from torchrl.envs import EnvBase

from d2d_gym.envs.parallel_vector import D2DParallelVectorEnv
from d2d_gym.envs.uniform_info import info_of_a_step
from d2d_gym.errors import InputError

__all__ = ["TorchRLEnv"]

AGENTS = "agents"
"""The name of the one group that all agents form in TorchRL."""
OBSERVATION = (AGENTS, "observation")
ACTION = (AGENTS, "action")
REWARD = (AGENTS, "reward")


class TorchRLEnv(EnvBase):
    """A TorchRL environment with a batch size of B, whose A agents form the group `"agents"`.

    The group holds `observation` [B, A, ...], `action` [B, A, ...] and `reward` [B, A, 1]. A discrete action is an
    index. Beside the group are `state` [B, S], `info`, and `done`, `terminated` and `truncated`, each [B, 1].
    With payloads, an episode's last step sets `terminated` too, since nothing is earned past the deadline.
    After `set_seed(seed)`, the next reset seeds sub-environment i with `seed + i`.

    Args:
        env: An environment from `d2d_gym.parallel_vector_env`. TorchRL resets it, so its `autoreset_mode` must not be
            `SameStep`.
        state: Whether to carry `env.state()`, which is large.
        info: Whether to carry `info`. After a reset its entries are 0.
        device: Where the tensors go. The simulation runs on the CPU.

    Raises:
        InputError: If `env` is another kind of environment, or resets itself in an episode's last step.
    """

    def __init__(
        self, env: D2DParallelVectorEnv, *, state: bool = True, info: bool = True, device: Any = "cpu"
    ) -> None:
        if not isinstance(env, D2DParallelVectorEnv):
            raise InputError(f"TorchRLEnv takes an environment from parallel_vector_env, not {type(env).__name__}")
        if env.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError("TorchRL resets the episodes itself; make the environment without autoreset_mode")
        super().__init__(device=device, batch_size=[env.num_envs])
        self.env = env
        self.group_map = {AGENTS: list(env.possible_agents)}
        self._with_state = state
        self._blank_info = _blank_info(env) if info else {}
        self._next_seed: int | None = None
        self._per_agent = (env.num_envs, len(env.possible_agents))

        observed = self._of_agents(observation=_spec(env.agent_observation_space, self._per_agent))
        if state:
            observed["state"] = _spec(env.state_space, self.batch_size)
        for key, blank in self._blank_info.items():
            observed["info", key] = _spec_like(torch.from_numpy(blank))
        self.observation_spec = observed
        self.action_spec = self._of_agents(action=_spec(env.agent_action_space, self._per_agent))
        self.reward_spec = self._of_agents(reward=Unbounded((*self._per_agent, 1)))
        flag = Categorical(2, (env.num_envs, 1), dtype=torch.bool)
        self.done_spec = Composite(done=flag, terminated=flag.clone(), truncated=flag.clone(), shape=self.batch_size)

    def _of_agents(self, **specs: TensorSpec) -> Composite:
        return Composite({AGENTS: Composite(specs, shape=self._per_agent)}, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = seed

    def _reset(self, tensordict: TensorDict | None = None, **kwargs: Any) -> TensorDict:
        mask = None if tensordict is None else tensordict.get("_reset", None)
        options = None if mask is None else {"reset_mask": mask.cpu().numpy().reshape(-1)}
        observations, _ = self.env.reset(seed=self._next_seed, options=options)
        self._next_seed = None
        info = {key: blank.copy() for key, blank in self._blank_info.items()}
        not_ended = np.zeros(self.env.num_envs, bool)
        return self._packed({"observation": observations}, info, not_ended, not_ended)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        if not tensordict.get("_step", torch.tensor(True)).all():
            raise InputError("all sub-environments step together; roll out with break_when_any_done=False")
        observations, rewards, terminated, truncated, info = self.env.step(tensordict[ACTION].detach().cpu().numpy())
        own = {"observation": observations, "reward": rewards[..., None].astype(np.float32)}
        return self._packed(own, {key: info[key] for key in self._blank_info}, terminated, truncated)

    def _packed(
        self, own: dict[str, np.ndarray], info: dict[str, np.ndarray], terminated: np.ndarray, truncated: np.ndarray
    ) -> TensorDict:
        ends = {"done": terminated | truncated, "truncated": truncated, "terminated": terminated}
        values = {key: flags[:, None].copy() for key, flags in ends.items()}
        if self._with_state:
            values["state"] = self.env.state()
        packed = self._tensors(values, self.batch_size)
        packed[AGENTS] = self._tensors(own, self._per_agent)
        if info:
            packed["info"] = self._tensors(info, self.batch_size)
        return packed

    def _tensors(self, arrays: dict[str, np.ndarray], leading: tuple[int, ...]) -> TensorDict:
        return TensorDict({key: torch.from_numpy(array) for key, array in arrays.items()}, leading, self.device)

    def close(self, *, raise_if_closed: bool = True) -> None:
        """Close this environment and the one inside it."""
        self.env.close()
        super().close(raise_if_closed=raise_if_closed)


def _spec(space: spaces.Space[Any], leading: tuple[int, ...]) -> TensorSpec:
    if isinstance(space, spaces.Discrete):
        return Categorical(int(space.n), leading)
    if isinstance(space, spaces.MultiDiscrete):
        return MultiCategorical(space.nvec.tolist(), (*leading, *space.shape))
    assert isinstance(space, spaces.Box)
    return Bounded(torch.tensor(space.low), torch.tensor(space.high), space.shape).expand(*leading, *space.shape)


def _spec_like(example: torch.Tensor) -> TensorSpec:
    if example.dtype is torch.bool:
        return Categorical(2, example.shape, dtype=torch.bool)
    return Unbounded(example.shape, dtype=example.dtype)


def _blank_info(env: D2DParallelVectorEnv) -> dict[str, np.ndarray]:
    """Zeros for each entry of a step's `info`."""
    example = info_of_a_step(env.task)
    return {key: np.zeros((env.num_envs, *value.shape[1:]), value.dtype) for key, value in example.items()}
