"""The joint task with a queue at each group. The reward is the packets that are completed in time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ..control.demand_mode import DemandActions, DemandObservations
from ..control.rewards import Reward
from ..demand.sending import queues_of
from ..demand.tally import MEASURES, info_of, measures_of
from ..demand.timeline import History, Timeline
from ..demand.traffic import TrafficScenario
from ..demand.transmitters import MAX_PLACES, Flow, Transmitters, completed, of_waiting, places_per_cell
from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.outcome import Outcome
from ..radio.dynamics import DynamicSimulator
from ..radio.source import Source
from .joint import JointSettings, JointTask, Observing
from .settings import Measure
from .task import Info, Task

TEXTBOOK_SCHEDULERS = ("max-weight", "edf", "m-lwdf", "proportional-fair")
_MARGINS = ("solver_cu_margin_db", "solver_group_margin_db")
_FLOW_KEYS = [f"group_{field}" for field in Flow._fields]


class TrafficSettings(TrafficScenario, JointSettings):
    task_name = "traffic"
    score = Measure("on_time_share", 1.0, "eval/on_time_share", "Share on time")
    also_logged = (*MEASURES, "cu_rate_bps", "cu_violations")
    default_algorithm = "lookahead"
    default_drops = 100
    curve_points = 8
    baselines = ("demand-aware", *TEXTBOOK_SCHEDULERS, "ia-stim")
    blocks_interact = True
    has_queues = True
    for_a_flat_network = {"action_mode": "demand", "observation_mode": "demand"}  # noqa: RUF012
    shaping = (*JointSettings.shaping, "mobility", "traffic", "trace", "deadline_blocks", "block_s")

    action_mode: Literal["continuous", "discrete", "hybrid", "demand"] = "continuous"  # type: ignore[assignment]
    observation_mode: Literal["full", "dict", "compact", "graph", "demand"] | Observing = "full"  # type: ignore[assignment]
    solver_cu_margin_db: float = Field(0.0, ge=0, le=100)
    solver_group_margin_db: float = Field(0.0, ge=0, le=100)
    """The demand mode's solver aims this far above each SINR that a link needs."""

    @property
    def fresh_gains(self) -> bool:
        return not self.mobility

    @property
    def exact_gains(self) -> bool:
        return not (self.delay_blocks or self.estimation_error)

    @property
    def rewards_qos_rate(self) -> bool:
        return False

    @property
    def rewards_score(self) -> bool:
        return self.reward is None and not np.any(np.asarray(self.blocks_from.utility.group_weight) != 1)

    def why_no_score(self, blocks: int) -> str | None:
        if blocks >= (deadline := self.deadlines(self.blocks_from.size.groups).min()):
            return None
        return (
            f"no packet falls due within {blocks} blocks, since the shortest deadline is {deadline}; "
            f"raise episode_blocks, and any --blocks, to several times {deadline}"
        )

    @property
    def blocks_seen(self) -> int:
        return self.history

    @property
    def most_cells(self) -> int:
        groups = self.blocks_from.size.groups
        places = places_per_cell(self.arrivals(1, groups), self.deadlines(groups))
        return min(super().most_cells // self.blocks_stored, MAX_PLACES // places)

    def check_for_users(self) -> None:
        self.refuse_changed(["objective"], "does not apply where the reward is packets")
        if self.action_mode != "demand":
            self.refuse_changed(_MARGINS, "applies to action_mode 'demand' only")
        if self.instances is None:
            self.arrivals(1, self.groups), self.deadlines(self.groups)
        if not self.mobility:
            super().check_for_users()
        elif self.instances is not None:
            raise InputError("mobility needs positions and amplitudes, which instances lack; remove one of the two")

    def source(self, count: int) -> Source:
        return DynamicSimulator(self, count, self.threads) if self.mobility else super().source(count)

    def task(self, count: int) -> Task:
        return TrafficTask(self, count)


class PacketReward(Reward):
    def _typical(self, channels: int, groups: int, bandwidth_hz: float) -> float:
        return 1.0

    def _objective(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return self.earned(instance, outcome).sum(axis=1)

    def earned(self, instance: Instance, outcome: Outcome) -> np.ndarray:
        """[B, G]: each group's packets, times its weight."""
        queues = queues_of(instance)
        return completed(queues.in_order, group_rates_bps(outcome), queues.block_s) * instance.utility.group_weight


def group_rates_bps(outcome: Outcome) -> np.ndarray:
    return outcome.served_rate_bps[:, outcome.channels :]


class TrafficTask(JointTask):
    settings: TrafficSettings
    reward: PacketReward
    reward_kind = PacketReward

    def __init__(self, settings: TrafficSettings, count: int) -> None:
        source = settings.source(count)
        if source.actual.limits.rate_per_receiver:
            raise InputError("the instances have rate_per_receiver, which has no meaning for packets; set it to false")
        groups = source.actual.size.groups
        arrivals, deadlines = settings.arrivals(count, groups), settings.deadlines(groups)
        self.transmitters = Transmitters(count, arrivals, deadlines, settings.block_s)
        self.queues, self.history = self.transmitters.queues, History(count, groups, settings.episode_blocks)
        source.actual, source.known = (replace(each, queues=self.queues) for each in (source.actual, source.known))
        shown = source
        if callable(settings.observation_mode):  # a user's function must be shown real gains
            trial = TrafficTask(settings.model_copy(update={"observation_mode": "full"}), 1)
            trial.reset(trial.rows, [0])
            shown = trial.source
        super().__init__(settings, source, shown.known)

    def _action_mode(self, mode: str) -> Any:
        if mode != "demand":
            return super()._action_mode(mode)
        margins_db = self.settings.solver_cu_margin_db, self.settings.solver_group_margin_db
        return DemandActions(self.size.groups, margins_db, self.settings.threads)

    def _observation_mode(self, mode: str | Observing, example: Instance) -> Any:
        if mode == "demand":
            return DemandObservations(example, self.settings.threads)
        return super()._observation_mode(mode, example)

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().reset(rows, seeds, options)
        self.source.seed_beside(rows, self.transmitters.streams)
        self.transmitters.begin(rows)

    def _finish(self, allocation: Allocation) -> tuple[np.ndarray, Info]:
        groups = of_waiting(self.queues.in_order, allocation.channel, allocation.group_power_w)
        played = Allocation(*groups, allocation.cu_power_w)
        reward, info = self._judge(played)
        assert self.last is not None
        flow = self.transmitters.send(group_rates_bps(self.last.outcome), played.group_power_w)
        self.history.add(self.blocks, flow)
        self._next_block(self.rows, played)
        self.transmitters.receive(self.rows)
        info |= zip(_FLOW_KEYS, flow, strict=True)
        return reward, info | info_of(self.transmitters.tally, self.queues)

    def episode_measures(self) -> Info:
        return measures_of(self.transmitters.tally, self.queues)

    def delay_counts(self) -> np.ndarray:
        return self.transmitters.tally.delays.sum(axis=0)

    def timeline(self, row: int) -> Timeline:
        return self.history.timeline(row, self.transmitters.tally, self.queues.block_s)
