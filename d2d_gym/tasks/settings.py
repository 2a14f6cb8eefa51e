"""All settings of the task, which are those of its parts, and the facts that follow from them."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from ..control.settings import ControlSettings
from ..demand.settings import BLOCK_OBJECTIVES, COST_OF_OWED_RATES, LONG_TERM_FAIRNESS, DemandSettings
from ..demand.transmitters import MAX_PLACES, places_per_cell
from ..problem.instance import MAX_BATCH_GAINS, Instance
from ..radio.replay import Replay
from ..radio.scenario import Count, Scenario
from ..radio.settings import RadioSettings
from ..radio.simulator import Simulator
from ..radio.source import Source
from .combinations import check_combination, check_pairs

QOS_RATE, WEIGHTED_RATE, PACKETS_ON_TIME = "qos-rate", "the weighted rate", "packets on time"
PAYLOADS_DELIVERED = "the V2I rate with payloads delivered"
"""Names of objectives, beside the other choices of the setting `objective`."""
LIMITS = {"max_outage": ("cu_outage", "group_outage"), "max_cu_violations": ("cu_violations",)}
"""The settings that tuning keeps and reports check, each with the measures that it limits."""


class Measure(NamedTuple):
    """One of an evaluation's measures, as curves show it."""

    key: str
    scale: float
    tag: str
    label: str


RATE = Measure("qos_rate_bps", 1e-6, "eval/qos_rate_mbps", "QoS rate (Mbit/s)")
ON_TIME = Measure("on_time_share", 1.0, "eval/on_time_share", "Share on time")
SCORE = Measure("score", 1.0, "eval/score", "Score")
GEOMETRIC_MEAN = Measure("geometric_mean_rate_bps", 1e-6, "eval/geometric_mean_rate_mbps", "Geometric mean (Mbit/s)")
REWARD = Measure("reward", 1.0, "eval/reward_per_block", "Reward per block")


class TaskSettings(ControlSettings, DemandSettings, RadioSettings):
    instances: str | Path | InstanceOf[Instance] | None = None
    """An instance file, or an Instance, to take the blocks from instead of drawing them."""
    max_outage: Annotated[float, Field(gt=0, le=1)] | None = None
    """The largest share of the CUs, and of the groups that are on, that may miss their thresholds in an evaluation."""
    max_cu_violations: Annotated[float, Field(ge=0)] | None = None
    """The most CU violations per cell and block that an evaluation may show."""
    threads: Count | None = None
    """The most threads that a large batch uses. None is one per core."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_demand(cls, values: dict[str, Any]) -> dict[str, Any]:
        penalties = {} if values.get("reward") else {"cu_penalty": 0, "group_penalty": 0}
        if values.get("payload_bytes"):
            return {"episode_blocks": 100, "block_s": 0.001} | penalties | values
        if values.get("objective") == LONG_TERM_FAIRNESS:
            return {"episode_blocks": 60} | penalties | values
        if values.get("min_mean_rate_bps") is not None:
            return {"episode_blocks": 60} | values
        if values.get("traffic") or values.get("trace"):
            return {"episode_blocks": 50} | values
        return {"episode_blocks": 20} | values if values.get("mobility") else values

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        check_combination(self)
        if self.reward is not None:
            self.refuse_changed(("reward_scale", "cu_penalty", "group_penalty"), "is replaced by reward")
        if self.traffic and self.instances is None:
            self.arrivals(1, self.groups)
            self.deadlines(self.groups)
        if self.instances is None:
            self.owed_bps(self.groups)
        return self

    def model_post_init(self, context: Any) -> None:
        """Refuse two choices that exclude each other before the details of either are checked."""
        check_pairs(self)

    def with_controller(self, **modes: Any) -> Self:
        """The same drops and demand under one controller, in the default modes of a joint action or in `modes`."""
        plain = {
            "agents": None,
            "sequential": False,
            "reward_mode": "shared",
            "message_neighbours": 0,
            "message_rounds": 0,
        }
        return self.model_copy(update=plain | {"action_mode": "continuous", "observation_mode": "full"} | modes)

    def source(self, count: int) -> Source:
        """Where the blocks of `count` drops come from."""
        if isinstance(self.instances, Instance):
            return Replay(self.instances, count, self.threads)
        return Simulator(self, count, self.threads)

    @property
    def blocks_from(self) -> Instance | Scenario:
        """The given instances, or else this scenario. Either has the size, the limits and the utility."""
        return self.instances if isinstance(self.instances, Instance) else self

    @property
    def gains_per_drop(self) -> int:
        return self.cells_per_drop**2 * self.blocks_from.size.gains

    @property
    def most_drops(self) -> int:
        """The most drops that the size limits allow in one batch."""
        most = MAX_BATCH_GAINS // self.gains_per_drop // self.blocks_stored
        if not self.traffic:
            return most
        groups = self.blocks_from.size.groups
        places = self.cells_per_drop * places_per_cell(self.arrivals(1, groups), self.deadlines(groups))
        return min(most, MAX_PLACES // places)

    @property
    def partial_csi(self) -> bool:
        """Whether some gains are shown as their means, by the setting `csi` or by the mask of given instances."""
        return self.instances.csi_mask is not None if isinstance(self.instances, Instance) else self.csi != "full"

    @property
    def chooses_backoffs(self) -> bool:
        """Whether actions and policies choose how far below the shown SINRs the links' rates are picked."""
        return self.rate_adaptation == "committed"

    @property
    def commits_rates(self) -> bool:
        """Whether rates are picked from the shown gains. With mobility or partial CSI, CQI steps always are."""
        has_steps = self.blocks_from.utility.rate_model == "cqi"
        return self.chooses_backoffs or (has_steps and bool(self.mobility or self.partial_csi))

    @property
    def knows_interference(self) -> bool:
        """Whether a cell's policy knows all that its links will hear. If not, the baselines get margins."""
        return self.exact_csi and self.cells_per_drop == 1

    @property
    def blocks_interact(self) -> bool:
        """Whether one block affects the next, so that whole episodes are scored."""
        return bool(self.cells or self.mobility or self.traffic or self.falls_due or self.demand or self.agents)

    @property
    def falls_due(self) -> bool:
        """Whether the episode's end is part of the task, as a deadline for payloads or for mean rates."""
        return bool(self.payload_bytes or self.long_term)

    @property
    def reports_receivers(self) -> bool:
        """Whether `info` and the results per link give each receiver's SINR."""
        return bool(self.receiver_sinr or self.payload_bytes)

    @property
    def reports_outage(self) -> bool:
        """Whether tables have a column for outage, as they do where fading is not known or outage is limited."""
        return not self.exact_csi or self.max_outage is not None

    @property
    def score_limits(self) -> dict[str, float]:
        """Those of the `LIMITS` that are set."""
        return {name: limit for name in LIMITS if (limit := getattr(self, name)) is not None}

    @property
    def reported_costs(self) -> list[str]:
        """The keys of the costs that reports have. Those of violations are there as counts already."""
        owed = [COST_OF_OWED_RATES] if self.owes_rates else []
        return [*owed, *(f"cost_{name}" for name in self.costs or ())]

    @property
    def default_drops(self) -> int:
        """How many drops an evaluation takes, unless it is told."""
        return 50 if self.cells else 100 if self.traffic or self.long_term else 500

    @property
    def score(self) -> Measure:
        """What a report ranks by."""
        if self.objective == LONG_TERM_FAIRNESS:
            return GEOMETRIC_MEAN
        return REWARD if self.demand else SCORE if self.payload_bytes else ON_TIME if self.traffic else RATE

    @property
    def aim(self) -> Measure:
        """What the baselines are tuned for, and a share is of: the score, or the reward of another block objective."""
        return REWARD if self.objective in BLOCK_OBJECTIVES else self.score

    @property
    def weighted(self) -> bool:
        """Whether any link's weight differs from 1, so that the QoS rate is no plain rate."""
        return self.blocks_from.utility.weighted

    @property
    def objective_name(self) -> str:
        """What the reward is for, in the words in which a policy states what it optimises."""
        if self.reward or self.demand:
            return "your reward" if self.reward else "your demand"
        if self.traffic or self.payload_bytes:
            return PACKETS_ON_TIME if self.traffic else PAYLOADS_DELIVERED
        return WEIGHTED_RATE if self.objective == QOS_RATE and self.weighted else self.objective

    @property
    def rewards_score(self) -> bool:
        """Whether the reward, apart from its penalties, is for the score."""
        if self.objective_name == PACKETS_ON_TIME:
            return not np.any(np.asarray(self.blocks_from.utility.group_weight) != 1)
        if self.objective_name == LONG_TERM_FAIRNESS:
            return not self.weighted
        return bool(self.demand) or self.objective_name in (QOS_RATE, WEIGHTED_RATE, PAYLOADS_DELIVERED)

    def why_no_score(self, blocks: int) -> str | None:
        """Why episodes of so many blocks can have no score, with what to change; or None if they can."""
        if not self.traffic or blocks >= (deadline := self.deadlines(self.blocks_from.size.groups).min()):
            return None
        return (
            f"no packet falls due within {blocks} blocks, since the shortest deadline is {deadline}; "
            f"raise episode_blocks, and any --blocks, to several times {deadline}"
        )
