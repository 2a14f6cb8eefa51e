"""The one task: a batch of B drops that are stepped together, with no knowledge of any environment API."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..control.agents import OneController, Regrouping
from ..control.costs import Costs
from ..control.neighbourhoods import neighbourhoods
from ..control.neighbours import strongest_neighbours
from ..control.observations import FullObservations
from ..control.part import control_for
from ..control.rewards import Reward
from ..control.shown_network import NetworkObservations
from ..demand.delivery import Delivery
from ..demand.long_term import LongTerm
from ..demand.packets import Packets
from ..demand.part import DemandPart, FullBuffers, Info, Played
from ..demand.users import UsersDemand
from ..errors import InputError
from ..problem.allocation import Allocation, backoff_between, checked
from ..problem.instance import MAX_BATCH_SIZE, check_batch_size
from ..problem.outcome import Outcome, score, score_trusted
from ..problem.receivers import receiver_sinr
from ..radio.source import Source
from .needs import Need
from .settings import TaskSettings

MIN_SINR = 1e-20
"""The least SINR in `info`, which is -200 dB and stands for a silent link."""
_ROUNDING_DB = 1e-4
"""A back-off that covers the rounding of gains and actions to float32."""


def _demand_for(settings: TaskSettings, source: Source) -> DemandPart:
    if settings.demand is not None:
        return UsersDemand(settings.demand, source)
    if settings.payload_bytes:
        return Delivery(settings, source)
    if settings.long_term:
        return LongTerm(settings, source)
    return Packets(settings, source) if settings.traffic else FullBuffers(settings, source)


class Task:
    """A source of blocks (the layout, the channel and the CSI), a demand, and a control.

    Observations, actions, rewards and the values of `info` have a leading axis of B. Where there are agents, the first
    three have a second axis for them, and the spaces are one agent's.
    """

    def __init__(self, settings: TaskSettings, count: int) -> None:
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"num_envs must be a whole number from 1, not {count!r}")
        if count > MAX_BATCH_SIZE and settings.most_drops > MAX_BATCH_SIZE:  # else the limit on gains is the tighter
            check_batch_size(count, "environments")
        self.settings = settings
        self.count = count
        self.source = source = settings.source(count)
        self.rows = np.arange(count)
        self.demand = _demand_for(settings, source)
        self.reward = Reward(settings, self.demand)
        self._costs = Costs(settings, source.actual.size)
        backoff_db = settings.cqi_backoff_db if settings.chooses_backoffs else None
        self.control = control_for(settings, source, settings.knows_interference, self._example, backoff_db)
        self.agents = OneController(self.control)
        if settings.agents or settings.cells:
            self.agents = Regrouping(settings, source, self.control, self.reward, settings.cqi_backoff_db)
        if settings.message_neighbours > (others := max(len(self.agents.names) - 1, 0)):
            raise InputError(f"message_neighbours can be {others} at most, since an agent has {others} others")
        self.observation_space = self.agents.observation_space
        self.action_space = self.agents.action_space
        self.has_action_masks = settings.sequential and settings.action_mode == "discrete"
        self.blocks = np.zeros(count, np.int64)
        """How many blocks of its episode each drop has finished."""
        self.last: Played | None = None
        self.last_info: Info = {}
        """What the latest step told of each cell."""
        self.knows_truth = False
        """Whether links pick their rates from the true gains, as those of a policy that is shown them do."""
        self._commits_rates = settings.commits_rates
        self._falls_due = settings.falls_due
        self.judges_turns_as_known = settings.sequential and not settings.exact_csi
        """Whether the steps before a block's last are judged on the shown gains, which hides the true ones."""

    def _example(self) -> Source:
        """A source with one real drop, which a user's function needs to be shown."""
        source = self.settings.source(1)
        demand, rows = _demand_for(self.settings, source), np.arange(1)
        source.reset(rows, [0])
        demand.reset(rows, source)
        return source

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.source.reset(rows, seeds, options)
        self.demand.reset(rows, self.source)
        self.control.begin(self.source.cells_of(rows), self.source, self._reward_at_first, None)
        self.blocks[rows] = 0
        self.last = None

    def observe(self) -> Any:
        """The observations, in new arrays that the caller may keep or change."""
        return self.agents.observations(self.control.observe(self.source))

    def observation_info(self) -> Info:
        """The part of `info` that goes with the observation, and so with a reset too."""
        return self.agents.info(self.control.info())

    def action_masks(self) -> np.ndarray:
        return self.observation_info()["action_mask"]

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        """The rewards, and the part of `info` that tells what the actions did."""
        return self._play(self.control.allocation(self.agents.per_cell(actions), self.source))

    def _play(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        source = self.source
        allocation = self.demand.admitted(allocation)
        outcome = self._score(allocation)
        reward, terms = self.reward(source.actual, allocation, outcome)
        thresholds = None if source.network is None else np.array(source.network.limits.cu_min_sinr)
        per_receiver = (
            self.demand.receiver_sinr(source, allocation, outcome) if self.settings.reports_receivers else None
        )
        self.last = played = Played(allocation, outcome, reward, thresholds, per_receiver)
        told = _report(played) | terms
        if self.judges_turns_as_known:
            reward, told = self._as_known_until_the_last_turn(played, told)
        costs = self._costs(source.actual, allocation, outcome, self.control.ends_block)
        paid, finished, turn = self.control.settle(reward, self.rows)
        rewards = self.agents.rewards(paid, played, source, self.reward_of)
        cells = source.cells_of(finished)
        left = self.demand.advance(cells, played, source)
        if len(finished):
            self.blocks[slice(None) if finished is self.rows else finished] += 1
            source.advance(finished, allocation)
            self.demand.begin(source)
            self.control.begin(cells, source, self._reward_at_first, allocation)
        self.last_info = {**told, **costs, **left, **turn}
        return rewards, self.agents.info(self.last_info)

    def _expected_sinr(self, allocation: Allocation) -> np.ndarray | None:
        """[B*N, C+G]: the SINRs for which the links pick their rates, or None for their true ones."""
        if not self._commits_rates or self.knows_truth:
            return None
        backoff_db = self.settings.cqi_backoff_db if allocation.backoff_db is None else allocation.backoff_db
        return score_trusted(self.source.known, allocation, self.source.threads).sinr / 10.0 ** (backoff_db / 10.0)

    def _score(self, allocation: Allocation) -> Outcome:
        return self.source.score(allocation, self._expected_sinr(allocation))

    def reward_of(self, allocation: Allocation) -> np.ndarray:
        """Each cell's reward for an allocation of the present block, which is not played."""
        return self.reward(self.source.actual, allocation, self._score(allocation))[0]

    def _as_known(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        """The rewards and `info` that an allocation would have if the shown gains were the true ones."""
        known = self.source.known
        outcome = score_trusted(known, allocation, self.source.threads, self._expected_sinr(allocation))
        reward, terms = self.reward(known, allocation, outcome)
        per_receiver = receiver_sinr(known, allocation) if self.settings.reports_receivers else None
        return reward, _report(Played(allocation, outcome, reward, None, per_receiver)) | terms

    def _reward_at_first(self, allocation: Allocation) -> np.ndarray:
        """`reward_of`, as it counts before a block's first step. If earlier blocks can change it, it counts as 0."""
        if self.demand.idle_value_has_memory:
            return np.zeros(len(allocation))
        return self._as_known(allocation)[0] if self.judges_turns_as_known else self.reward_of(allocation)

    def _as_known_until_the_last_turn(self, played: Played, told: Info) -> tuple[np.ndarray, Info]:
        """The true rewards and `info` in the cells whose block has ended, and `_as_known` in the others."""
        reward, expected = self._as_known(played.allocation)
        ended = self.control.ends_block
        for key, values in expected.items():
            values[ended] = told[key][ended]
        return np.where(ended, played.reward, reward), expected

    @property
    def truncated(self) -> np.ndarray:
        return self.blocks >= self.settings.episode_blocks

    @property
    def terminated(self) -> np.ndarray:
        """The drops whose payloads or mean rates have fallen due. No learner may bootstrap past that."""
        return self.truncated if self._falls_due else np.zeros(self.count, bool)

    def problem_for(self, needs: Collection[Need]) -> Any:
        """A copy of what a policy of whole allocations with these needs is shown."""
        source = self.source
        if Need.MESSAGES in needs:
            return neighbourhoods(source, self.settings)
        if Need.SENSING in needs and self.control.sensing is not None:
            return self.control.sensing.sensed(source)
        if Need.WHOLE_NETWORK in needs and source.known_network is not None:
            return source.known_network.copy()
        if Need.TRUE_GAINS in needs:
            return replace(source.actual, utility=source.known.utility).copy()
        return source.known.copy()

    def adopted(self, allocation: Allocation, needs: Collection[Need]) -> Allocation:
        """The checked allocation of a policy with these needs, with back-offs from the SINRs that each cell is shown.

        One that is shown a whole network, or the true gains, counts its own from the SINRs that those give.
        """
        source = self.source
        allocation = checked(allocation, source.known)
        if not self.settings.chooses_backoffs or not {Need.WHOLE_NETWORK, Need.TRUE_GAINS} & {*needs}:
            return allocation
        own_db = self.settings.cqi_backoff_db if allocation.backoff_db is None else allocation.backoff_db
        own_sinr = score(self.problem_for(needs), allocation).sinr
        between_db = backoff_between(score_trusted(source.known, allocation).sinr, own_sinr)
        return replace(allocation, backoff_db=own_db + between_db + _ROUNDING_DB)

    def play(self, allocation: Allocation) -> None:
        """Finish the block with a whole allocation, or with the actions that come nearest to it."""
        if self.control.takes_any_allocation:
            self._play(allocation)
            return
        memory: dict[str, Any] = {}
        for _ in range(self.control.steps_per_block):
            actions = self.control.actions_for(lambda: allocation, self.source, memory)
            self._play(self.control.allocation(actions, self.source))

    def act(self, allocate: Callable[[Any], Allocation], needs: Collection[Need], memory: dict[str, Any]) -> Any:
        """The actions that follow a policy now. `memory` is the policy's own, and is kept from call to call."""

        def decide() -> Allocation:
            return self.adopted(allocate(self.problem_for(needs)), needs)

        return self.agents.actions(self.control.actions_for(decide, self.source, memory))

    @cached_property
    def _whole(self) -> FullObservations | NetworkObservations:
        source = self.source
        return FullObservations(source.actual, 1) if source.network is None else NetworkObservations(source, True)

    def state(self) -> np.ndarray:
        """[B, S]: the agents' observations, and then the full observation of the true gains, for a central critic."""
        whole = self._whole
        truth = whole.encode(self.source.actual) if isinstance(whole, FullObservations) else whole.of(self.source)
        return np.hstack([self.observe().reshape(self.count, -1), truth])

    def neighbours(self) -> np.ndarray:
        """[B, A, K]: the agents that each one may hear, the most strongly coupled first."""
        return strongest_neighbours(self.source, self.settings.agents, self.settings.message_neighbours)


def _in_db(sinr: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(sinr, MIN_SINR))


def _report(played: Played) -> Info:
    outcome = played.outcome
    channels = outcome.channels
    cus, groups = (slice(None), slice(channels)), (slice(None), slice(channels, None))
    rate_bps, violation = outcome.rate_bps, outcome.violation
    sinr_db = _in_db(outcome.sinr)
    return {
        "qos_rate_bps": outcome.qos_rate_bps,
        "sum_rate_bps": outcome.sum_rate_bps,
        "violations": outcome.violations,
        "cost": outcome.violations.astype(np.float64),
        "cu_sinr_db": sinr_db[cus],
        "cu_rate_bps": rate_bps[cus],
        "cu_violation": violation[cus],
        "cu_unservable": outcome.unservable,
        "group_sinr_db": sinr_db[groups],
        "group_rate_bps": rate_bps[groups],
        "group_violation": violation[groups],
        "group_served": outcome.served[groups],
    } | ({} if played.receiver_sinr is None else {"group_receiver_sinr_db": _in_db(played.receiver_sinr)})
