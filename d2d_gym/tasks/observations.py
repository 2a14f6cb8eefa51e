"""The observation modes of the joint task. Each owns its space. docs/joint.md gives the layouts."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..instance import Instance, Limits, Size
from ..support.compiled import kernel, log32
from ..support.threads import in_parts
from ..support.units import NEPERS_PER_DB, db_to_ratio, dbm_to_w, ratio_to_db, w_to_dbm

BOUND = 4.0
DB_PER_UNIT = 50.0
OFFSET_DB = 100.0
"""A gain of x dB is observed as (x + OFFSET_DB) / DB_PER_UNIT, clipped to ±BOUND. -BOUND stands for a gain of 0."""
CONSTANTS = 12
NEPERS_PER_UNIT = DB_PER_UNIT * NEPERS_PER_DB
_GAIN_KEYS = ("cu_to_bs", "group_to_bs", "cu_to_rx", "group_to_rx")


def box(*shape: int) -> spaces.Box:
    return spaces.Box(-BOUND, BOUND, shape, np.float32)


@kernel
def _scale(gains: np.ndarray, out: np.ndarray) -> None:
    """Fill the first columns of `out`."""
    slope, offset, bound = np.float32(1 / NEPERS_PER_UNIT), np.float32(OFFSET_DB / DB_PER_UNIT), np.float32(BOUND)
    for b in range(len(gains)):
        source, target = gains[b], out[b]
        for i in range(source.size):
            target[i] = min(max(log32(np.float32(source[i])) * slope + offset, -bound), bound)


@kernel
def _observe(
    first: int, last: int, gains: np.ndarray, receivers: np.ndarray, slots: int, constants: np.ndarray, out: np.ndarray
) -> None:
    _scale(gains[first:last], out[first:last])
    for b in range(first, last):
        for g in range(receivers.shape[1]):
            out[b, gains.shape[1] + g] = receivers[b, g] / slots
        for i in range(CONSTANTS):
            out[b, out.shape[1] - CONSTANTS + i] = constants[i]


def scaled(gains: np.ndarray) -> np.ndarray:
    """A batch of linear gains as observed."""
    out = np.empty(gains.shape, np.float32)
    _scale(np.ascontiguousarray(gains).reshape(len(gains), -1), out.reshape(len(gains), -1))
    return out


def unscaled(observed: np.ndarray) -> np.ndarray:
    gains = np.multiply(observed, NEPERS_PER_UNIT, dtype=np.float64)
    gains -= OFFSET_DB * NEPERS_PER_DB
    np.exp(gains, out=gains)
    if observed.min() <= -BOUND:
        gains[observed <= -BOUND] = 0
    return gains


def _pack(size: Size, limits: Limits) -> np.ndarray:
    counts = np.log2([*size, limits.max_groups_per_channel]) / 8
    powers_dbm = [w_to_dbm(power_w) for power_w in (limits.noise_w, limits.cu_max_power_w, limits.group_max_power_w)]
    decibels = np.array([*powers_dbm, ratio_to_db(limits.cu_min_sinr), ratio_to_db(limits.group_min_sinr)])
    others = [math.log10(limits.bandwidth_hz) / 4, limits.rate_per_receiver, limits.switch_cost]
    return np.concatenate([counts, np.maximum(decibels / DB_PER_UNIT, -BOUND), others]).astype(np.float32)


@lru_cache(maxsize=64)
def _unpack(packed: bytes) -> tuple[Size, Limits]:
    values = np.frombuffer(packed, np.float32).tolist()
    if len(values) != CONSTANTS or not all(abs(value) <= BOUND for value in values):
        raise _not_ours()
    exact = [2 ** (8 * value) for value in values[:4]]
    channels, groups, slots, most = counts = [round(count) for count in exact]
    if not np.allclose(counts, exact, rtol=1e-5, atol=0):
        raise _not_ours()
    noise_w, cu_w, group_w = (dbm_to_w(value * DB_PER_UNIT) for value in values[4:7])
    cu_sinr, group_sinr = (0.0 if value == -BOUND else db_to_ratio(value * DB_PER_UNIT) for value in values[7:9])
    bandwidth_hz = 10 ** (4 * values[9])
    limits = Limits(noise_w, bandwidth_hz, cu_w, group_w, cu_sinr, group_sinr, most, bool(values[10]), values[11])
    return Size(channels, groups, slots), limits


def _not_ours() -> InputError:
    return InputError(
        "predict needs the unchanged 'full' or 'dict' observation of a joint task; "
        "for the sequential and multi-agent tasks, give the policy its environment with env=env"
    )


class FullObservations:
    """Every gain, each group's share of used slots, its previous channel if the task has one, and the constants."""

    def __init__(self, example: Instance, threads: int | None) -> None:
        self.size, self.threads, self._gains = example.size, threads, example.size.gains
        self._constants = _pack(self.size, example.limits)
        self._width = self.size.gains + self.size.groups * (1 + (example.previous_channel is not None)) + CONSTANTS
        self.space: spaces.Space[Any] = box(self._width)

    def encode(self, instance: Instance) -> Any:
        count, (channels, groups, slots), total = len(instance.gains), self.size, self._gains
        out = np.empty((count, self._width), np.float32)
        given = instance.gains.reshape(count, total), instance.receivers, slots, self._constants, out
        in_parts(lambda rows: _observe(rows.start, rows.stop, *given), count, total, self.threads)
        if instance.previous_channel is not None:
            out[:, total + groups : -CONSTANTS] = (instance.previous_channel + 1) / channels
        return out


class DictObservations:
    """The same values as the full observation, under the keys of an instance file."""

    def __init__(self, example: Instance, threads: int | None) -> None:
        self._full = FullObservations(example, threads)
        self.space: spaces.Space[Any] = spaces.Dict(
            {key: box(*value.shape[1:]) for key, value in self.encode(example[0]).items()}
        )

    def encode(self, instance: Instance) -> Any:
        flat, size = self._full.encode(instance), self._full.size
        view = Instance(flat[:, : size.gains].reshape(instance.gains.shape), instance.receivers, instance.limits)
        parts = {key: getattr(view, key) for key in _GAIN_KEYS}
        parts["receivers"], previous, parts["constants"] = np.hsplit(flat[:, size.gains :], [size.groups, -CONSTANTS])
        if previous.size:
            parts["previous_channel"] = previous
        return {key: np.ascontiguousarray(parts[key]) for key in sorted(parts)}


class CompactObservations:
    """The gains that matter most. Too little for a reference policy, and a ninth of the size by default."""

    def __init__(self, example: Instance, threads: int | None) -> None:
        self.space: spaces.Space[Any] = box(self.encode(example[0]).shape[1])

    def encode(self, instance: Instance) -> Any:
        parts = (
            instance.cu_to_bs,
            instance.group_to_bs,
            instance.worst_own,
            instance.cu_to_rx.max(axis=-1),
            instance.group_to_rx.mean(axis=1).max(axis=-1),
        )
        out = scaled(np.hstack([part.reshape(len(instance), -1) for part in parts]))
        if instance.previous_channel is None:
            return out
        return np.hstack([out, (instance.previous_channel + 1) / instance.size.channels], dtype=np.float32)


class UsersObservations:
    """A user's function of the instance. Its first result sets the shape of the space."""

    def __init__(self, example: Instance, observe: Callable[[Instance], Any]) -> None:
        self._observe = observe
        self.space: spaces.Space[Any] = spaces.Box(-np.inf, np.inf, self.encode(example).shape[1:], np.float32)

    def encode(self, instance: Instance) -> Any:
        out = np.array(self._observe(instance.copy()), np.float32)
        if out.ndim < 2 or len(out) != len(instance):
            raise InputError(f"observation_mode must return one row per instance ({len(instance)}), not {out.shape}")
        return out


def decode(observation: Any) -> tuple[Instance, bool]:
    """The instance that a full or dict observation shows, and whether the observation is a batch."""
    values = flattened(observation) if isinstance(observation, Mapping) else np.asarray(observation, np.float32)
    if values.ndim not in (1, 2):
        raise _not_ours()
    flat = values.reshape(-1, values.shape[-1])
    size, limits = _unpack(flat[0, -CONSTANTS:].tobytes())
    total, groups = size.gains, size.groups
    if len(flat) > 1 and (flat[1:, -CONSTANTS:] != flat[0, -CONSTANTS:]).any():
        raise InputError("the observations of one batch must come from environments with the same settings")
    extra = flat.shape[1] - total - groups - CONSTANTS
    if extra not in (0, groups):
        raise _not_ours()
    receivers = _whole(flat[:, total : total + groups], 1, size.slots)
    previous = _whole(flat[:, total + groups : -CONSTANTS], 0, size.channels) - 1 if extra else None
    return Instance(unscaled(flat[:, :total]).reshape(-1, *size.shape), receivers, limits, previous), values.ndim == 2


@kernel
def _whole(shares: np.ndarray, least: int, most: int) -> np.ndarray:
    out = np.empty(shares.shape, np.int64)
    for b in range(shares.shape[0]):
        for g in range(shares.shape[1]):
            out[b, g] = min(max(round(shares[b, g] * most), least), most)
    return out


def flattened(observation: Mapping[str, Any]) -> np.ndarray:
    if not {*_GAIN_KEYS, "receivers", "constants"} <= set(observation):
        raise _not_ours()
    *batch, channels, groups, _ = np.shape(observation["cu_to_rx"])
    gains = np.block(
        [
            [np.reshape(observation[key], (*batch, channels, senders, -1)) for key in keys]
            for senders, keys in ((1, ("cu_to_bs", "cu_to_rx")), (groups, ("group_to_bs", "group_to_rx")))
        ]
    )
    rest = [observation[key] for key in ("receivers", "previous_channel", "constants") if key in observation]
    return np.concatenate([gains.reshape(*batch, -1), *rest], axis=-1, dtype=np.float32)
