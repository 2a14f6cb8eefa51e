"""Who acts: a controller or several agents, among whom the cells' observations, actions and rewards are shared out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from ..demand.part import Info, Played
from ..problem.allocation import Allocation, copy_rows
from ..radio.source import Source
from .actions import numbers
from .part import Control, RewardOf
from .rewards import Reward
from .settings import ControlSettings

PER_CELL_KEYS = ("qos_rate_bps", "violations")
"""The keys that a network's `info` also has for each cell."""


def _resized(space: spaces.Space[Any], cells: int, agents: int) -> spaces.Space[Any]:
    """One agent's part of the flat spaces of so many cells, side by side."""
    if cells == agents:
        return space
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _resized(part, cells, agents) for key, part in space.items()})
    if isinstance(space, spaces.Box):
        low, high = (np.resize(bound, bound.size * cells // agents) for bound in (space.low, space.high))
        return spaces.Box(low, high, dtype=np.float32)
    assert isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
    options = np.tile(space.n if isinstance(space, spaces.Discrete) else space.nvec, cells)
    return spaces.Discrete(options[0]) if agents > cells else spaces.MultiDiscrete(options)


class OneController:
    """The controller of one cell, which takes the cell's observations, actions and rewards as they are."""

    def __init__(self, control: Control) -> None:
        self.names: list[str] = []
        self.observation_space = control.observation_space
        self.action_space = control.action_space

    def observations(self, per_cell: Any) -> Any:
        return per_cell

    def actions(self, per_cell: Any) -> Any:
        return per_cell

    def per_cell(self, actions: Any) -> Any:
        return actions

    def rewards(self, per_cell: np.ndarray, played: Played, source: Source, reward_of: RewardOf) -> np.ndarray:
        return per_cell

    def info(self, per_cell: Info) -> Info:
        return per_cell


class Regrouping(OneController):
    """The controller of several cells, which has theirs side by side; or agents, who each have an equal share.

    Arrays have the leading axis B for a controller, and the axes B and A for A agents.
    """

    def __init__(
        self, settings: ControlSettings, source: Source, control: Control, reward: Reward, backoff_db: float
    ) -> None:
        self._kind = settings.agents
        self._reward_mode = settings.reward_mode
        self._control = control
        self._reward = reward
        self._idle_backoff_db = backoff_db
        self._drops, self._cells = source.count, source.cells
        self._has_network = source.network is not None
        self.names = self._names(source.known.size.groups)
        self._leading = (self._drops, len(self.names)) if self.names else (self._drops,)
        shares = max(len(self.names), 1)
        self.observation_space = _resized(
            control.observation_space, 1 if control.shows_network else self._cells, shares
        )
        self.action_space = _resized(control.action_space, self._cells, shares)
        if self._kind == "groups" and isinstance(self.action_space, spaces.MultiDiscrete):  # a cell of one group
            self.action_space = spaces.Discrete(self.action_space.nvec[0])

    def _names(self, groups: int) -> list[str]:
        cells = [f"cell_{n}" for n in range(self._cells)]
        if self._kind != "groups":
            return cells if self._kind == "cells" else []
        prefixes = [f"{cell}_" for cell in cells] if self._has_network else [""]
        return [f"{prefix}group_{g}" for prefix in prefixes for g in range(groups)]

    def _shaped(self, per_cell: Any, space: spaces.Space[Any]) -> Any:
        if isinstance(space, spaces.Dict):
            return {key: self._shaped(per_cell[key], part) for key, part in space.items()}
        return per_cell.reshape(self._leading + (space.shape or ()))

    def observations(self, per_cell: Any) -> Any:
        return self._shaped(per_cell, self.observation_space)

    def actions(self, per_cell: Any) -> Any:
        return self._shaped(per_cell, self.action_space)

    def per_cell(self, actions: Any) -> Any:
        own, cell = self.action_space, self._control.action_space
        if not (isinstance(own, spaces.Dict) and isinstance(cell, spaces.Dict)):
            return self._split(actions, own, cell, "action")
        if isinstance(actions, Mapping) and set(actions) == set(own):
            return {key: self._split(actions[key], own[key], cell[key], f"action's {key}") for key in own}
        return None  # the action mode says what is wrong

    def _split(self, actions: Any, own: spaces.Space[Any], cell: spaces.Space[Any], name: str) -> np.ndarray:
        given, wanted = self._leading + (own.shape or ()), (self._drops * self._cells, *(cell.shape or ()))
        if given == wanted:  # the action mode checks them
            return actions
        return numbers(actions, given, name, may_be_bare=self._kind == "groups").reshape(wanted)

    def rewards(self, per_cell: np.ndarray, played: Played, source: Source, reward_of: RewardOf) -> np.ndarray:
        by_drop = per_cell.reshape(self._drops, self._cells)
        if self._reward_mode == "shared":
            mean = by_drop.sum(axis=1) / self._cells if self._has_network else per_cell
            return mean[:, None].repeat(len(self.names), axis=1) if self.names else mean
        if self._reward_mode == "own" and self._kind == "cells":
            return by_drop.copy()
        if self._reward_mode == "own":
            return self._reward.per_group(source.actual, played.allocation, played.outcome).reshape(self._leading)
        without = [reward_of(self._without(agent, played.allocation, source)) for agent in range(len(self.names))]
        totals = [rewards.reshape(by_drop.shape).sum(axis=1) for rewards in without]
        return by_drop.sum(axis=1, keepdims=True) - np.column_stack(totals)

    def _without(self, agent: int, allocation: Allocation, source: Source) -> Allocation:
        """The allocation with one agent of each drop idle: a group off, or a cell in its reference state."""
        is_idle = np.tile(np.arange(len(self.names)) == agent, self._drops)
        if self._kind == "groups":
            return self._control.without(allocation, is_idle.reshape(allocation.channel.shape), source)
        changed = source.idle()
        copy_rows(allocation, changed, ~is_idle)
        if allocation.backoff_db is None:
            return changed
        return replace(changed, backoff_db=np.where(is_idle[:, None], self._idle_backoff_db, allocation.backoff_db))

    def info(self, per_cell: Info) -> Info:
        """In a network a number is the mean over the cells, and an array gains an axis for them."""
        if not self._has_network:
            return per_cell
        split = {key: value.reshape(self._drops, self._cells, *value.shape[1:]) for key, value in per_cell.items()}
        info = {key: _of_network(key, value) for key, value in split.items()}
        return info | {f"cell_{key}": split[key] for key in PER_CELL_KEYS if key in split}

    def info_per_agent(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """One drop's `info` for each agent, which has its own part of each array of the cells or the groups."""
        infos = [info.copy() for _ in self.names]
        for key, value in info.items():
            if self._kind == "groups" and key.startswith("group_"):
                parts = value.reshape(len(infos), *value.shape[1 + self._has_network :])
            elif self._has_network and isinstance(value, np.ndarray):
                parts = value.repeat(len(infos) // self._cells, axis=0)
            else:
                continue
            for own, part in zip(infos, parts, strict=True):
                own[key] = part
        return infos


def _of_network(key: str, value: np.ndarray) -> np.ndarray:
    """A network's entry of `info`, from those of its cells, [B, N, ...]."""
    if key == "action_mask":
        return value.reshape(len(value), -1)
    if key == "block_finished":
        return value[:, 0]
    return value if value.ndim > 2 or key in ("group", "action_masked") else value.sum(axis=1) / value.shape[1]
