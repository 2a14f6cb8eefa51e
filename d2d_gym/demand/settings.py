"""The settings of what a rate is worth: an objective, packets or payloads. The manual sources each default."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..problem.queues import MAX_DEADLINE_BLOCKS
from ..radio.scenario import Decibels, Scenario
from .arrivals import MAX_PACKET_BYTES, Aperiodic, Arrivals, Bernoulli, Periodic
from .trace import Replayed, load_trace

Probability = Annotated[float, Field(ge=0, le=1)]
Bytes = Annotated[float, Field(ge=1, le=MAX_PACKET_BYTES)]
Blocks = Annotated[int, Field(ge=1, le=MAX_DEADLINE_BLOCKS)]
Rate = Annotated[float, Field(ge=0, le=1e15)]

ENERGY_EFFICIENCY, PROPORTIONAL_FAIRNESS = "energy-efficiency", "proportional-fairness"
LONG_TERM_FAIRNESS = "long-term-fairness"
BLOCK_OBJECTIVES = ENERGY_EFFICIENCY, PROPORTIONAL_FAIRNESS
"""The objectives of one block, beside the QoS rate."""
COST_OF_OWED_RATES = "cost_min_rate"
_PRESETS: dict[object, type[Periodic | Aperiodic]] = {"periodic": Periodic, "aperiodic": Aperiodic}
_OF_BERNOULLI = ("arrival_probability", "min_packet_bytes", "max_packet_bytes")
_USUAL_DEADLINE_BLOCKS = 5
_SHORTEST_BLOCK_S = 1e-6


class DemandSettings(Scenario):
    objective: Literal["qos-rate", "energy-efficiency", "proportional-fairness", "long-term-fairness"] = "qos-rate"
    """What a block is worth where the buffers are always full. The last is for the links' means over an episode."""
    min_mean_rate_bps: Rate | tuple[Rate, ...] | None = None
    """The mean rate that each group is owed over an episode."""
    circuit_power_dbm: Decibels = 20.0
    demand: Callable[..., Any] | None = None
    """A subclass of `Demand`, in place of full buffers."""

    traffic: Literal["bernoulli", "periodic", "aperiodic"] | bool | None = None
    """Packets at random, which True also stands for, or one of two models of TR 37.885. None is full buffers."""
    block_s: float = Field(0.01, gt=0, le=60)
    arrival_probability: Probability | tuple[Probability, ...] = 0.35
    """That a group gets a packet in a block."""
    min_packet_bytes: Bytes | tuple[Bytes, ...] = 10_000.0
    max_packet_bytes: Bytes | tuple[Bytes, ...] = 30_000.0
    trace: str | Path | None = None
    """A table with the columns time_s, group and bytes, whose packets take the place of drawn ones."""
    deadline_blocks: Blocks | tuple[Blocks, ...] | None = None
    """How many blocks a packet has, counting that of its arrival. None is 5, or what fits in a preset's limit."""

    payload_bytes: Bytes | None = None
    """What each receiver of each group must have by the episode's end. The CUs then want rate."""
    miss_cost: float = Field(2.0, ge=0, le=1e6)
    """The score loses this times the share of the groups that have not delivered their payload."""

    @model_validator(mode="before")
    @classmethod
    def _name_traffic(cls, values: dict[str, Any]) -> dict[str, Any]:
        traffic = values.get("traffic", values.get("trace") is not None)
        return values | {"traffic": "bernoulli" if traffic else None} if isinstance(traffic, bool) else values

    @model_validator(mode="after")
    def _traffic_agrees(self) -> Self:
        if self.traffic and self.block_s < _SHORTEST_BLOCK_S:
            raise InputError(f"with traffic, block_s must be at least {_SHORTEST_BLOCK_S:g}")
        if self.traffic in _PRESETS:
            self.refuse_changed(["trace"], f"takes the place of the packets of traffic {self.traffic!r}")
            self.refuse_changed(_OF_BERNOULLI, "applies to traffic 'bernoulli' only")
        if self.trace is not None:
            self.refuse_changed(_OF_BERNOULLI, "has no effect on the packets of a trace")
        return self

    def _per_group(self, key: str, groups: int) -> np.ndarray:
        if isinstance(given := getattr(self, key), tuple) and len(given) != groups:
            raise InputError(f"{key} lists {len(given)} values for {groups} groups; give one, or one for each")
        return np.full(groups, given)

    @property
    def owes_rates(self) -> bool:
        """Whether the groups are owed a mean rate, even one of 0."""
        return self.min_mean_rate_bps is not None

    @property
    def long_term(self) -> bool:
        """Whether the links' mean rates over an episode are part of the task."""
        return self.owes_rates or self.objective == LONG_TERM_FAIRNESS

    def owed_bps(self, groups: int) -> np.ndarray:
        """[G]: the mean rate that each group is owed, or 0."""
        return self._per_group("min_mean_rate_bps", groups) if self.owes_rates else np.zeros(groups)

    def deadlines(self, groups: int) -> np.ndarray:
        """[G], in blocks."""
        if self.deadline_blocks is not None:
            return self._per_group("deadline_blocks", groups)
        if self.traffic == "bernoulli":
            return np.full(groups, _USUAL_DEADLINE_BLOCKS)
        limit_s = _PRESETS[self.traffic].limit_s
        if not 1 <= (blocks := math.floor(limit_s / self.block_s + 1e-9)) <= MAX_DEADLINE_BLOCKS:
            raise InputError(
                f"the {limit_s:g} s that a packet of traffic {self.traffic!r} has are {blocks} blocks, not 1 to "
                f"{MAX_DEADLINE_BLOCKS}; change block_s, or give deadline_blocks"
            )
        return np.full(groups, blocks)

    def arrivals(self, count: int, groups: int) -> Arrivals:
        """For `count` cells. Given instances bring their own number of groups."""
        if self.trace is not None:
            return Replayed(load_trace(self.trace, groups, self.block_s), count, self.episode_blocks)
        if self.traffic != "bernoulli":
            return _PRESETS[self.traffic](count, groups, self.block_s)
        probability, least, most = (self._per_group(key, groups) for key in _OF_BERNOULLI)
        if (least > most).any():
            g = (least > most).argmax()
            raise InputError(f"min_packet_bytes, {least[g]:g}, is above max_packet_bytes, {most[g]:g}; give both")
        return Bernoulli(probability, least, most)
