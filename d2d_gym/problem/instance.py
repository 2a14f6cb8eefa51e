"""What a policy is given: the gains of one or more blocks, and the limits to respect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..support.read_only import for_kernels
from .limits import (
    NO_LIMIT,
    PLAIN_RATES,
    Limits,
    Utility,
    array_fields,
    can_join,
    checked_terms,
    joined_terms,
    map_arrays,
    shape_of,
)
from .mean_rates import MeanRates, checked_mean_rates, joined_mean_rates
from .neighbours import Neighbours, checked_neighbours, joined_neighbours
from .payloads import Payloads, checked_payloads, joined_payloads
from .queues import Queues, checked_queues, joined_queues

MAX_GAINS = 10_000_000
"""The most gains in one instance."""
MAX_BATCH_GAINS = 100_000_000
"""The most gains in a batch of environments or in one file."""
MAX_BATCH_SIZE = 2_000_000
"""The most environments or drops at a time. However few its gains, each takes up to a few kilobytes."""


def check_batch_size(count: int, kind: str) -> None:
    if count > MAX_BATCH_SIZE:
        raise InputError(f"{count:,} {kind} pass the limit of {MAX_BATCH_SIZE:,} at a time; use fewer")


class Size(NamedTuple):
    """C, G and R."""

    channels: int
    groups: int
    slots: int

    @staticmethod
    def of(shape: tuple[int, ...]) -> Size:
        """From the shape of `gains`."""
        channels, transmitters, receivers = shape[-3:]
        return Size(channels, transmitters - 1, (receivers - 1) // (transmitters - 1))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one instance's `gains`."""
        return self.channels, 1 + self.groups, 1 + self.groups * self.slots

    @property
    def gains(self) -> int:
        return self.channels * (1 + self.groups) * (1 + self.groups * self.slots)

    def check_fits(self, count: int = 1, blocks: int = 1) -> None:
        """Refuse `count` instances of this size, each with the gains of that many `blocks`, if they pass a limit."""
        if self.gains > MAX_GAINS:
            raise InputError(
                f"{self.channels} channels, {self.groups} groups and {self.slots} receivers make {self.gains:,} gains "
                f"per instance, past the limit of {MAX_GAINS:,}; use fewer groups, channels or receivers"
            )
        if count * (gains := blocks * self.gains) > MAX_BATCH_GAINS:
            most = MAX_BATCH_GAINS // gains
            raise InputError(
                f"{count:,} instances of {gains:,} gains pass the limit of {MAX_BATCH_GAINS:,} gains in all; "
                + (f"use at most {most:,} at a time" if most else "use a smaller cell, delay, history or speed")
            )


def are_gains(values: np.ndarray) -> bool:
    return bool(values.dtype.kind == "f" and values.size and values.min() >= 0 and values.max() < np.inf)


def checked_csi(problem: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The `mean_gains` and the `csi_mask` of an instance or a network, in the documented types; or an error."""
    shape = np.shape(problem.gains)
    if problem.mean_gains is None:
        if problem.csi_mask is not None:
            raise InputError("csi_mask needs mean_gains, which a policy is shown in place of the gains that it hides")
        return None, None
    means = np.asarray(problem.mean_gains)
    if means.shape != shape or not are_gains(means):
        raise InputError(f"mean_gains must be finite gains from 0, of shape {shape}")
    mask = None if problem.csi_mask is None else for_kernels(checked_mask(problem.csi_mask, shape, "csi_mask"))
    return for_kernels(means, np.float64), mask


def checked_mask(given: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """A view of `given` as booleans of this shape, whose leading axes it may leave out; or an error."""
    try:
        mask = np.asarray(given)
        is_boolean = mask.dtype == bool or (mask.dtype.kind in "iuf" and np.isin(mask, (0, 1)).all())
        if is_boolean and mask.shape[-2:] == shape[-2:]:
            return np.broadcast_to(mask.astype(bool, copy=False), shape)
    except ValueError:
        pass
    raise InputError(
        f"{name} must be true or false for each gain, in the shape {shape}; only leading axes may be left out"
    )


def copied_csi(problem: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Copies of the `mean_gains`, in float64, and of the `csi_mask` of an instance or a network."""
    means, mask = problem.mean_gains, problem.csi_mask
    return None if means is None else means.astype(np.float64), None if mask is None else mask.copy()


def unpickle_with_defaults(self: Any, state: list[Any]) -> None:
    """Restore a dataclass with slots. One that was pickled without its last fields has their defaults."""
    for n, field in enumerate(fields(self)):
        object.__setattr__(self, field.name, state[n] if n < len(state) else field.default)


@dataclass(frozen=True, slots=True, eq=False)
class Instance:
    """A batch of B allocation problems of one size, which is what a policy is given.

    Each problem has C channels with one cellular user (CU) each, and G groups with one transmitter and R receiver slots
    each. All gains are linear power ratios. `len(instance)` is B. `instance[i]` is a batch of one, and a slice or an
    array of indices selects several. The constructor checks nothing; `draw`, `make_instance` and `read_instances` give
    valid instances.
    """

    gains: np.ndarray
    """`[B, C, 1+G, 1+G*R]`: per channel, the gain from each transmitter (the CU, then the groups) to each receiver
    (the base station, then R slots per group). Gains to unused slots are 0."""
    receivers: np.ndarray
    """`[B, G]` int64: how many of its R slots each group uses, from 1 to R. It uses the first ones."""
    limits: Limits
    """The noise, the bandwidth, the largest powers and the SINR thresholds."""
    previous_channel: np.ndarray | None = None
    """`[B, G]` int64: the channel each group last transmitted on, or -1. Mobility brings it, and a file may."""
    utility: Utility = PLAIN_RATES
    """The links' weights and SINR caps, and the rate model. By default all weights are 1 and there is no cap."""
    past_gains: np.ndarray | None = None
    """`[B, H-1, C, 1+G, 1+G*R]`: the estimates before `gains`, the latest first. Only a task with a `history` of H
    above 1 has them."""
    queues: Queues | None = None
    """The packets that wait. Only a task with traffic has them."""
    neighbours: Neighbours | None = None
    """What each cell knows of the others. Only a task with `cells` has them. The `gains` to each receiver are then
    divided by (noise + outside interference) / noise, so that every SINR counts what the receiver has measured."""
    payloads: Payloads | None = None
    """What each receiver lacks of its group's payload. Only a task with `payload_bytes` has them."""
    mean_rates: MeanRates | None = None
    """What each link has earned so far, and what it is owed. Only a task with long-term rates has them."""
    mean_gains: np.ndarray | None = None
    """In the shape of `gains`: path loss and shadowing, without fading. Partial CSI brings them, and a file may."""
    csi_mask: np.ndarray | None = None
    """In the shape of `gains`, bool: the gains that are known in this block, or None if all are. A policy is shown the
    `mean_gains` in place of the others."""

    __setstate__ = unpickle_with_defaults

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, rows: int | slice | np.ndarray) -> Instance:
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        previous = None if self.previous_channel is None else self.previous_channel[index].copy()
        gains, receivers = for_kernels(self.gains[index]), for_kernels(self.receivers[index])
        past = None if self.past_gains is None else for_kernels(self.past_gains[index])
        parts: Any = [None if part is None else part[index] for part in self._parts]
        parts += [None if part is None else for_kernels(part[index]) for part in (self.mean_gains, self.csi_mask)]
        if not self.per_link:
            return Instance(gains, receivers, self.limits, previous, PLAIN_RATES, past, *parts)

        def taken(values: np.ndarray) -> np.ndarray:
            return (values if len(values) == 1 < len(self) else values[index]).copy()

        limits, utility = map_arrays(self.limits, taken), map_arrays(self.utility, taken)
        return Instance(gains, receivers, limits, previous, utility, past, *parts)

    @property
    def _parts(self) -> tuple[Queues | None, Neighbours | None, Payloads | None, MeanRates | None]:
        return self.queues, self.neighbours, self.payloads, self.mean_rates

    @staticmethod
    def join(instances: Sequence[Instance]) -> Instance:
        """One batch from several, in their order.

        Raises:
            InputError: If they differ in size, in `rate_model`, in a limit that both give as one number, or in the
                shape of their history, queues, neighbours, payloads or mean rates; or if only some have `mean_gains`.
        """
        instances = [part.checked() if part.per_link else part for part in instances]
        first, counts = instances[0], [len(part) for part in instances]
        limits = first.limits
        for number, other in enumerate(instances):
            if other.size != first.size or not can_join(other.limits, first.limits):
                raise InputError(f"instance {number} differs from the first in size or limits; give them separately")
            if other.utility.rate_model != first.utility.rate_model:
                raise InputError(f"instance {number} differs from the first in its rate_model; give them separately")
        if any(array_fields(part.limits) for part in instances):
            limits = joined_terms([part.limits for part in instances], counts, first.size)
        previous = [
            np.full(part.receivers.shape, -1) if part.previous_channel is None else part.previous_channel
            for part in instances
        ]
        past = [part.past_gains for part in instances if part.past_gains is not None]
        if past and (len(past) < len(instances) or len({gains.shape[1] for gains in past}) > 1):
            raise InputError("the instances differ in the length of their history; give them separately")
        means = [part.mean_gains for part in instances if part.mean_gains is not None]
        if means and len(means) < len(instances):
            raise InputError("only some of the instances have mean_gains; give them separately")
        masks = [
            np.broadcast_to(True if part.csi_mask is None else part.csi_mask, part.gains.shape) for part in instances
        ]
        return Instance(
            np.concatenate([part.gains for part in instances]),
            np.concatenate([part.receivers for part in instances]),
            limits,
            np.concatenate(previous) if any(part.previous_channel is not None for part in instances) else None,
            joined_terms([part.utility for part in instances], counts, first.size),
            np.concatenate(past) if past else None,
            joined_queues([part.queues for part in instances]),
            joined_neighbours([part.neighbours for part in instances]),
            joined_payloads([part.payloads for part in instances]),
            joined_mean_rates([part.mean_rates for part in instances]),
            np.concatenate(means) if means else None,
            np.concatenate(masks) if any(part.csi_mask is not None for part in instances) else None,
        )

    def checked(self) -> Instance:
        """This instance with contiguous float64 and int64 arrays, which may share memory with its own.

        Compiled kernels check no index, so they take only instances of this form.

        Raises:
            InputError: If an array has the wrong shape, or a value out of range.
        """
        gains, receivers = np.asarray(self.gains), np.asarray(self.receivers)
        if gains.ndim != 4 or gains.shape[2] < 2 or gains.shape[3] < 2 or (gains.shape[3] - 1) % (gains.shape[2] - 1):
            raise InputError(f"gains must have the shape [B, C, 1+G, 1+G*R], not {gains.shape}; use make_instance")
        if not are_gains(gains):
            raise InputError("gains must be finite linear power ratios, from 0; use make_instance")
        channels, groups, slots = size = Size.of(gains.shape)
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
        limits, utility = self.limits, self.utility
        if self.per_link:
            limits, utility = checked_terms(limits, len(gains), size), checked_terms(utility, len(gains), size)
        gains, receivers = for_kernels(gains, np.float64), for_kernels(receivers, np.int64)
        previous = None if previous is None else for_kernels(previous, np.int64)
        queues = None if self.queues is None else checked_queues(self.queues, len(gains), groups)
        neighbours = self.neighbours and checked_neighbours(self.neighbours, gains.shape)
        payloads = self.payloads and checked_payloads(self.payloads, (len(gains), groups, slots))
        rates = self.mean_rates and checked_mean_rates(self.mean_rates, len(gains), channels, groups)
        parts = self._checked_past(), queues, neighbours, payloads, rates, *checked_csi(self)
        return Instance(gains, receivers, limits, previous, utility, *parts)

    def _checked_past(self) -> np.ndarray | None:
        if self.past_gains is None:
            return None
        past, shape = np.asarray(self.past_gains), np.shape(self.gains)
        if past.shape[:1] + past.shape[2:] != shape or not are_gains(past):
            raise InputError(f"past_gains must be finite gains from 0, of shape ({shape[0]}, H-1, {str(shape[1:])[1:]}")
        return for_kernels(past, np.float64)

    def copy(self) -> Instance:
        """An independent copy with float64 gains, which is the form that policies get."""
        previous = None if self.previous_channel is None else self.previous_channel.copy()
        limits, utility = self.limits, self.utility
        if self.per_link:
            limits, utility = map_arrays(limits, np.copy), map_arrays(utility, np.copy)
        past = None if self.past_gains is None else self.past_gains.astype(np.float64)
        parts: Any = [None if part is None else part[:] for part in self._parts]
        parts += copied_csi(self)
        return Instance(self.gains.astype(np.float64), self.receivers.copy(), limits, previous, utility, past, *parts)

    def as_known(self) -> Instance:
        """This instance as a policy is shown it, with its mean in place of each gain that `csi_mask` hides."""
        if self.csi_mask is None or self.mean_gains is None:
            return self
        return replace(self, gains=np.where(self.csi_mask, self.gains, self.mean_gains))

    @property
    def per_link(self) -> bool:
        """Whether it has a limit that is given link by link, or a `utility` other than the default."""
        if self.utility is not PLAIN_RATES and (array_fields(self.utility) or self.utility != PLAIN_RATES):
            return True
        return bool(array_fields(self.limits))

    @property
    def size(self) -> Size:
        """The named tuple `(channels, groups, slots)`, which is C, G and R."""
        return Size.of(self.gains.shape)

    @property
    def cu_to_bs(self) -> np.ndarray:
        """`[B, C]`: the gain from each channel's CU to the base station."""
        return self.gains[:, :, 0, 0]

    @property
    def group_to_bs(self) -> np.ndarray:
        """`[B, C, G]`: the gain from each group's transmitter to the base station, on each channel."""
        return self.gains[:, :, 1:, 0]

    @property
    def cu_to_rx(self) -> np.ndarray:
        """`[B, C, G, R]`: the gain from each channel's CU to each receiver of each group."""
        return self.gains[:, :, 0, 1:].reshape(len(self), *self.size)

    @property
    def group_to_rx(self) -> np.ndarray:
        """`[B, C, G, G, R]`: `[b, k, j, g, r]` is the gain from transmitter j to receiver r of group g on channel k."""
        channels, groups, slots = self.size
        return self.gains[:, :, 1:, 1:].reshape(len(self), channels, groups, groups, slots)

    @property
    def own(self) -> np.ndarray:
        """`[B, C, G, R]`: the gain from each group's transmitter to its own receivers."""
        return np.einsum("bkggr->bkgr", self.group_to_rx)

    @property
    def worst_own(self) -> np.ndarray:
        """`[B, C, G]`: the least of each group's own gains, over the slots that it uses."""
        return np.where(self.used[:, None], self.own, np.inf).min(axis=-1)

    @property
    def used(self) -> np.ndarray:
        """`[B, G, R]` bool: the slots that hold a receiver."""
        return np.arange(self.size.slots) < self.receivers[..., None]

    @property
    def has_cu(self) -> np.ndarray:
        """`[B, C]` bool: the channels with a CU. A CU with no gain and no threshold, as in unicast, is absent."""
        return self.gains[:, :, 0].any(axis=-1) | (np.asarray(self.limits.cu_min_sinr) > 0)

    @property
    def bs_noise_w(self) -> np.ndarray:
        """`[B, 1]`: the noise at the base station, in watts per channel."""
        return self._noise_w()[:, :1]

    @property
    def rx_noise_w(self) -> np.ndarray:
        """`[B, G, R]`: the noise at each receiver slot, in watts per channel."""
        return self._noise_w()[:, 1:].reshape(len(self), *self.size[1:])

    def _noise_w(self) -> np.ndarray:
        return np.broadcast_to(self.limits.noise_w, shape_of("noise_w", len(self), self.size))

    def rate_weights(self) -> np.ndarray:
        """`[B, C, G]`: the factor on each group's rate on each channel, from `rate_per_receiver` and `switch_cost`.

        It does not include the weights of `utility`.
        """
        channels, groups, _ = self.size
        weights = np.ones((len(self), channels, groups))
        if self.limits.rate_per_receiver:
            weights *= self.receivers[:, None]
        if self.previous_channel is not None:
            previous = self.previous_channel[:, None]
            weights[(previous >= 0) & (previous != np.arange(channels)[:, None])] *= 1 - self.limits.switch_cost
        return weights
