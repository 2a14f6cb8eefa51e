"""Scoring an agent through the wrappers that it was trained with."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from d2d_gym.envs.batches import as_batch, single_info, take
from d2d_gym.errors import InputError
from d2d_gym.evaluation.player import View, WrappedAgent, check_statistics, is_users_own, own_normalizer
from d2d_gym.tasks.task import Task

from .vec_env import TaskVecEnv

EnvWrapper = Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]]
VecWrapper = Callable[[VecEnv], VecEnv]
_SCALERS_OF_REWARDS = gymnasium.RewardWrapper, gymnasium.wrappers.NormalizeReward
"""Scoring goes past these wrappers of Gymnasium, so that any change in the reward comes from one of the user's."""


class _ScoredCell(gymnasium.Env[Any, Any]):
    """A task of one cell whose drop is already drawn, and whose scorer says when it ends."""

    def __init__(self, task: Task) -> None:
        self.task, self.observation_space, self.action_space = task, task.observation_space, task.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._ended = self.task.last is not None
        return take(self.task.observe(), 0), single_info(self.task.observation_info())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise InputError("a wrapper ended the episode early; leave out time limits, and set blocks instead")
        reward, info = self.task.step(as_batch(action))
        self.last_reward = reward
        info = single_info(info | self.task.observation_info())
        return take(self.task.observe(), 0), float(reward[0]), False, False, info


class _ScoredBatch(TaskVecEnv):
    """The same for any number of cells."""

    def reset(self) -> Any:
        return self._flat(self.task.observe())

    def step_wait(self) -> VecEnvStepReturn:
        rewards, info = self.task.step(self._actions)
        self.last_reward = rewards
        infos = self._per_env(info | self.task.observation_info())
        return self.reset(), self._flat(rewards).astype(np.float32), np.zeros(self.num_envs, bool), infos


def _layers(env: Any) -> Iterator[Any]:
    """`env` and all that it wraps."""
    while env is not None:
        yield env
        env = env.envs[0] if isinstance(env, DummyVecEnv) else vars(env).get("venv", vars(env).get("env"))


class _WrappedView(View):
    def __init__(self, task: Task, env: VecEnv) -> None:
        super().__init__(task)
        self._env, self.observation_space, self.action_space = env, env.observation_space, env.action_space
        stacks = VecFrameStack | gymnasium.wrappers.FrameStackObservation
        self.stacks_frames = any(isinstance(layer, stacks) for layer in _layers(env))
        self.normalizes = any(isinstance(layer, VecNormalize) for layer in _layers(env))
        *_, self._inner = layers = list(_layers(env))
        self._users = [type(layer).__name__ for layer in layers if is_users_own(layer)]
        self._observations = env.reset()

    def observe(self) -> Any:
        return self._observations

    def step(self, actions: Any) -> None:
        before = self.task.blocks[0]
        self._observations, rewards, *_ = self._env.step(actions)
        if self.task.blocks[0] > before + 1:
            raise InputError("a wrapper played several blocks for one action, so that some would not be scored")
        if self._users and not np.allclose(rewards, self._inner.last_reward.ravel(), rtol=1e-5):
            raise InputError(
                f"its wrapper {' or '.join(self._users)} changes the reward, which makes a task that the baselines do "
                "not play; define that task with d2d_gym.register_task, or leave the wrapper out to score this one"
            )


@dataclass(frozen=True)
class _Wrapped(WrappedAgent):
    model: Any
    env_wrapper: EnvWrapper | None
    vec_env_wrapper: VecWrapper | None
    one_cell_at_a_time: bool

    def view(self, task: Task) -> View:
        env: VecEnv = _ScoredBatch(task)
        if (wrap := self.env_wrapper) is not None:
            if task.settings.agents:
                raise InputError("a task with agents is no Gymnasium environment; use vec_env_wrapper")
            env = DummyVecEnv([lambda: wrap(_ScoredCell(task))])
        try:
            env = self.vec_env_wrapper(env) if self.vec_env_wrapper else env
        except AssertionError as error:  # how VecNormalize refuses statistics of another shape
            raise InputError(f"its wrappers do not fit this environment ({error}); use its own settings") from None
        self._freeze(list(_layers(env)))
        return _WrappedView(task, env)

    def _freeze(self, layers: list[Any]) -> None:
        """Statistics that went on learning would make a drop's score depend on the drops beside it."""
        for layer in layers:
            if isinstance(layer, _SCALERS_OF_REWARDS) and not is_users_own(layer):
                layer.step = layer.env.step  # type: ignore[method-assign]
            if isinstance(layer, VecNormalize):
                layer.training = layer.norm_reward = False
            elif isinstance(layer, gymnasium.wrappers.NormalizeObservation):
                layer.update_running_mean = False
            else:
                continue
            check_statistics(layer)
        if own_normalizer(self.model) and not any(isinstance(layer, VecNormalize) for layer in layers):
            raise InputError("the model has a VecNormalize, and its wrappers do not; add it to vec_env_wrapper")


def with_wrappers(
    model: Any, env_wrapper: EnvWrapper | None = None, vec_env_wrapper: VecWrapper | None = None
) -> WrappedAgent:
    """Pair a model with the wrappers that it was trained with, so that `evaluate` scores it through them.

    The running statistics of `VecNormalize` and `NormalizeObservation` are frozen for the scoring. A wrapper of your
    own that changes the reward makes another task, and is refused: `register_task` is the way to define one.

    Args:
        model: An object with the `predict` of Stable-Baselines3.
        env_wrapper: A function from a Gymnasium environment to a wrapped one. With it, the model plays one drop at a
            time. A multi-agent task takes none.
        vec_env_wrapper: A function from a `VecEnv` to a wrapped one, which is applied after `env_wrapper`.

    Returns:
        A policy for `evaluate`.

    Raises:
        InputError: If `model` has no `predict`.
    """
    if not hasattr(model, "predict"):
        raise InputError(f"with_wrappers takes a model that has predict, not a {type(model).__name__}")
    return _Wrapped(model, env_wrapper, vec_env_wrapper, one_cell_at_a_time=env_wrapper is not None)
