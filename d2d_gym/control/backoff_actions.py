"""Where rates are committed, an action also chooses the back-off of each link whose power it sets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance, Size
from .actions import Actions, choices, numbers

BACKOFF_RANGE_DB = 30.0
"""An entry of -1 or 1 is this far below or above the setting `cqi_backoff_db`."""
BACKOFF_LEVELS_DB = np.array([0.0, 2.0, 4.0, 7.0, 10.0, 14.0])
"""The discrete back-offs, above that setting."""


class BackoffSpace:
    """An action space with the back-offs of `links` links, which it gives and takes in dB above the setting.

    A `Box` gains an entry for each at its end, and a `Dict` a key for them. In a discrete space, each of the last
    `links` entries has its n options once for every level: level l adds l n to it.
    """

    def __init__(self, plain: spaces.Space[Any], links: int) -> None:
        self._links = links
        self.space: spaces.Space[Any]
        if isinstance(plain, spaces.Dict):
            self.space = spaces.Dict({"backoff": spaces.Box(-1, 1, (links,), np.float32), **plain.spaces})
        elif isinstance(plain, spaces.Box):
            self.space = spaces.Box(-1, 1, (plain.shape[0] + links,), np.float32)
        else:
            assert isinstance(plain, spaces.Discrete | spaces.MultiDiscrete)
            self._plain_options = np.atleast_1d(plain.n if isinstance(plain, spaces.Discrete) else plain.nvec)
            self._options = self._plain_options.copy()
            self._options[-links:] *= len(BACKOFF_LEVELS_DB)
            self.space = spaces.MultiDiscrete(self._options) if plain.shape else spaces.Discrete(self._options[0])

    def split(self, actions: Any, count: int) -> tuple[Any, np.ndarray]:
        """The plain actions in a batch of `count`, and the back-offs [count, links]."""
        if isinstance(self.space, spaces.Dict):
            if not isinstance(actions, Mapping) or set(actions) != set(self.space):
                raise InputError(f"the action must be a dict with the keys {', '.join(self.space)}")
            units = numbers(actions["backoff"], (count, self._links), "action's backoff")
            return {key: actions[key] for key in actions if key != "backoff"}, BACKOFF_RANGE_DB * units.clip(-1, 1)
        shape = (count, *(self.space.shape or ()))
        if isinstance(self.space, spaces.Box):
            plain, units = np.hsplit(numbers(actions, shape), [-self._links])
            return plain, BACKOFF_RANGE_DB * units.clip(-1, 1)
        level, plain = np.divmod(choices(actions, shape, self._options), self._plain_options)
        return plain, BACKOFF_LEVELS_DB[level.reshape(count, -1)[:, -self._links :]]

    def joined(self, plain: Any, backoff_db: np.ndarray) -> Any:
        """The reverse of `split`. A back-off between two levels takes the higher, since too little loses all."""
        units = (backoff_db / BACKOFF_RANGE_DB).clip(-1, 1).astype(np.float32)
        if isinstance(self.space, spaces.Dict):
            return {"backoff": units, **plain}
        if isinstance(self.space, spaces.Box):
            return np.hstack([plain, units])
        level = np.zeros((len(plain), len(self._options)), np.int64)
        level[:, -self._links :] = np.searchsorted(BACKOFF_LEVELS_DB[:-1], backoff_db.round(6))
        return plain + (level * self._plain_options).reshape(plain.shape)


class WithBackoffs(Actions):
    """Another mode's action with back-offs. CUs whose powers it does not set have `setting_db`."""

    def __init__(self, inner: Actions, size: Size, setting_db: float) -> None:
        self._inner = inner
        self._setting_db = setting_db
        self._all_links = size.channels + size.groups
        groups = np.arange(size.channels, self._all_links)
        self._chosen = np.append(groups, np.arange(size.channels)) if inner.sets_cu_powers else groups
        """The links in the order of every action, which has the groups first."""
        self._backoffs = BackoffSpace(inner.space, len(self._chosen))
        self.space = self._backoffs.space
        self.takes_any_allocation = inner.takes_any_allocation

    def decode(self, actions: Any, instance: Instance) -> Allocation:
        plain, above_db = self._backoffs.split(actions, len(instance))
        backoff_db = np.full((len(instance), self._all_links), self._setting_db)
        backoff_db[:, self._chosen] += above_db
        return replace(self._inner.decode(plain, instance), backoff_db=backoff_db)

    def encode(self, instance: Instance, allocation: Allocation) -> Any:
        above_db = above_setting(allocation, self._setting_db)[:, self._chosen]
        return self._backoffs.joined(self._inner.encode(instance, allocation), above_db)

    def without(self, instance: Instance, allocation: Allocation, groups: np.ndarray) -> Allocation:
        return self._inner.without(instance, allocation, groups)


def above_setting(allocation: Allocation, setting_db: float) -> np.ndarray:
    """[B, C+G]: how far the back-offs of a checked allocation are above the setting `cqi_backoff_db`."""
    if allocation.backoff_db is None:
        return np.zeros((len(allocation), allocation.cu_power_w.shape[1] + allocation.channel.shape[1]))
    return allocation.backoff_db - setting_db
