"""An instance as kernels take it, and a view of one channel, whose readers need not know the layout of `gains`."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..support.compiled import borrowed, inlined, lean, viewing
from ..support.units import db_to_ratio
from . import cqi
from .cqi import bits_at, steps_reached
from .instance import Instance, Size
from .limits import Limits, PerLink, Utility, array_fields, over_channels

BS = 0
"""The base station's index among the receivers."""
SLACK = db_to_ratio(-0.001)
"""A link meets its threshold if its SINR is at least SLACK times the threshold."""


class Link(NamedTuple):
    """The terms of one CU or group, all linear."""

    weight: float
    min_sinr: float
    max_sinr: float
    max_power_w: float


_LINK = np.dtype((np.record, [(field, np.float64) for field in Link._fields]))


class Problem(NamedTuple):
    """A batch of B instances. An array with one row holds for all of them."""

    gains: np.ndarray
    receivers: np.ndarray
    previous_channel: np.ndarray
    """[B or 1, G]"""
    links: np.ndarray
    """[B or 1, C+G] records with the fields of Link: the CUs, then the groups."""
    noise_w: np.ndarray
    """[B or 1, 1+G*R]"""
    most_groups: int
    rate_per_receiver: bool
    switch_cost: float
    cqi: bool


class Channel(NamedTuple):
    """One channel of one instance. A receiver's index is BS, or one of those that `receivers_of` gives."""

    from_cu: np.ndarray
    """[receiver]: gains."""
    from_group: np.ndarray
    """[G, receiver]"""
    noise_w: np.ndarray
    """[receiver]"""
    cu: Link
    group: np.ndarray
    """[G] records with the fields of Link."""
    most_groups: int
    receivers: np.ndarray
    slots: int
    number: int
    previous_channel: np.ndarray
    rate_per_receiver: bool
    switch_cost: float
    cqi: bool


def problem_of(instance: Instance) -> Problem:
    gains, previous, limits = instance.gains, instance.previous_channel, instance.limits
    has_own_noise = isinstance(limits.noise_w, np.ndarray | list | tuple)
    if has_own_noise:
        limits = Limits(0.0, *limits[1:])
    try:
        no_previous, tables = _shared_tables(limits, instance.utility, gains.shape)
    except TypeError:  # arrays have no hash, and may have changed since the last call
        no_previous, tables = _tables_per_link(limits, instance.utility, gains.shape)
    if has_own_noise:
        given_w = instance.limits.noise_w
        tables = tables[0], np.full((_rows(given_w), gains.shape[-1]), given_w, np.float64), *tables[2:]
    return Problem._make((gains, instance.receivers, no_previous if previous is None else previous, *tables))


def _write(links: np.ndarray, channels: int, name: str, values: PerLink, stepped: bool) -> None:
    """Put the term that has this name in Limits or Utility in its place."""
    kind, _, field = name.partition("_")
    columns = links[field][:, :channels] if kind == "cu" else links[field][:, channels:]
    columns[:] = np.minimum(values, cqi.MAX_SINR) if stepped and field == "max_sinr" else values


def _tables(limits: Limits, utility: Utility, shape: tuple[int, ...]) -> tuple[np.ndarray, tuple]:
    """What stands for no `previous_channel`, and the fields of a Problem after that. Each term is one number."""
    (channels, groups, _), stepped = Size.of(shape), utility.rate_model == "cqi"
    links = np.empty((1, channels + groups), _LINK)
    for name, value in (limits._asdict() | utility._asdict()).items():
        if name.startswith(("cu_", "group_")):
            _write(links, channels, name, value, stepped)
    noise_w = np.full((1, shape[-1]), limits.noise_w, np.float64)
    rules = int(limits.max_groups_per_channel), bool(limits.rate_per_receiver), float(limits.switch_cost)
    return np.full((1, groups), -1), (links, noise_w, *rules, stepped)


_shared_tables: Callable[..., tuple[np.ndarray, tuple]] = lru_cache(maxsize=64)(_tables)


def _tables_per_link(limits: Limits, utility: Utility, shape: tuple[int, ...]) -> tuple[np.ndarray, tuple]:
    """The shared tables of the terms that are one number, with the arrays written over a copy."""
    arrays: dict[str, PerLink] = {}
    plain = []
    for terms in (limits, utility):
        own = {name: getattr(terms, name) for name in array_fields(terms)}
        arrays |= own
        zeros: dict[str, Any] = dict.fromkeys(own, 0)
        plain.append(terms._replace(**zeros) if own else terms)
    no_previous, (links, noise_w, *rules) = _shared_tables(*plain, shape)
    links = links.repeat(max(map(_rows, arrays.values()), default=1), axis=0)
    for name, values in arrays.items():
        _write(links, shape[1], name, values, rules[-1])
    return no_previous, (links, noise_w, *rules)


def _rows(term: object) -> int:
    return len(term) if isinstance(term, np.ndarray) and term.ndim == 2 else 1


@viewing
def row_of(table: np.ndarray, b: int) -> np.ndarray:
    """Instance b's row of an array of a Problem."""
    return borrowed(table[min(b, len(table) - 1)])


@viewing
def channel_of(problem: Problem, b: int, k: int) -> Channel:
    """Views, which last as long as `problem` does."""
    gains, links = problem.gains, row_of(problem.links, b)
    return Channel(
        borrowed(gains[b, k, 0]),
        borrowed(gains[b, k, 1:]),
        row_of(problem.noise_w, b),
        Link(links[k].weight, links[k].min_sinr, links[k].max_sinr, links[k].max_power_w),
        links[gains.shape[1] :],
        problem.most_groups,
        borrowed(problem.receivers[b]),
        (gains.shape[3] - 1) // (gains.shape[2] - 1),
        k,
        row_of(problem.previous_channel, b),
        problem.rate_per_receiver,
        problem.switch_cost,
        problem.cqi,
    )


@viewing
def with_noise(h: Channel, noise_w: np.ndarray) -> Channel:
    terms = h.cu, h.group, h.most_groups, h.receivers, h.slots, h.number, h.previous_channel
    return Channel(h.from_cu, h.from_group, borrowed(noise_w), *terms, h.rate_per_receiver, h.switch_cost, h.cqi)


@inlined
def receivers_of(h: Channel, g: int) -> range:
    return range(1 + g * h.slots, 1 + g * h.slots + h.receivers[g])


@inlined
def is_open(h: Channel) -> bool:
    """Whether the CU can meet its threshold, so that groups may join."""
    return h.cu.max_power_w * h.from_cu[BS] / h.noise_w[BS] >= h.cu.min_sinr * SLACK


@inlined
def rate_factor(h: Channel, g: int) -> float:
    """What multiplies the group's rate on this channel, from `rate_per_receiver` and `switch_cost`."""
    factor = float(h.receivers[g]) if h.rate_per_receiver else 1.0
    return factor * (1 - h.switch_cost) if 0 <= h.previous_channel[g] != h.number else factor


@inlined
def capped_bits(h: Channel, sinr: float, cap: float) -> float:
    """A rate in bit/s/Hz."""
    return bits_at(steps_reached(min(sinr, cap) / SLACK)) if h.cqi else math.log2(1 + min(sinr, cap))


def open_channels(instance: Instance) -> np.ndarray:
    """[B, C]: `is_open` for all."""
    limits = instance.limits
    return limits.cu_max_power_w * instance.cu_to_bs / instance.bs_noise_w >= limits.cu_min_sinr * SLACK


def snr_alone(instance: Instance) -> np.ndarray:
    """[B, C, G]: each group's SINR at full power, with nothing else on the air."""
    per_watt = np.where(instance.used[:, None], instance.own / instance.rx_noise_w[:, None], np.inf).min(axis=-1)
    return over_channels(instance.limits.group_max_power_w) * per_watt


@lean
def mean_weight(links: np.ndarray) -> float:
    """Of the links that have a weight above 0; else 1."""
    total = count = 0.0
    for i in range(links.size):
        total += links[i].weight
        count += links[i].weight > 0
    return total / count if count else 1.0
