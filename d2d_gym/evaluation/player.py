"""Any kind of policy, playing whole blocks of a task."""

import inspect
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from ..demand.part import Played
from ..envs.batches import by_agent
from ..envs.policy import Policy, for_task
from ..errors import InputError
from ..problem.allocation import Allocation, Allocator
from ..problem.instance import Instance
from ..support.clock import wall_seconds
from ..support.threads import one_torch_thread
from ..tasks.needs import Need, needs_of
from ..tasks.settings import TaskSettings
from ..tasks.task import Task

WITHOUT_STATISTICS = "it was trained under VecNormalize, but has no statistics; unless only rewards were normalised"
_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "rl_zoo3", "d2d_gym", "d2d_agents")


class View:
    """A task as an agent sees it: a batch with one row per drop, or per agent in a multi-agent task."""

    stacks_frames = normalizes = False

    def __init__(self, task: Task) -> None:
        self.task, self.observation_space, self.action_space = task, task.observation_space, task.action_space
        self._per_agent = bool(task.settings.agents)
        self.rows = task.count * max(len(task.agents.names), 1)

    def observe(self) -> Any:
        return (
            self.task.observe().reshape(self.rows, *self.task.observation_space.shape or ())
            if self._per_agent
            else self.task.observe()
        )

    def step(self, actions: Any) -> None:
        self.task.step(by_agent(self.task, actions) if self._per_agent else actions)


class WrappedAgent(ABC):
    """A `model` with `predict` that sees a task through wrappers."""

    model: Any
    one_cell_at_a_time: bool

    @abstractmethod
    def view(self, task: Task) -> View:
        """Of a task that has just been reset."""


def _predicts(policy: Any) -> bool:
    """Whether a policy is played through observations and actions."""
    if isinstance(policy, Policy):
        return Need.LOCAL_OBSERVATION in policy.needs
    return isinstance(policy, WrappedAgent) or hasattr(policy, "predict")


def _briefly(space: Any) -> str:
    return textwrap.shorten(repr(space), 64, placeholder=" ...")


def as_allocator(policy: Any, **settings: Any) -> Allocator:
    """Any policy of the task with these settings, as a map from Instance to Allocation that sees no hidden gain."""
    policy = for_task(policy, TaskSettings(**settings))

    def allocate(instance: Instance) -> Allocation:
        if Need.TRUE_GAINS in needs_of(policy):
            return policy(replace(instance, mean_gains=None, csi_mask=None))
        if callable(policy) and not _predicts(policy) and Need.MESSAGES not in needs_of(policy):
            return policy(instance.as_known())
        task = Task(TaskSettings(**settings | {"instances": instance}), len(instance))
        task.reset(task.rows, options={"instance": task.rows})
        return Player(policy, task).play_block().allocation

    return allocate


class Player:
    def __init__(self, policy: Any, task: Task) -> None:
        policy = for_task(policy, task.settings)
        self.policy, self.task, self.seconds = policy, task, 0.0
        self._needs = needs_of(policy)
        task.knows_truth = Need.TRUE_GAINS in self._needs
        self._state: Any = None
        self._fresh = True
        self._view: View | None = None
        self._normalizer: Any = None
        if isinstance(policy, WrappedAgent):
            self.policy, self._view = policy.model, policy.view(task)
        elif _predicts(policy):
            self._view, self._normalizer = View(task), own_normalizer(policy)
        elif not callable(policy):
            raise InputError(f"a policy must be callable on an Instance or have predict; {policy!r:.60} is neither")
        for name in ("observation_space", "action_space") if self._view else ():
            if getattr(self.policy, name, None) not in (None, getattr(self._view, name)):
                raise InputError(
                    f"the agent's {name} is {_briefly(getattr(self.policy, name))}, but this environment's is "
                    f"{_briefly(getattr(self._view, name))}; evaluate it with the id and settings that it was trained "
                    f"on, such as its {name.replace('space', 'mode')}, and give any wrappers to "
                    "d2d_agents.with_wrappers"
                )

    def doubts(self, blocks: int) -> Iterator[str]:
        """Why the score of so many blocks may not be what the agent earned in training."""
        if (view := self._view) is None:
            return
        if not view.normalizes and lacks_statistics(getattr(self.policy, "__dict__", {})):
            yield f"{WITHOUT_STATISTICS}, give them to d2d_agents.with_wrappers"
        if type(view) is View and _has_wrappers(self.policy):
            yield "its environment wraps observations or actions; give those wrappers to d2d_agents.with_wrappers"
        if type(view) is View and (name := _users_wrapper(self.policy)):
            yield f"it was trained under {name}, which is not scored; to make a task of it, use register_task"
        is_recurrent = hasattr(getattr(self.policy, "policy", self.policy), "lstm_actor")  # as in sb3-contrib
        if (view.stacks_frames or is_recurrent) and blocks < (episode := self.task.settings.episode_blocks):
            yield f"it remembers earlier blocks, but only the first {blocks} of {episode} are scored; raise blocks"

    def play_block(self) -> Played:
        task = self.task
        if self._view:
            for _ in range(task.control.steps_per_block):
                self._view.step(self._predict(self._view))
        else:
            allocation = self._timed(self.policy, task.problem_for(self._needs))
            task.play(task.adopted(allocation, self._needs))
        assert task.last is not None
        return task.last

    def _predict(self, view: View) -> Any:
        observations = view.observe()
        if self._normalizer is not None:
            observations = self._timed(self._normalizer.normalize_obs, observations)
        offered = {"state": self._state, "episode_start": np.full(view.rows, self._fresh), "deterministic": True}
        if self.task.has_action_masks:
            offered["action_masks"] = self.task.action_masks()
        accepted = inspect.signature(self.policy.predict).parameters
        keywords = {key: value for key, value in offered.items() if key in accepted}
        result = self._timed(self.policy.predict, observations, **keywords)
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("predict must return a pair, (actions, state), as in Stable-Baselines3")
        (actions, self._state), self._fresh = result, False
        return actions

    def _timed(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        with one_torch_thread():
            start = wall_seconds()
            result = function(*arguments, **keywords)
            self.seconds += wall_seconds() - start
        return result


def own_normalizer(model: Any) -> Any:
    """The VecNormalize of observations that a model of Stable-Baselines3 has around its environment, or None."""
    normalizer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    return check_statistics(normalizer) if normalizer is not None and normalizer.norm_obs else None


def check_statistics(normalizer: Any) -> Any:
    statistics = getattr(normalizer, "obs_rms", {})
    if any(part.count < 1 for part in (statistics.values() if isinstance(statistics, dict) else [statistics])):
        raise InputError(f"its {type(normalizer).__name__} has no statistics; load those of the training run into it")
    return normalizer


def lacks_statistics(saved: dict[str, Any]) -> bool:
    """An on-policy model keeps a raw observation only under VecNormalize. Off-policy ones always do, so cannot tell."""
    on_policy, has_them = "gae_lambda" in saved, saved.get("_vec_normalize_env") is not None
    return on_policy and saved.get("_last_original_obs") is not None and not has_them


def _training_env(model: Any) -> Any:
    env = model.get_env() if hasattr(model, "get_vec_normalize_env") else None
    return None if env is None or getattr(env.unwrapped, "closed", False) else env


def _has_wrappers(model: Any) -> bool:
    env, kinds = _training_env(model), (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
    return env is not None and any(env.env_is_wrapped(kind)[0] for kind in kinds)


def is_users_own(wrapper: Any) -> bool:
    """Whether a wrapper's class comes from none of the libraries whose wrappers leave the task as it is."""
    return type(wrapper).__module__.partition(".")[0] not in _LIBRARIES


def _users_wrapper(model: Any) -> str | None:
    """The name of a wrapper of the user's own that may change the rewards of a model's environment."""
    layer = getattr(getattr(_training_env(model), "unwrapped", None), "envs", [None])[0]
    while isinstance(layer, gymnasium.Wrapper):
        if is_users_own(layer) and not isinstance(layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            return type(layer).__name__
        layer = layer.env
    return None
