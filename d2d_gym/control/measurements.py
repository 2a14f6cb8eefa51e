"""What a group observes as an agent: its own gains, and what it measures while the others repeat."""

import math
from typing import Any

import numpy as np

from ..problem.allocation import Allocation, copy_rows
from ..problem.channel import BS, Channel, Problem, channel_of, problem_of, receivers_of
from ..problem.instance import Instance
from ..problem.outcome import heard_w, list_members
from ..radio.source import Source
from ..support.compiled import inlined, kernel
from ..support.threads import in_parts
from .demand_mode import DemandObservations
from .observations import Observations, as_observed, box
from .shown_terms import in_units

MEASUREMENTS = ("own_gain", "gain_to_bs", "interference", "budget", "last_channel", "last_power")
"""An agent sees these for each channel. Powers are shares of its own largest power, scaled as gains are."""
CU_TERMS, OWN_TERMS = ("weight", "max_sinr"), ("weight", "min_sinr", "max_sinr")
"""With terms per link it then sees these of each CU, and of itself. That makes the observation's width odd."""


def observed_channels(width: int) -> int:
    """The C that an observation of this width is for, or 0 if there is none."""
    per_link = width % 2
    channels, rest = divmod(width - per_link * len(OWN_TERMS), len(MEASUREMENTS) + per_link * len(CU_TERMS))
    return 0 if rest else max(channels, 0)


def measurements_in(observations: Any) -> Any:
    """[N, C, MEASUREMENTS] of an array or tensor of N observations."""
    channels = observed_channels(observations.shape[-1])
    return observations[:, : channels * len(MEASUREMENTS)].reshape(len(observations), channels, -1)


@inlined
def _own_and_interference(h: Channel, on: np.ndarray, power_w: np.ndarray, cu_w: float, g: int) -> tuple[float, float]:
    """The group's worst own gain, and that over its SINR at 1 W."""
    own = per_watt = math.inf
    for rx in receivers_of(h, g):
        own = min(own, h.from_group[g, rx])
        per_watt = min(per_watt, h.from_group[g, rx] / heard_w(h, rx, on, power_w, cu_w, g))
    return own, own / per_watt if per_watt > 0 else h.noise_w[receivers_of(h, g).start]


@inlined
def observed_power(share: float) -> float:
    """A share of the largest power as observed: 1 at full power, and 0 from 50 dB below it."""
    return math.log10(min(max(share, 1e-5), 1.0)) / 5 + 1


@kernel
def _measure(
    first: int, last: int, problem: Problem, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray, out: np.ndarray
) -> None:
    """`out` is [B, G, C, MEASUREMENTS]."""
    members = np.empty(channel.shape[1], np.int64)
    for b in range(first, last):
        for k in range(cu_w.shape[1]):
            h, on = channel_of(problem, b, k), members[: list_members(channel[b], k, members)]
            bearable_w = h.cu.max_power_w * h.from_cu[BS] / max(h.cu.min_sinr, 1e-20)
            budget_w = max(bearable_w - h.noise_w[BS], 0.0)  # I_th of eq. (17)
            for g in range(members.size):
                row, most_w = out[b, g, k], h.group[g].max_power_w
                own, interference_w = _own_and_interference(h, on, power_w[b], cu_w[b, k], g)
                row[0], row[1] = as_observed(own), as_observed(h.from_group[g, BS])
                row[2], row[3] = as_observed(interference_w / most_w), as_observed(budget_w / most_w)
                row[4] = here = channel[b, g] == k
                row[5] = observed_power(power_w[b, g] / most_w) if here else 0.0


def _terms(problem: Problem, shape: tuple[int, ...]) -> list[np.ndarray]:
    """[B, G, C * CU_TERMS] and [B, G, OWN_TERMS]."""
    channels = problem.gains.shape[1]
    cus = np.stack([problem.links[term][:, :channels] for term in CU_TERMS], axis=-1)
    own = np.stack([problem.links[term][:, channels:] for term in OWN_TERMS], axis=-1)
    return [
        np.full((*shape, part.shape[-1]), in_units(part), np.float32) for part in (cus.reshape(len(cus), 1, -1), own)
    ]


class WhileOthersRepeat(Observations):
    """The base of the observations that are measured with the last block's allocation on the air."""

    def __init__(self, example: Instance) -> None:
        self._on_air = Allocation.cellular_only(example)

    def begin(self, cells: np.ndarray, source: Source, last: Allocation | None) -> None:
        new = source.idle() if last is None else last
        rows = slice(None) if len(cells) == len(new) else cells  # a slice is much the quicker
        copy_rows(new, self._on_air, rows)


class LocalObservations(WhileOthersRepeat):
    """Each group's measurements in turn. With traffic, those of its queue follow them."""

    def __init__(self, example: Instance, threads: int | None) -> None:
        super().__init__(example)
        self._threads = threads
        self._queues = None if example.queues is None else DemandObservations(example, threads)
        self.space = box(self.encode(example).shape[1])

    def encode(self, instance: Instance) -> np.ndarray:
        problem, shape, on_air = problem_of(instance), instance.receivers.shape, self._on_air
        out = np.empty((*shape, instance.gains.shape[1], len(MEASUREMENTS)), np.float32)
        given = problem, on_air.channel, on_air.group_power_w, on_air.cu_power_w, out
        gains = instance.gains.size // shape[0]
        in_parts(lambda rows: _measure(rows.start, rows.stop, *given), shape[0], gains, self._threads)
        more = _terms(problem, shape) if instance.per_link else []
        if self._queues is not None:
            more.append(self._queues.encode(instance).reshape(*shape, -1))
        return (np.concatenate([out.reshape(*shape, -1), *more], axis=-1) if more else out).reshape(shape[0], -1)
