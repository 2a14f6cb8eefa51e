"""`pretrained`: the shipped agent for the task at hand."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

from d2d_baselines.margins import Margins
from d2d_baselines.reference import OptionRange
from d2d_baselines.search.robust import default_posterior, extra_margins
from d2d_baselines.stale.posterior import Posterior, is_certain
from d2d_baselines.tuning import FADE_MARGINS, TunedBackingOff, log_tuned, tune
from d2d_gym.envs.policy import Scheme
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import Need, check_needs
from d2d_gym.tasks.presets import DEFAULT_ID
from d2d_gym.tasks.settings import PACKETS_ON_TIME, PAYLOADS_DELIVERED, TaskSettings

from .catalogue import can_learn, recipe_class
from .gnn.forecasting.decoding import GeneralistOnDraws
from .released.shipped import (
    DYNAMIC,
    FIRST,
    JAKES,
    MULTI_AGENT,
    MULTI_CELL,
    STATIC,
    TRAFFIC,
    WITH_MESSAGES,
    WITH_PAYLOADS,
    file_of,
)
from .restoring import agent_of
from .runs.checkpoint import Checkpoint

_FORECAST_DEPENDS_ON = (
    *("channels", "shadowing_per_channel", "fading", "rician_k", "fading_process"),
    *("correlation", "delay_blocks", "estimation_error", "history"),
)
_FOR_TRAFFIC_ONLY = {"gamma", *FADE_MARGINS}
_TUNING_MOVES = 10
_DRAWS, _CU_VIOLATION_COST = 128, 8.0
"""The generalist's options of `robust-search` under partial CSI, which were chosen on validation drops."""


@cache
def _checkpoint(name: str) -> Checkpoint:
    return Checkpoint.read(file_of(name))


def _allocator(name: str, options: Mapping[str, Any]) -> Any:
    return agent_of(_checkpoint(name), **options).allocate


def _with_messages(settings: TaskSettings) -> str | None:
    """The shipped agent that exchanges messages, if the task is of the kind that it was trained on."""
    fits = settings.agents and can_learn("message-gnn", settings)
    return WITH_MESSAGES[str(settings.agents)] if fits else None


def _fades_as_trained(name: str, settings: TaskSettings) -> bool:
    trained = settings_for(_checkpoint(name).env_id, _checkpoint(name).settings)
    return all(getattr(trained, key) == getattr(settings, key, None) for key in _FORECAST_DEPENDS_ON)


def _with_margins(agent: Any, **margins: Any) -> Scheme:
    """The traffic agent has margins of its own, and any other is wrapped in them."""
    return replace(agent, **margins) if hasattr(agent, "cu_margin_db") else Margins(**margins).around(agent)


def _tuned(agent: Any, ranges: Mapping[str, OptionRange], settings: TaskSettings) -> Scheme:
    """The agent with margins that are tuned on validation drops as a baseline's are, with a brief plan standing in."""
    brief = replace(agent, moves_per_group=min(agent.moves_per_group, _TUNING_MOVES))
    margins = tune("pretrained", partial(_with_margins, brief), ranges, settings)
    log_tuned("pretrained", margins)
    return _with_margins(agent, **margins)


class Pretrained(Scheme):
    rate_chooser = TunedBackingOff
    optimises = (*Scheme.optimises, PACKETS_ON_TIME, PAYLOADS_DELIVERED)

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = dict(options)
        first = TRAFFIC if options.keys() & _FOR_TRAFFIC_ONLY else STATIC
        self._loaded = {first: _allocator(first, options)}  # so that a wrong option is refused at once
        self._after_a_block = STATIC
        """The agent for an instance that has previous channels, but comes with no task."""
        self._tuned: tuple[TaskSettings, Any] | None = None

    def _agent(self, name: str) -> Any:
        if name not in self._loaded:
            self._loaded[name] = _allocator(name, self._options)
        return self._loaded[name]

    def __call__(self, instance: Instance) -> Allocation:
        if instance.payloads is not None:
            raise InputError("with payloads, pretrained senses what the groups last sent; give load_agent the env")
        if instance.queues is not None:
            return self._agent(TRAFFIC)(instance)
        if instance.neighbours is not None and instance.neighbours.cells > 1:
            return self._agent(MULTI_CELL)(instance)
        if instance.past_gains is not None:
            raise InputError("pretrained needs to know the fading of a history; give load_agent the env")
        if instance.csi_mask is not None:
            return self._generalist_on(default_posterior(DEFAULT_ID, _DRAWS))(instance)
        return self._agent(STATIC if instance.previous_channel is None else self._after_a_block)(instance)

    def for_observations(self) -> Scheme:
        """An observation shows previous channels only where users move, so their gains are taken to be stale."""
        seen = copy(self)
        seen._after_a_block = DYNAMIC
        return seen

    def ignores_weights(self, settings: TaskSettings) -> bool:
        """The shipped agents of the groups, and those with messages, were trained on equal weights."""
        return not self._options and bool(settings.agents == "groups" or _with_messages(settings))

    def _tuned_once(self, agent: Any, ranges: Mapping[str, OptionRange], settings: TaskSettings) -> Any:
        if not ranges or settings.knows_interference or self._options.keys() & FADE_MARGINS:
            return agent
        if self._tuned is None or self._tuned[0] is not settings:
            self._tuned = settings, _tuned(agent, ranges, settings)
        return self._tuned[1]

    def for_task(self, settings: TaskSettings) -> Any:
        if settings.payload_bytes:
            return self._agent(WITH_PAYLOADS[settings.side_information])
        if not self._options and (name := _with_messages(settings)):
            return self._agent(name)
        if settings.traffic:
            return self._tuned_once(self._agent(TRAFFIC), FADE_MARGINS, settings)
        if settings.agents == "groups" and not self._options:  # options ask for local search, which takes every gain
            check_needs("pretrained", [Need.LOCAL_OBSERVATION], settings)
            return _allocator(MULTI_AGENT, {})
        return self._tuned_once(self._for_full_buffers(settings), extra_margins(settings), settings)

    def _for_full_buffers(self, settings: TaskSettings) -> Any:
        """A learned forecast holds for the fading that it was trained on. Any other gets one that is fitted to it."""
        if settings.cells_per_drop > 1:
            return self._agent(MULTI_CELL)
        if is_certain(settings):
            return self._agent(STATIC)
        if settings.partial_csi:
            return self._generalist_on(Posterior.fit(settings, _DRAWS))
        for name in (DYNAMIC, JAKES):
            if _fades_as_trained(name, settings):
                return self._agent(name)
        agent, posterior = self._agent(DYNAMIC), Posterior.fit(settings, _checkpoint(DYNAMIC).hyperparams["draws"])
        return replace(agent, decoder=replace(agent.decoder, forecast=posterior))

    def _generalist_on(self, posterior: Posterior) -> Any:
        """The generalist with its powers and its search on draws. No repair can make sure of QoS there."""
        agent = self._agent(STATIC)
        decoder = GeneralistOnDraws(posterior, _checkpoint(DYNAMIC).hyperparams["switch_discount"], _CU_VIOLATION_COST)
        return replace(agent, decoder=decoder, polish="prune" if agent.polish == "repair" else agent.polish)


def _hyperparameters(name: str) -> set[str]:
    return {*recipe_class(_checkpoint(name).algo).model_fields, *_checkpoint(name).hyperparams}


def to_train_on(settings: TaskSettings, algo: str | None, hyperparams: Mapping[str, Any]) -> str:
    """The shipped agent that `train -i pretrained` goes on from: the task's own, unless only the first agent has the
    algorithm or the hyperparameters that are asked for."""
    history = settings.history
    if settings.payload_bytes:
        return WITH_PAYLOADS[settings.side_information]
    if name := _with_messages(settings):
        return name
    if settings.traffic or settings.cells:
        return TRAFFIC if settings.traffic else MULTI_CELL
    name = MULTI_AGENT if settings.agents else STATIC if not settings.mobility else DYNAMIC if history == 1 else JAKES
    if algo == _checkpoint(FIRST).algo or (_hyperparameters(FIRST) - _hyperparameters(name)) & set(hyperparams):
        return FIRST
    if name == JAKES and history != (trained := _checkpoint(JAKES).settings["history"]):
        raise InputError(f"the shipped agents have a history of 1 or {trained}; for {history!r:.20}, leave out -i")
    return name
