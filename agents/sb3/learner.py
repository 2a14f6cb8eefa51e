"""Training with Stable-Baselines3."""

import inspect
import io
import math
from abc import abstractmethod
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar

from gymnasium import spaces
from pydantic import ConfigDict, Field
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize
from torch import nn

from d2d_gym.errors import InputError, spelt
from d2d_gym.evaluation.seeds import training_seeds
from d2d_gym.support.atomic import replacing
from d2d_gym.tasks.settings import TaskSettings

from ..recipe import Learner, Recipe
from .normalized import NormalizedPolicy
from .zoo_notation import SCHEDULED, linear_start, with_classes

DEFAULT_BUFFER_BYTES = 400_000_000
MAX_BUFFER_BYTES = 8_000_000_000
_RANGES = {
    **dict.fromkeys(("gamma", "gae_lambda", "tau"), (0, 1)),
    **dict.fromkeys(("n_epochs", "batch_size", "train_freq", "policy_delay"), (1, math.inf)),
    **dict.fromkeys(("learning_rate", "target_kl", "clip_range_vf"), (0, math.inf)),
}
_NORMALIZE_KEYS = ("norm_obs", "norm_reward", "clip_obs", "clip_reward", "gamma", "epsilon")
_REFUSALS = AssertionError, KeyError, RuntimeError, TypeError, ValueError, ZeroDivisionError
"""How Stable-Baselines3 and torch refuse their input."""
_SET_BY_THE_RUN = {"self", "policy", "env", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"}


class Sb3Recipe(Recipe):
    """Hyperparameters other than the fields go to the algorithm's constructor."""

    model_config = ConfigDict(extra="allow")
    algorithm: ClassVar[type[BaseAlgorithm]]
    flat_network: ClassVar[bool] = False
    public_policy: ClassVar[bool] = True
    """Whether a checkpoint also holds the library's own files, which name the policy's class."""

    n_envs: int = Field(8, ge=1)
    decay_learning_rate: bool = False
    """Lower the learning rate linearly to 0 over the run."""
    policy: str | None = Field(None, exclude=True)
    """RL Zoo's name of the policy. The algorithm and the observation settle it, so it is only checked."""
    normalize: bool | dict[str, Any] = False
    """Whether to train under VecNormalize, or its arguments."""

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *sorted(set(inspect.signature(cls.algorithm.__init__).parameters) - _SET_BY_THE_RUN)]

    def _default(self, key: str) -> Any:
        return inspect.signature(self.algorithm.__init__).parameters[key].default

    @property
    def _keywords(self) -> dict[str, Any]:
        """Stable-Baselines3 would meet a word in a number's place only in the middle of training."""
        keywords = deepcopy(self.model_extra or {})  # Stable-Baselines3 edits the dicts that it is given
        if keywords.get("policy_kwargs") is not None:
            keywords["policy_kwargs"] = with_classes(keywords["policy_kwargs"])
        for key, value in keywords.items():
            if key == "train_freq" and isinstance(value, list):  # a count and its unit
                keywords[key] = tuple(value)
                continue
            if key in SCHEDULED and (start := linear_start(value)) is not None:
                keywords[key] = value = start
            kind = type(self._default(key))
            low, high = _RANGES.get(key, (-math.inf, math.inf))
            numeric = kind in (int, float) or (value is not None and key in _RANGES)
            if numeric and not (isinstance(value, int | float) and math.isfinite(value) and low <= value <= high):
                raise InputError(f"hyperparameter {key} must be a number from {low} to {high}, not {value!r}")
            if kind is int and float(value).is_integer():
                keywords[key] = int(value)
        return keywords

    @abstractmethod
    def environment(self, settings: TaskSettings, count: int) -> VecEnv: ...

    @abstractmethod
    def policy_class(self, env: VecEnv) -> Any: ...

    def exploration(self, env: VecEnv) -> dict[str, Any]:
        """Arguments of the algorithm that are objects, which a file of hyperparameters cannot hold."""
        return {}

    def network(self, settings: TaskSettings) -> nn.Module:
        env, keywords = self.environment(settings, 1), self._keywords
        extra = {"use_sde": True} if keywords.get("use_sde") else {}
        arguments = env.observation_space, env.action_space, lambda _: 0.0
        policy = self.policy_class(env)(*arguments, **(keywords.get("policy_kwargs") or {}), **extra)
        return NormalizedPolicy(policy, self._normalizer(env)) if self.normalize else policy

    def _normalizer(self, env: VecEnv) -> VecNormalize:
        given = self.normalize if isinstance(self.normalize, dict) else {}
        for key, value in given.items():
            if not isinstance(value, int | float) or not 0 <= value < math.inf or key not in _NORMALIZE_KEYS:
                raise InputError(f"normalize takes switches or numbers for {', '.join(_NORMALIZE_KEYS)}; not {key}")
        return VecNormalize(env, **{"gamma": self._keywords.get("gamma", self._default("gamma"))} | given)

    def _check_zoo_lines(self, env: VecEnv) -> None:
        if self.normalize and not self.flat_network:
            raise InputError("this algorithm's network reads features in fixed units; remove normalize")
        own = self.policy_class(env)
        names = [name for name, kind in self.algorithm.policy_aliases.items() if kind is own] or [own.__name__]
        if self.policy is not None and not spelt(self.policy.rpartition(".")[2], names):
            remedy = f"write {names[0]}" if self.flat_network else "remove the line, or use --algo ppo"
            raise InputError(f"policy {self.policy} does not fit this algorithm and observation; {remedy}")

    def _falling(self, first: float) -> Callable[[float], float]:
        stretch = self.n_timesteps / (self.n_timesteps - self.first_step)
        return lambda left: first * min(max(left, 0.0) * stretch, 1.0)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "Sb3Learner":
        env, keywords = self.environment(settings, self.n_envs), self._keywords
        keywords |= self.exploration(env)
        self._fit_buffer(env, keywords)
        self._check_zoo_lines(env)
        falling = {key for key in SCHEDULED if linear_start((self.model_extra or {}).get(key)) is not None}
        for key in falling | ({"learning_rate"} if self.decay_learning_rate else set()):
            keywords[key] = self._falling(keywords.get(key, self._default(key)))
        wrapped = self._normalizer(VecMonitor(env)) if self.normalize else VecMonitor(env)
        build: Callable[..., BaseAlgorithm] = self.algorithm
        try:
            model = build(self.policy_class(env), wrapped, seed=seed, device=device, **keywords)
        except _REFUSALS as error:
            raise InputError(f"{self.algorithm.__name__} refuses this task or its hyperparameters: {error}") from None
        env.seed(training_seeds(seed, self.n_envs).start)
        model.set_logger(logger)
        return Sb3Learner(model, native=self.public_policy)

    def _fit_buffer(self, env: VecEnv, keywords: dict[str, Any]) -> None:
        """Shrink a default buffer to DEFAULT_BUFFER_BYTES of observations, and refuse a given one past the limit."""
        per_step = 2 * 4 * spaces.flatdim(env.observation_space)  # both kinds of buffer hold two float32 copies
        key = "buffer_size" if issubclass(self.algorithm, OffPolicyAlgorithm) else "n_steps"
        per_entry = per_step if key == "buffer_size" else per_step * env.num_envs
        fitting = 1 << (max(DEFAULT_BUFFER_BYTES // per_entry, 2).bit_length() - 1)
        size = keywords.setdefault(key, min(self._default(key), fitting))
        if not isinstance(size, int) or size < 1:
            raise InputError(f"{key} must be a whole number from 1, not {size!r}")
        if size * per_entry > MAX_BUFFER_BYTES:
            raise InputError(
                f"{key} {size:,} needs {size * per_entry / 1e9:.0f} GB of observations, past the limit of "
                f"{MAX_BUFFER_BYTES / 1e9:.0f}; use {MAX_BUFFER_BYTES // per_entry:,}, or compact observations"
            )


class _StepCounter(BaseCallback):
    """Counts a rollout once it has been learnt from, so that a run stopped before an update makes it on resuming."""

    def __init__(self, learner: Learner, keep_going: Callable[[], bool]) -> None:
        super().__init__()
        self._learner, self._keep_going, self.going = learner, keep_going, True

    def _on_rollout_start(self) -> None:
        self._learner.steps = self.model.num_timesteps

    def _on_step(self) -> bool:
        self.going = self._keep_going()
        return self.going


class Sb3Learner(Learner):
    def __init__(self, model: BaseAlgorithm, native: bool) -> None:
        self.model, self.steps, self._native = model, 0, native
        self._normalizer = model.get_vec_normalize_env()
        self.network = NormalizedPolicy(model.policy, self._normalizer) if self._normalizer else model.policy

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        self.model.num_timesteps, counter = self.steps, _StepCounter(self, keep_going)
        every = 1 if isinstance(self.model, PPO) else 50
        self.model.learn(total_steps - self.steps, counter, log_interval=every, reset_num_timesteps=False)
        if counter.going:
            self.steps = self.model.num_timesteps

    def advice(self, planned_steps: int) -> str | None:
        rollout = getattr(self.model, "n_steps", 0) * self.model.n_envs
        if isinstance(self.model, OnPolicyAlgorithm) and planned_steps <= rollout and self.model.lr_schedule(0) == 0:
            return f"This run has one update, when its learning rate has fallen to 0; raise -n above {rollout:,}"
        return None

    def training_state(self) -> dict[str, Any]:
        state = {name: value for name, value in self.model.get_parameters().items() if name != "policy"}
        if getattr(self.model, "log_ent_coef", None) is not None:
            state["log_ent_coef"] = vars(self.model)["log_ent_coef"]
        return state

    def restore(self, training_state: dict[str, Any]) -> None:
        state = dict(training_state)
        if "log_ent_coef" in state and getattr(self.model, "log_ent_coef", None) is not None:
            vars(self.model)["log_ent_coef"].data.copy_(state["log_ent_coef"])
        self.model.set_parameters({key: state[key] for key in self.model.get_parameters() if key in state}, False)

    def native_archive(self) -> bytes | None:
        if not self._native:
            return None
        archive = io.BytesIO()
        self.model.save(archive, exclude=["_last_obs"] + ([] if self._normalizer else ["_last_original_obs"]))
        return archive.getvalue()

    def save_statistics(self, path: Path) -> None:
        if self._normalizer:
            with replacing(path) as temporary:
                self._normalizer.save(str(temporary))
