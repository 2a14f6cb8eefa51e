"""What a policy is given: the gains of one or more blocks, and the limits to respect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .errors import InputError

NO_LIMIT = 2**30
MAX_GAINS = 10_000_000
"""The most gains in one instance."""
MAX_BATCH_GAINS = 100_000_000
"""The most gains in a batch of environments or in one file."""


class Limits(NamedTuple):
    """The constants of problem P1, all linear. A threshold of 0 means none."""

    noise_w: float
    bandwidth_hz: float
    cu_max_power_w: float
    group_max_power_w: float
    cu_min_sinr: float
    group_min_sinr: float
    max_groups_per_channel: int = NO_LIMIT
    rate_per_receiver: bool = False
    switch_cost: float = 0.0
    """The share of a block that a group loses when it leaves its previous channel."""


class Size(NamedTuple):
    """C, G and R."""

    channels: int
    groups: int
    slots: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one instance's `gains`."""
        return self.channels, 1 + self.groups, 1 + self.groups * self.slots

    @property
    def gains(self) -> int:
        return self.channels * (1 + self.groups) * (1 + self.groups * self.slots)

    def check_fits(self, count: int = 1) -> None:
        """Refuse `count` instances of this size if they pass a limit."""
        if self.gains > MAX_GAINS:
            raise InputError(
                f"{self.channels} channels, {self.groups} groups and {self.slots} receivers make {self.gains:,} gains "
                f"per instance, past the limit of {MAX_GAINS:,}; use fewer groups, channels or receivers"
            )
        if count * self.gains > MAX_BATCH_GAINS:
            raise InputError(
                f"{count:,} instances of {self.gains:,} gains pass the limit of {MAX_BATCH_GAINS:,} gains in all; "
                f"use at most {MAX_BATCH_GAINS // self.gains:,} at a time"
            )


@dataclass(frozen=True, slots=True, eq=False)
class Instance:
    """A batch of B allocation problems of one size. `instance[i]` is a batch of one."""

    gains: np.ndarray
    """[B, C, 1+G, 1+G*R] linear power gains: per channel, from each transmitter (the CU, then the groups) to each
    receiver (the base station, then R slots per group). Gains to unused slots are 0."""
    receivers: np.ndarray
    """[B, G] int64: how many of its R slots each group uses."""
    limits: Limits
    previous_channel: np.ndarray | None = None
    """[B, G] int64: the channel each group last transmitted on, or -1. Only the dynamic task has it."""

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, rows: int | slice | np.ndarray) -> Instance:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        previous = None if self.previous_channel is None else self.previous_channel[index].copy()
        return Instance(
            np.ascontiguousarray(self.gains[index]), np.ascontiguousarray(self.receivers[index]), self.limits, previous
        )

    @staticmethod
    def join(instances: Sequence[Instance]) -> Instance:
        """One batch from several that agree in size and limits."""
        first = instances[0]
        for number, other in enumerate(instances):
            if other.size != first.size or other.limits != first.limits:
                raise InputError(f"instance {number} differs from the first in size or limits; give them separately")
        previous = [part.previous_channel for part in instances if part.previous_channel is not None]
        return Instance(
            np.concatenate([part.gains for part in instances]),
            np.concatenate([part.receivers for part in instances]),
            first.limits,
            np.concatenate(previous) if previous else None,
        )

    def checked(self) -> Instance:
        """This instance in the types that kernels take, which check no index; or an error, if it was built wrongly."""
        gains, receivers = np.asarray(self.gains), np.asarray(self.receivers)
        if gains.ndim != 4 or gains.shape[2] < 2 or gains.shape[3] < 2 or (gains.shape[3] - 1) % (gains.shape[2] - 1):
            raise InputError(f"gains must have the shape [B, C, 1+G, 1+G*R], not {gains.shape}; use make_instance")
        if gains.dtype.kind != "f" or not (gains.size and gains.min() >= 0 and gains.max() < np.inf):
            raise InputError("gains must be finite linear power ratios, from 0; use make_instance")
        _, groups, slots = Instance(gains, receivers, self.limits).size
        previous = None if self.previous_channel is None else np.asarray(self.previous_channel)
        for name, values, low, high in (
            ("receivers", receivers, 1, slots),
            ("previous_channel", previous, -1, NO_LIMIT),
        ):
            if values is not None and not (
                values.shape == (len(gains), groups)
                and values.dtype.kind in "iu"
                and low <= values.min() <= values.max() <= high
            ):
                raise InputError(f"{name} must be whole numbers from {low} to {high}, of shape {(len(gains), groups)}")
        return Instance(
            np.ascontiguousarray(gains, np.float64), np.ascontiguousarray(receivers, np.int64), self.limits, previous
        )

    def copy(self) -> Instance:
        """An independent copy with float64 gains, which is the form that policies get."""
        previous = None if self.previous_channel is None else self.previous_channel.copy()
        return Instance(self.gains.astype(np.float64), self.receivers.copy(), self.limits, previous)

    @property
    def size(self) -> Size:
        _, channels, transmitters, receivers = self.gains.shape
        return Size(channels, transmitters - 1, (receivers - 1) // (transmitters - 1))

    @property
    def cu_to_bs(self) -> np.ndarray:
        """[B, C]"""
        return self.gains[:, :, 0, 0]

    @property
    def group_to_bs(self) -> np.ndarray:
        """[B, C, G]"""
        return self.gains[:, :, 1:, 0]

    @property
    def cu_to_rx(self) -> np.ndarray:
        """[B, C, G, R]"""
        return self.gains[:, :, 0, 1:].reshape(len(self), *self.size)

    @property
    def group_to_rx(self) -> np.ndarray:
        """[B, C, G, G, R]: [b, k, j, g, r] is from transmitter j to receiver r of group g, on channel k."""
        channels, groups, slots = self.size
        return self.gains[:, :, 1:, 1:].reshape(len(self), channels, groups, groups, slots)

    @property
    def own(self) -> np.ndarray:
        """[B, C, G, R]: from each group's transmitter to its own receivers."""
        return np.einsum("bkggr->bkgr", self.group_to_rx)

    @property
    def worst_own(self) -> np.ndarray:
        """[B, C, G]: the least of each group's own gains."""
        return np.where(self.used[:, None], self.own, np.inf).min(axis=-1)

    @property
    def used(self) -> np.ndarray:
        """[B, G, R] bool: the slots that hold a receiver."""
        return np.arange(self.size.slots) < self.receivers[..., None]

    def rate_weights(self) -> np.ndarray:
        """[B, C, G]: what multiplies log2(1 + SINR) of group g on channel k, beside the bandwidth."""
        channels, groups, _ = self.size
        weights = np.ones((len(self), channels, groups))
        if self.limits.rate_per_receiver:
            weights *= self.receivers[:, None]
        if self.previous_channel is not None:
            previous = self.previous_channel[:, None]
            weights[(previous >= 0) & (previous != np.arange(channels)[:, None])] *= 1 - self.limits.switch_cost
        return weights
