"""How actions become each cell's allocation: in one step, or one group at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from ..demand.part import Info
from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.feasible_powers import CuPowerRule, with_better_cu_powers, with_middle_cu_powers
from ..problem.instance import Instance
from ..radio.source import Source
from .actions import ACTION_MODES, Actions, GroupChoices
from .backoff_actions import BACKOFF_LEVELS_DB, BackoffSpace, WithBackoffs, above_setting
from .candidates import FEATURES
from .demand_mode import DEMAND_FEATURES, DemandActions, DemandObservations
from .extras import MEAN_RATE_FEATURES, Extras, WithExtras, of_csi, of_mean_rates, of_payloads
from .graph_observation import GraphObservations
from .level_actions import LevelActions
from .measurements import LocalObservations
from .neighbourhoods import NeighbourhoodObservations
from .observations import (
    CompactObservations,
    DictObservations,
    FullObservations,
    Observations,
    UsersGroupObservations,
    UsersObservations,
    box,
)
from .placing import PLACING_MODES
from .power_levels import LEVELS
from .sensing import SensingObservations
from .settings import ControlSettings
from .shown_network import CellObservations, NetworkObservations

MAX_OBSERVED_VALUES = 500_000_000
"""The most values in the observations of a sequential batch, which outnumber its gains where there are few groups."""
OBSERVATION_MODES: dict[str, Callable[..., Observations]] = {
    "full": FullObservations,
    "dict": DictObservations,
    "compact": CompactObservations,
    "graph": GraphObservations,
    "demand": DemandObservations,
    "local": LocalObservations,
}

RewardOf = Callable[[Allocation], np.ndarray]
"""A function that gives each cell's reward for an allocation of the present block, and changes nothing."""


class Control:
    """A whole allocation in each step. Observations and actions have a row per cell, and the spaces are one cell's."""

    steps_per_block = 1
    shows_network = shows_instance = False
    sensing: SensingObservations | None = None
    """With payloads, what the groups sense, whether or not that is the observation."""

    def __init__(self, observations: Observations, actions: Actions, sensing: SensingObservations | None) -> None:
        self.observations = observations
        self.actions = actions
        self.sensing = sensing
        self.shows_network = observations.shows_network
        self.shows_instance = observations.shows_instance
        self.observation_space: spaces.Space[Any] = observations.space
        self.action_space: spaces.Space[Any] = actions.space
        self.takes_any_allocation = actions.takes_any_allocation
        """Whether a policy's allocation is played as it is, and not as the actions that come nearest."""

    def begin(self, cells: np.ndarray, source: Source, reward_of: RewardOf, last: Allocation | None) -> None:
        """Open a block in `cells`. `last` is the allocation of the block before, or None at an episode's start."""
        self.observations.begin(cells, source, last)
        if self.sensing is not None and self.sensing is not self.observations:
            self.sensing.begin(cells, source, last)

    def observe(self, source: Source) -> Any:
        return self.observations.of(source)

    def info(self) -> Info:
        """The entries of `info` that go with the observation."""
        return {}

    def allocation(self, actions: Any, source: Source) -> Allocation:
        return self.actions.decode(actions, source.known)

    @property
    def ends_block(self) -> np.ndarray | bool:
        """Whether the latest allocation is the last of its block, in each cell or in all."""
        return True

    def settle(self, reward: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Info]:
        """The step's share of each cell's reward, those of `rows` whose block it has ended, and entries for `info`."""
        return reward, rows, {}

    def actions_for(self, decide: Callable[[], Allocation], source: Source, memory: dict[str, Any]) -> Any:
        """The actions that come nearest to the allocation that `decide` gives. The caller keeps `memory`."""
        return self.actions.encode(source.known, decide())

    def without(self, allocation: Allocation, groups: np.ndarray, source: Source) -> Allocation:
        """The allocation that the actions would have made with the `groups` that are true in a mask [B, G] off."""
        return self.actions.without(source.known, allocation, groups)


class InTurns(Control):
    """One group of each cell a step. A step is paid the change in the cell's reward, from that with every group off.

    The continuous mode multiplies it by G, which brings a step's to about 1.
    """

    takes_any_allocation = False

    def __init__(self, mode: str, source: Source, cu_powers: CuPowerRule) -> None:
        cells, (channels, groups, _) = len(source.known), source.known.size
        if cells * (values := (1 + LEVELS * channels) * len(FEATURES)) > MAX_OBSERVED_VALUES:
            raise InputError(
                f"{cells:,} observations of {values:,} values pass the limit of {MAX_OBSERVED_VALUES:,} in all; "
                f"use at most {MAX_OBSERVED_VALUES // values // source.cells:,} environments at a time"
            )
        self.steps_per_block = groups
        self._placing = PLACING_MODES[mode](source.known, source.threads, cu_powers)
        self._queues = None if source.known.queues is None else DemandObservations(source.known, source.threads)
        width = spaces.flatdim(self._placing.observation_space) + (len(DEMAND_FEATURES) if self._queues else 0)
        self.observation_space = box(width + (len(MEAN_RATE_FEATURES) if source.known.mean_rates else 0))
        self.action_space = self._placing.action_space
        self._reward_factor = groups if mode == "continuous" else 1
        self._reward_so_far = np.zeros(cells)
        self._blocks_ever = np.zeros(cells, np.int64)
        self._masked = np.zeros(cells, bool)
        self._seen: np.ndarray | None = None

    def begin(self, cells: np.ndarray, source: Source, reward_of: RewardOf, last: Allocation | None) -> None:
        self._placing.begin(cells)
        self._blocks_ever[cells] += 1
        self._reward_so_far[cells] = reward_of(source.idle())[cells]
        self._seen = None

    def _described(self) -> np.ndarray:
        """The features of the present choices, which the placing needs to have made before each of its uses."""
        if self._seen is None:
            self._seen = self._placing.describe()
        return self._seen

    def observe(self, source: Source) -> np.ndarray:
        known, described = source.known, self._described()
        if self._queues is not None:
            per_group = self._queues.of(source).reshape(len(known), -1, len(DEMAND_FEATURES))
        elif known.mean_rates is not None:
            per_group = of_mean_rates(known)["mean_rates"][:, known.size.channels :]
        else:
            return described.copy()
        return np.hstack([described, per_group[np.arange(len(known)), self._placing.group]])

    def info(self) -> Info:
        self._described()
        return self._placing.info()

    def allocation(self, actions: Any, source: Source) -> Allocation:
        self._described()
        self._masked = self._placing.place(actions)
        self._seen = None
        return self._placing.allocation()

    @property
    def ends_block(self) -> np.ndarray:
        return self._placing.finished

    def settle(self, reward: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Info]:
        change = self._reward_factor * (reward - self._reward_so_far)
        self._reward_so_far = reward.copy()
        finished = self._placing.finished[:: len(reward) // len(rows)]
        return change, rows[finished], {"action_masked": self._masked, "block_finished": self._placing.finished}

    def actions_for(self, decide: Callable[[], Allocation], source: Source, memory: dict[str, Any]) -> Any:
        if (new := self._unplanned(memory)).any():
            plan = self._placing.reachable(source.known, decide())
            memory.setdefault("plan", plan)[new] = plan[new]
            memory["blocks"] = self._blocks_ever.copy()
        self._described()
        return self._placing.nearest(memory["plan"])

    def _unplanned(self, memory: dict[str, Any]) -> np.ndarray:
        """[B]: the cells whose block has begun since the plan in `memory` was made."""
        return memory.get("blocks", 0) != self._blocks_ever


class InTurnsWithBackoffs(InTurns):
    """Each group's step also chooses its back-off. The CUs have `setting_db`."""

    def __init__(self, mode: str, source: Source, cu_powers: CuPowerRule, setting_db: float) -> None:
        super().__init__(mode, source, cu_powers)
        self._backoffs = BackoffSpace(self.action_space, 1)
        self.action_space = self._backoffs.space
        self._setting_db = setting_db
        self._above_db = above_setting(source.idle(), setting_db)
        self._channels = source.known.size.channels

    @property
    def _link(self) -> tuple[np.ndarray, np.ndarray]:
        """Picks [B, 1] from an array [B, C+G]: the entries of the groups whose turn it is."""
        return np.arange(len(self._above_db))[:, None], self._channels + self._placing.group[:, None]

    def info(self) -> Info:
        info = super().info()
        if "action_mask" in info:
            info["action_mask"] = np.tile(info["action_mask"], len(BACKOFF_LEVELS_DB))
        return info

    def allocation(self, actions: Any, source: Source) -> Allocation:
        plain, self._above_db[self._link] = self._backoffs.split(actions, len(self._above_db))
        return replace(super().allocation(plain, source), backoff_db=self._setting_db + self._above_db)

    def actions_for(self, decide: Callable[[], Allocation], source: Source, memory: dict[str, Any]) -> Any:
        if (new := self._unplanned(memory)).any():
            wanted = decide()
            above_db = above_setting(wanted, self._setting_db)
            memory.setdefault("above_db", above_db)[new] = above_db[new]
        plain = super().actions_for(lambda: wanted, source, memory)
        return self._backoffs.joined(plain, memory["above_db"][self._link])


def control_for(
    settings: ControlSettings, source: Source, exact: bool, example: Callable[[], Source], backoff_db: float | None
) -> Control:
    """The control that `settings` ask for.

    `exact` tells whether a base station knows all that its CUs will hear, and `example` gives a source with real gains.
    Where actions choose back-offs, `backoff_db` is the one that they start from.
    """
    cu_powers: CuPowerRule = with_better_cu_powers if exact else with_middle_cu_powers
    if settings.sequential and backoff_db is not None:
        return InTurnsWithBackoffs(settings.action_mode, source, cu_powers, backoff_db)
    if settings.sequential:
        return InTurns(settings.action_mode, source, cu_powers)
    actions = _actions(settings, source, cu_powers, backoff_db)
    sensing = None if source.known.payloads is None else SensingObservations(source.known, settings)
    if sensing is not None and settings.observation_mode == "sensing":
        return Control(sensing, actions, sensing)
    observations = _observations(settings, source, example)
    for extras in _extras(settings, source.known):
        observations = WithExtras(observations, extras, source, settings.agents == "groups")
    return Control(observations, actions, sensing)


def _extras(settings: ControlSettings, known: Instance) -> list[Extras]:
    """What follows the values of the observation mode. A user's function finds all of it in its instance."""
    shown = {
        of_csi: known.csi_mask is not None and settings.observation_mode in ("full", "dict"),
        of_payloads: known.payloads is not None,
        of_mean_rates: known.mean_rates is not None,
    }
    return [extras for extras, is_shown in shown.items() if is_shown and not callable(settings.observation_mode)]


def _observations(settings: ControlSettings, source: Source, example: Callable[[], Source]) -> Observations:
    mode, is_central = settings.observation_mode, source.network is not None and settings.agents is None
    if callable(mode):
        kind = UsersGroupObservations if settings.agents == "groups" else UsersObservations
        return kind(example(), mode, is_central)
    if mode == "neighbourhood":
        return NeighbourhoodObservations(example(), settings)
    if is_central and mode == "full":
        return NetworkObservations(source)
    if source.network is not None and mode in ("full", "compact"):
        return CellObservations(source, mode)
    return OBSERVATION_MODES[mode](source.known, source.threads)


def _actions(settings: ControlSettings, source: Source, cu_powers: CuPowerRule, backoff_db: float | None) -> Actions:
    size = source.known.size
    if settings.action_mode == "demand":
        margins_db = settings.solver_cu_margin_db, settings.solver_group_margin_db
        return DemandActions(size, margins_db, source.threads, backoff_db)
    actions: Actions
    if settings.action_mode == "levels":
        actions = LevelActions(source.known, settings)
    elif settings.agents == "groups":
        actions = GroupChoices(size, cu_powers, source.threads)
    else:
        actions = ACTION_MODES[settings.action_mode](size, source.threads)
    return actions if backoff_db is None else WithBackoffs(actions, size, backoff_db)
