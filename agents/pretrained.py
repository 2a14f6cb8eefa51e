"""`pretrained`: the shipped agent for the task at hand."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from d2d_baselines.stale.posterior import Posterior
from d2d_gym.allocation import Allocation
from d2d_gym.errors import InputError
from d2d_gym.instance import Instance
from d2d_gym.policy import TaskDependent
from d2d_gym.tasks.catalogue import settings_for, task_of
from d2d_gym.tasks.settings import TaskSettings

from .catalogue import recipe_class
from .checkpoint import Checkpoint
from .restoring import agent_of
from .shipped import DYNAMIC, FIRST, JAKES, MULTI_AGENT, STATIC, file_of

_FORECAST_DEPENDS_ON = (
    *("channels", "shadowing_per_channel", "fading", "rician_k", "fading_process"),
    *("correlation", "delay_blocks", "estimation_error", "history"),
)


@cache
def _checkpoint(name: str) -> Checkpoint:
    return Checkpoint.read(file_of(name))


def _allocator(name: str, options: Mapping[str, Any]) -> Any:
    return agent_of(_checkpoint(name), **options).allocate


def _fades_as_trained(name: str, settings: TaskSettings) -> bool:
    trained = settings_for(_checkpoint(name).env_id, _checkpoint(name).settings)
    return all(getattr(trained, key) == getattr(settings, key, None) for key in _FORECAST_DEPENDS_ON)


class Pretrained(TaskDependent):
    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options, self._static = dict(options), _allocator(STATIC, options)
        self._dynamic: Any = None

    def __call__(self, instance: Instance) -> Allocation:
        if instance.past_gains is not None:
            raise InputError("pretrained needs to know the fading of a history; give load_agent the env")
        return self._static(instance)

    def for_observed(self, instance: Instance) -> Allocation:
        """Only the dynamic task shows previous channels."""
        if instance.previous_channel is None or instance.past_gains is not None:
            return self(instance)
        self._dynamic = self._dynamic or _allocator(DYNAMIC, self._options)
        return self._dynamic(instance)

    def for_task(self, settings: TaskSettings) -> Any:
        """A learned forecast holds for the fading that it was trained on. Any other gets one that is fitted to it."""
        if settings.agent_per_group and not self._options:  # options ask for polishing, which takes every gain
            return agent_of(_checkpoint(MULTI_AGENT))
        if settings.exact_gains:
            return self._static
        for name in (DYNAMIC, JAKES):
            if _fades_as_trained(name, settings):
                return _allocator(name, self._options)
        draws = _checkpoint(DYNAMIC).hyperparams["draws"]
        return replace(_allocator(DYNAMIC, self._options), forecast=Posterior.fit(settings, draws))


def _hyperparameters(name: str) -> set[str]:
    return {*recipe_class(_checkpoint(name).algo).model_fields, *_checkpoint(name).hyperparams}


def to_train_on(env_id: str, settings: Mapping[str, Any], algo: str | None, hyperparams: Mapping[str, Any]) -> str:
    """The shipped agent that `train -i pretrained` goes on from: the task's own, unless only the first agent has the
    algorithm or the hyperparameters that are asked for."""
    task, history = task_of(env_id), settings.get("history", 1)
    dynamic = DYNAMIC if history == 1 else JAKES
    name = MULTI_AGENT if task.agent_per_group else STATIC if task.exact_gains else dynamic
    if algo == _checkpoint(FIRST).algo or (_hyperparameters(FIRST) - _hyperparameters(name)) & set(hyperparams):
        return FIRST
    if name == JAKES and history != (trained := _checkpoint(JAKES).settings["history"]):
        raise InputError(f"the shipped agents have a history of 1 or {trained}; for {history!r:.20}, leave out -i")
    return name
