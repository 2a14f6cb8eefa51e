"""The observation modes of one cell. Each owns its space. docs/joint.md gives the layouts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance, Size
from ..problem.limits import PLAIN_RATES
from ..radio.source import Source
from ..support.buffers import Recycler
from ..support.compiled import inlined, kernel, lean
from ..support.float32 import log32
from ..support.threads import in_parts
from ..support.units import NEPERS_PER_DB
from .shown_queues import (
    QUEUE_CONSTANTS,
    queue_constants,
    read_queues,
    row_width,
    shown_queues,
    split_off_queues,
    write_queues,
)
from .shown_terms import (
    BOUND,
    CONSTANTS,
    DB_PER_UNIT,
    link_terms_width,
    not_ours,
    pack_constants,
    pack_link_terms,
    unpack_constants,
    unpack_link_terms,
)

OFFSET_DB = 100.0
"""A gain of x dB is observed as (x + OFFSET_DB) / DB_PER_UNIT, clipped to ±BOUND. -BOUND stands for a gain of 0."""
NEPERS_PER_UNIT = DB_PER_UNIT * NEPERS_PER_DB
_GAIN_KEYS = ("cu_to_bs", "group_to_bs", "cu_to_rx", "group_to_rx")
_OTHER_KEYS = (
    "receivers",
    "previous_channel",
    "link_terms",
    "past_gains",
    "history",
    "constants",
    "queues",
    "queue_constants",
)


def box(*shape: int) -> spaces.Box:
    return spaces.Box(-BOUND, BOUND, shape, np.float32)


@inlined
def as_observed(gain: float) -> np.float32:
    slope, offset, bound = np.float32(1 / NEPERS_PER_UNIT), np.float32(OFFSET_DB / DB_PER_UNIT), np.float32(BOUND)
    return min(max(log32(np.float32(gain)) * slope + offset, -bound), bound)


@lean
def scale_into(gains: np.ndarray, out: np.ndarray, start: int) -> None:
    """Fill the columns of `out` from `start` on."""
    for b in range(len(gains)):
        source, target = gains[b], out[b, start:]
        for i in range(source.size):
            target[i] = as_observed(source[i])


@lean
def _observe(
    first: int,
    last: int,
    gains: np.ndarray,
    receivers: np.ndarray,
    slots: int,
    constants: np.ndarray,
    end: int,
    out: np.ndarray,
) -> None:
    scale_into(gains[first:last], out[first:last], 0)
    for b in range(first, last):
        for g in range(receivers.shape[1]):
            out[b, gains.shape[1] + g] = receivers[b, g] / slots
        for i in range(CONSTANTS):
            out[b, end - CONSTANTS + i] = constants[i]


def scaled(gains: np.ndarray) -> np.ndarray:
    """A batch of linear gains as observed."""
    out = np.empty(gains.shape, np.float32)
    scale_into(np.ascontiguousarray(gains).reshape(len(gains), -1), out.reshape(len(gains), -1), 0)
    return out


def unscaled(observed: np.ndarray) -> np.ndarray:
    gains = np.multiply(observed, NEPERS_PER_UNIT, dtype=np.float64)
    gains -= OFFSET_DB * NEPERS_PER_DB
    np.exp(gains, out=gains)
    if observed.min() <= -BOUND:
        gains[observed <= -BOUND] = 0
    return gains


def earlier_blocks(instance: Instance) -> list[Instance]:
    """The instance with each of its past gains, the latest first."""
    past = () if instance.past_gains is None else instance.past_gains.swapaxes(0, 1)
    return [replace(instance, gains=np.ascontiguousarray(gains), past_gains=None, queues=None) for gains in past]


class Observations:
    """One way to show a block. Its space is that of one cell, and its observations have a row per cell."""

    space: spaces.Space[Any]
    shows_network = False
    """Whether the space and the rows are those of a whole network instead."""
    shows_instance = False
    """Whether `decode` can read the cell's whole problem from an observation."""

    def begin(self, cells: np.ndarray, source: Source, last: Allocation | None) -> None:
        """Note that a block opens in `cells`, after the allocation `last` or at an episode's start."""

    def of(self, source: Source) -> Any:
        return self.encode(source.known)

    def encode(self, instance: Instance) -> Any:
        raise NotImplementedError


class FullObservations(Observations):
    """Gains, the groups' sizes, any previous channels, terms per link and history, constants, and any queues."""

    shows_instance = True

    def __init__(self, example: Instance, threads: int | None) -> None:
        self.size, self.threads, self._gains = example.size, threads, example.size.gains
        self._constants = pack_constants(self.size, example.limits, example.utility.rate_model)
        self.widths = {
            "receivers": self.size.groups,
            "previous_channel": 0 if example.previous_channel is None else self.size.groups,
            "link_terms": link_terms_width(self.size) if example.per_link else 0,
            "past_gains": 0 if example.past_gains is None else example.past_gains[0].size,
            "history": int(example.past_gains is not None),
            "constants": CONSTANTS,
            "queues": 0 if example.queues is None else self.size.groups * row_width(example.queues),
            "queue_constants": 0 if example.queues is None else QUEUE_CONSTANTS,
        }
        """Of what follows the gains."""
        self._width = self.size.gains + sum(self.widths.values())
        self._end = self._width - self.widths["queues"] - self.widths["queue_constants"]
        self._queue_constants = None if example.queues is None else queue_constants(example.queues)
        self._memory = Recycler()
        self.space = box(self._width)

    def encode(self, instance: Instance) -> Any:
        count, (channels, groups, slots), total = len(instance.gains), self.size, self._gains
        out = self._memory.empty((count, self._width))
        given = instance.gains.reshape(count, total), instance.receivers, slots, self._constants, self._end, out
        in_parts(lambda rows: _observe(rows.start, rows.stop, *given), count, total, self.threads)
        if instance.previous_channel is not None:
            out[:, total + groups : total + 2 * groups] = (instance.previous_channel + 1) / channels
        if per_link := self.widths["link_terms"]:
            start = total + groups + self.widths["previous_channel"]
            out[:, start : start + per_link] = pack_link_terms(instance)
        if (past := instance.past_gains) is not None:
            mark, flat = self._end - CONSTANTS - 1, np.ascontiguousarray(past).reshape(count, -1)
            in_parts(lambda rows: scale_into(flat[rows], out[rows], mark - flat.shape[1]), *flat.shape, self.threads)
            out[:, mark] = 1 / (1 + past.shape[1])
        if instance.queues is not None:
            write_queues(instance.queues, instance.limits.bandwidth_hz, out, self._end)
            out[:, -QUEUE_CONSTANTS:] = self._queue_constants
        return out


class DictObservations(Observations):
    """The same values as the full observation, under the keys of an instance file."""

    shows_instance = True

    def __init__(self, example: Instance, threads: int | None) -> None:
        self._full = FullObservations(example, threads)
        self.space = spaces.Dict({key: box(*value.shape[1:]) for key, value in self.encode(example[0]).items()})

    def encode(self, instance: Instance) -> Any:
        flat, size = self._full.encode(instance), self._full.size
        view = Instance(flat[:, : size.gains].reshape(instance.gains.shape), instance.receivers, instance.limits)
        parts = {key: getattr(view, key) for key in _GAIN_KEYS}
        widths = self._full.widths
        parts |= zip(widths, np.hsplit(flat[:, size.gains :], list(accumulate(widths.values()))[:-1]), strict=True)
        parts["past_gains"] = parts["past_gains"].reshape(
            len(instance), parts["past_gains"].shape[1] // size.gains, *size.shape
        )
        parts["queues"] = parts["queues"].reshape(len(instance), size.groups, widths["queues"] // size.groups)
        return {key: np.ascontiguousarray(parts[key]) for key in sorted(parts) if parts[key].size}


class CompactObservations(Observations):
    """The gains that matter most. Too little for a reference policy, and a ninth of the size by default."""

    def __init__(self, example: Instance, threads: int | None) -> None:
        self.space = box(self.encode(example[0]).shape[1])

    @staticmethod
    def _gains(instance: Instance) -> np.ndarray:
        parts = (
            instance.cu_to_bs,
            instance.group_to_bs,
            instance.worst_own,
            instance.cu_to_rx.max(axis=-1),
            instance.group_to_rx.mean(axis=1).max(axis=-1),
        )
        return scaled(np.hstack([part.reshape(len(instance), -1) for part in parts]))

    @classmethod
    def encode(cls, instance: Instance) -> Any:
        shown = [cls._gains(instance)]
        if instance.previous_channel is not None:
            shown.append((instance.previous_channel + 1) / instance.size.channels)
        if instance.per_link:
            shown.append(pack_link_terms(instance))
        shown += map(cls._gains, earlier_blocks(instance))
        if instance.queues is not None:
            shown.append(shown_queues(instance.queues, instance.limits.bandwidth_hz).reshape(len(instance), -1))
        return np.hstack(shown, dtype=np.float32) if len(shown) > 1 else shown[0]


class UsersObservations(Observations):
    """A user's function of the instance or the network. Its first result sets the shape of the space."""

    def __init__(self, example: Source, observe: Callable[[Any], Any], shows_network: bool) -> None:
        self._observe = observe
        self.shows_network = shows_network
        self.space = spaces.Box(-np.inf, np.inf, self.of(example).shape[1:], np.float32)

    def of(self, source: Source) -> np.ndarray:
        problem = source.known_network if self.shows_network else source.known
        assert problem is not None
        out = np.array(self._observe(problem.copy()), np.float32)
        if out.ndim < 2 or len(out) != len(problem):
            raise InputError(f"observation_mode must return one row per instance ({len(problem)}), not {out.shape}")
        return out


class UsersGroupObservations(UsersObservations):
    """A user's function of the instance that gives each group's own observation, [B, G, ...]."""

    def of(self, source: Source) -> np.ndarray:
        out, shape = super().of(source), source.known.receivers.shape
        if out.shape[:2] != shape:
            raise InputError(f"observation_mode must return one row per group of each cell, {shape}, not {out.shape}")
        return out.reshape(len(out), -1)


def decode(observation: Any) -> tuple[Instance, bool]:
    """The instance that a full or dict observation shows, and whether the observation is a batch."""
    values = flattened(observation) if isinstance(observation, Mapping) else np.asarray(observation, np.float32)
    if values.ndim not in (1, 2):
        raise not_ours()
    flat, shown = split_off_queues(values.reshape(-1, values.shape[-1]))
    size, limits, rate_model = unpack_constants(flat[0, -CONSTANTS:].tobytes())
    total, groups = size.gains, size.groups
    if len(flat) > 1 and (flat[1:, -CONSTANTS:] != flat[0, -CONSTANTS:]).any():
        raise InputError("the observations of one batch must come from environments with the same settings")
    flat, past = _without_history(flat[:, :-CONSTANTS], size)
    extra, utility = flat.shape[1] - total - groups, PLAIN_RATES
    if extra > groups and extra - (per_link := link_terms_width(size)) in (0, groups):
        limits, utility = unpack_link_terms(flat[:, -per_link:], size, limits, rate_model)
        extra -= per_link
    if extra not in (0, groups):
        raise not_ours()
    receivers = _whole(flat[:, total : total + groups], 1, size.slots)
    previous = _whole(flat[:, total + groups : total + 2 * groups], 0, size.channels) - 1 if extra else None
    gains = unscaled(flat[:, :total]).reshape(-1, *size.shape)
    queues = None if shown is None else read_queues(shown, groups, limits.bandwidth_hz)
    return Instance(gains, receivers, limits, previous, utility, past, queues), values.ndim == 2


def _without_history(flat: np.ndarray, size: Size) -> tuple[np.ndarray, np.ndarray | None]:
    """What comes before any past gains, and those. A history of H blocks ends with 1 / H."""
    beyond = flat.shape[1] - 2 * size.groups - 1
    if beyond < 2 * size.gains or not 0 < flat[0, -1] <= 0.5:
        return flat, None
    blocks = round(1 / float(flat[0, -1]))
    if flat[0, -1] != np.float32(1 / blocks) or beyond - blocks * size.gains not in (0, link_terms_width(size)):
        return flat, None
    start = flat.shape[1] - 1 - (blocks - 1) * size.gains
    return flat[:, :start], unscaled(flat[:, start:-1]).reshape(len(flat), -1, *size.shape)


@kernel
def _whole(shares: np.ndarray, least: int, most: int) -> np.ndarray:
    out = np.empty(shares.shape, np.int64)
    for b in range(shares.shape[0]):
        for g in range(shares.shape[1]):
            out[b, g] = min(max(round(shares[b, g] * most), least), most)
    return out


def flattened(observation: Mapping[str, Any]) -> np.ndarray:
    if not {*_GAIN_KEYS, "receivers", "constants"} <= set(observation) or {"csi_mask", "mean_rates"} & set(observation):
        raise not_ours()
    *batch, channels, groups, _ = np.shape(observation["cu_to_rx"])
    gains = np.block(
        [
            [np.reshape(observation[key], (*batch, channels, senders, -1)) for key in keys]
            for senders, keys in ((1, ("cu_to_bs", "cu_to_rx")), (groups, ("group_to_bs", "group_to_rx")))
        ]
    )
    rest = [np.reshape(observation[key], (*batch, -1)) for key in _OTHER_KEYS if key in observation]
    return np.concatenate([gains.reshape(*batch, -1), *rest], axis=-1, dtype=np.float32)
