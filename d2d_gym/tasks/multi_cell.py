"""A network of cells under one controller. Whatever is one number in one cell is here the mean over the cells."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from ..control.actions import ACTION_MODES, numbers
from ..control.observations import UsersObservations, box
from ..control.shown_network import NetworkObservations
from ..errors import InputError
from ..problem.allocation import Allocation, Allocator, checked
from ..problem.instance import MAX_BATCH_GAINS
from ..problem.network import Network
from ..radio.inter_cell import NetworkSimulator
from ..radio.network_scenario import NetworkScenario
from .joint import JointSettings, Observing
from .task import Info, Task

PER_CELL_KEYS = ("qos_rate_bps", "violations")
"""`info` also has these for each cell."""


@dataclass(frozen=True)
class OnNetwork:
    """Marks a policy that is given a Network, in place of what each base station knows."""

    allocate: Callable[[Network], Allocation]

    def __call__(self, network: Any) -> Allocation:
        if not isinstance(network, Network):
            raise InputError("this policy sees a whole network, and runs on D2DMulticastMultiCell-v0 only")
        return self.allocate(network)


class MultiCellSettings(NetworkScenario, JointSettings):
    task_name = "multi-cell"
    also_logged = ("cu_violations", "cu_rate_p5_bps", "group_rate_p5_bps")
    default_algorithm = "cell-graph"
    default_drops = 50
    curve_points = 8
    baselines = ("pricing", "marginal-greedy", "ia-stim", "cellular-only")
    blocks_interact = True
    has_neighbours = True
    for_a_flat_network = {"observation_mode": "compact"}  # noqa: RUF012
    shaping = (*JointSettings.shaping, "cells")

    action_mode: Literal["continuous", "hybrid"] = "continuous"
    """The steps of the discrete mode are too coarse for thresholds that lie 3 dB below the reference state."""
    observation_mode: Literal["full", "compact"] | Observing = "full"
    """Or `observation_mode(network)`, which returns an array with one row per network of the batch."""

    @classmethod
    def shaping_among(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Of a user's base stations only the number counts, so that their site need not be there."""
        stations = [(n, 0) for n in range(len(given.get("base_stations") or ()))]
        return super().shaping_among(given) | ({"base_stations": stations} if stations else {})

    @property
    def fresh_gains(self) -> bool:
        return False

    @property
    def cells_per_drop(self) -> int:
        return self.cells

    @property
    def gains_seen(self) -> int:
        return self.network_gains

    @property
    def most_cells(self) -> int:
        return MAX_BATCH_GAINS // self.network_gains

    def check_for_users(self) -> None:
        if self.instances is not None:
            raise InputError("instances are single cells; for a network of your own, give a site and its base_stations")
        super().check_for_users()

    def source(self, count: int) -> NetworkSimulator:
        return NetworkSimulator(self, count, self.threads)

    def task(self, count: int) -> Task:
        return MultiCellTask(self, count)


def _side_by_side(space: spaces.Space[Any], cells: int) -> spaces.Space[Any]:
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _side_by_side(part, cells) for key, part in space.items()})
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.tile(space.nvec, cells))
    return spaces.Box(-1, 1, (cells * spaces.flatdim(space),), np.float32)


class MultiCellTask(Task):
    """An action is those of the cells, one after another."""

    settings: MultiCellSettings
    source: NetworkSimulator

    def __init__(self, settings: MultiCellSettings, count: int) -> None:
        super().__init__(settings, settings.source(count))
        self.cells, self._actions = settings.cells, ACTION_MODES[settings.action_mode](self.size)
        self._leading = (count, self.cells) if settings.multi_agent else (count,)
        """The axes before those of the spaces."""
        self.action_space = _side_by_side(self._actions.space, 1 if settings.multi_agent else self.cells)
        self._shown = NetworkObservations(self.source, settings.threads)
        if isinstance(mode := settings.observation_mode, str):
            self.observation_space = box(self._encoded(mode).size // math.prod(self._leading))
        else:  # a user's function must be shown real gains
            example = settings.source(1)
            example.reset(np.arange(1), [0])
            self._users = UsersObservations(example.known if settings.multi_agent else example.network, mode)
            self.observation_space = self._users.space

    def _encoded(self, mode: str) -> np.ndarray:
        if mode == "compact":
            return self._shown.base_station_compact()
        return self._shown.base_station_full() if self.settings.multi_agent else self._shown.whole_network()

    def observe(self) -> np.ndarray:
        if isinstance(mode := self.settings.observation_mode, str):
            shown = self._encoded(mode)
        else:
            shown = self._users.encode(self.source.known if self.settings.multi_agent else self.source.network)
        return shown.reshape(self._leading + (self.observation_space.shape or ()))

    def whole_observation(self) -> np.ndarray:
        return self._shown.whole_network()

    def _per_cell(self, actions: Any, space: spaces.Space[Any], name: str = "action") -> Any:
        if not isinstance(space, spaces.Dict):
            return numbers(actions, self._leading + (space.shape or ()), name).reshape(self.count * self.cells, -1)
        if isinstance(actions, Mapping) and set(actions) == set(space):
            return {key: self._per_cell(actions[key], part, f"action's {key}") for key, part in space.items()}
        return None  # the action mode says what is wrong

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        return self._finish(self._actions.decode(self._per_cell(actions, self.action_space), self.source.actual))

    def play(self, allocation: Allocation) -> None:
        self._finish(allocation)

    def problem_for(self, allocate: Any) -> Any:
        return (self.source.network if isinstance(allocate, OnNetwork) else self.source.known).copy()

    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        cells = self.source.actual
        actions = self._actions.encode(cells, checked(allocate(self.problem_for(allocate)), cells))
        if isinstance(actions, dict):
            return {key: part.reshape(*self._leading, -1) for key, part in actions.items()}
        return actions.reshape(*self._leading, -1)

    def _finish(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        per_cell, info = self._judge(allocation)
        reward = self._rewards(per_cell.reshape(self.count, self.cells), allocation)
        self._next_block(self.rows, allocation)
        split = {key: value.reshape(self.count, self.cells, *value.shape[1:]) for key, value in info.items()}
        info = {key: value.sum(axis=1) / self.cells if value.ndim == 2 else value for key, value in split.items()}
        return reward, info | {f"cell_{key}": split[key] for key in PER_CELL_KEYS}

    def _rewards(self, per_cell: np.ndarray, allocation: Allocation) -> np.ndarray:
        return per_cell.mean(axis=1)
