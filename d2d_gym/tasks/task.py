"""What all tasks share: a batch of B cells, stepped together, with no knowledge of any environment API."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..control.observations import FullObservations
from ..control.rewards import Reward
from ..demand.timeline import Timeline
from ..problem.allocation import Allocation, Allocator
from ..problem.outcome import Outcome, score_trusted
from ..radio.source import Source
from .settings import TaskSettings

Info = dict[str, np.ndarray]

MIN_SINR = 1e-20
"""`info` gives a silent link's SINR as -200 dB."""


class Played(NamedTuple):
    allocation: Allocation
    outcome: Outcome
    reward: np.ndarray
    """That of the joint task. In a network, all three have a row per cell."""


class Task(ABC):
    """Observations, actions, rewards and the values of `info` all have a leading axis of B."""

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    steps_per_block = 1
    reward_kind = Reward

    def __init__(self, settings: TaskSettings, source: Source) -> None:
        self.settings, self.source = settings, source
        self.size, self.count = source.actual.size, source.count
        self.rows = np.arange(self.count)
        self.reward = self.reward_kind(settings, self.size, source.actual.limits.bandwidth_hz)
        self.blocks = np.zeros(self.count, np.int64)
        """How many blocks of its episode each cell has finished."""
        self.last: Played | None = None
        """What the latest step played, and how it did."""
        self.rates_from_truth = False
        """Whether links choose their rates from the true gains, as those of a clairvoyant policy do."""

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.source.reset(rows, seeds, options)
        self.blocks[rows] = 0
        self.last = None

    @property
    def truncated(self) -> np.ndarray:
        return self.blocks >= self.settings.episode_blocks

    @property
    def agents(self) -> list[str]:
        """The names of the agents of a multi-agent task. Its observations, actions and rewards have an axis of them."""
        return [f"group_{g}" for g in range(self.size.groups if self.settings.agent_per_group else 0)]

    def is_per_agent(self, key: str, value: Any) -> bool:
        """Whether this entry of one cell's `info` has a part for each agent."""
        return key.startswith("group_")

    @cached_property
    def _whole(self) -> FullObservations:
        return FullObservations(self.source.actual, threads=1)

    def whole_observation(self) -> np.ndarray:
        """The full observation of the true gains, for a critic that sees everything."""
        return self._whole.encode(self.source.actual)

    def problem_for(self, allocate: Any) -> Any:
        """A copy of what a policy of whole allocations is given."""
        return self.source.known.copy()

    @abstractmethod
    def observe(self) -> Any:
        """New arrays, which the caller may keep or change."""

    def observation_info(self) -> Info:
        """The part of `info` that goes with the observation, and so with a reset too."""
        return {}

    @abstractmethod
    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        """The rewards, and the part of `info` that tells what the actions did."""

    @abstractmethod
    def play(self, allocation: Allocation) -> None:
        """Finish the block with the actions that come nearest to a whole allocation."""

    @abstractmethod
    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        """The actions that follow `allocate` now. `memory` is the policy's own, and is kept from call to call."""

    def episode_measures(self) -> Info:
        """Those that are no mean over blocks, for each cell's episode so far. NaN stands for none."""
        return {}

    def delay_counts(self) -> np.ndarray:
        """How many packets of all those episodes took 1 block, 2 blocks and so on."""
        return np.zeros(0, np.int64)

    def timeline(self, row: int) -> Timeline | None:
        """What the picture shows of earlier blocks, if anything."""
        return None

    def _judge(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        expected_sinr = None if self.rates_from_truth else self.source.expected_sinr(allocation)
        outside_w = self.source.outside_w(allocation)
        outcome = score_trusted(self.source.actual, allocation, self.settings.threads, expected_sinr, outside_w)
        reward, terms = self.reward(self.source.actual, allocation, outcome)
        self.last = Played(allocation, outcome, reward)
        return reward, _report(outcome) | terms

    def _next_block(self, rows: np.ndarray, played: Allocation) -> None:
        self.blocks[rows] += 1
        self.source.advance(rows, played)


def _report(outcome: Outcome) -> Info:
    channels = outcome.channels
    cus, groups = (slice(None), slice(channels)), (slice(None), slice(channels, None))
    rate_bps, violation, violations = outcome.rate_bps, outcome.violation, outcome.violations
    sinr_db = 10 * np.log10(np.maximum(outcome.sinr, MIN_SINR))
    return {
        "qos_rate_bps": outcome.qos_rate_bps,
        "sum_rate_bps": outcome.sum_rate_bps,
        "violations": violations,
        "cost": violations.astype(np.float64),
        "cu_sinr_db": sinr_db[cus],
        "cu_rate_bps": rate_bps[cus],
        "cu_violation": violation[cus],
        "cu_unservable": outcome.unservable,
        "group_sinr_db": sinr_db[groups],
        "group_rate_bps": rate_bps[groups],
        "group_violation": violation[groups],
        "group_served": outcome.served[groups],
    }


def single_info(info: Info) -> dict[str, Any]:
    """The `info` of a batch of one."""
    return {key: value[0] if value.ndim > 1 or key == "cost" else value.item() for key, value in info.items()}


def info_per_cell(info: Info, count: int) -> list[dict[str, Any]]:
    """Scalars are Python's own numbers. `cost` is NumPy's subclass of float, whose `dtype` TorchRL reads."""
    columns = [value if value.ndim > 1 or key == "cost" else value.tolist() for key, value in info.items()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)] or [{} for _ in range(count)]


def by_agent(task: Task, actions: Any) -> np.ndarray:
    """A multi-agent task's actions, from one row per agent of each drop."""
    return np.reshape(actions, (task.count, len(task.agents), *(task.action_space.shape or ())))


def as_batch(action: Any) -> Any:
    return {key: [value] for key, value in action.items()} if isinstance(action, Mapping) else [action]


def take(batch: Any, rows: int | np.ndarray) -> Any:
    """Some rows of a batch that is an array or a dict of arrays."""
    return {key: value[rows] for key, value in batch.items()} if isinstance(batch, dict) else batch[rows]
