"""What every task adds to the scenario's settings, and the facts that it states about itself."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, InstanceOf, model_validator

from ..errors import InputError
from ..problem.instance import MAX_BATCH_GAINS, Instance
from ..radio.drawing import simulator_of
from ..radio.replay import Replay
from ..radio.scenario import Count, Decibels, Scenario
from ..radio.source import Source

QOS_RATE, WEIGHTED_RATE, PACKETS_ON_TIME = "qos-rate", "the weighted rate", "packets on time"
"""Names of objectives, beside the other choices of the setting `objective`."""


class Measure(NamedTuple):
    """One of an evaluation's measures, as curves show it."""

    key: str
    scale: float
    tag: str
    label: str


class TaskSettings(Scenario):
    """A task's file has a subclass of this, which is all that evaluation, training and the commands ask."""

    task_name: ClassVar[str]
    """The key of its hyperparameters in agents/recipes.yaml."""
    score: ClassVar[Measure] = Measure("qos_rate_bps", 1e-6, "eval/qos_rate_mbps", "QoS rate (Mbit/s)")
    """What baselines are tuned for, and learning curves show."""
    also_logged: ClassVar[tuple[str, ...]] = ()
    """The other measures that TensorBoard gets."""
    default_drops: ClassVar[int] = 500
    curve_points: ClassVar[int] = 20
    """How often a run validates, unless it is told."""
    default_algorithm: ClassVar[str] = "masked-ppo"
    baselines: ClassVar[tuple[str, ...]] = (
        *("marginal-greedy", "ia-stim", "oa-stim", "bipartite"),
        *("greedy", "random", "cellular-only"),
    )
    """The reference policies beside a training run."""
    blocks_interact: ClassVar[bool] = False
    """Whether one block affects the next, so that whole episodes are scored."""
    has_queues: ClassVar[bool] = False
    has_neighbours: ClassVar[bool] = False
    joint_action: ClassVar[bool] = False
    """Whether one action is a whole allocation."""
    multi_agent: ClassVar[bool] = False
    agent_per_group: ClassVar[bool] = False
    for_a_box_action: ClassVar[Mapping[str, Any]] = {}
    """The settings that an algorithm of continuous actions needs."""
    for_a_flat_network: ClassVar[Mapping[str, Any]] = {}
    """And those under which a stock network can learn."""
    shaping: ClassVar[tuple[str, ...]] = ("action_mode", "observation_mode", "history")
    """The settings, beside the size, that a network's shape may depend on."""

    instances: str | Path | InstanceOf[Instance] | None = None
    """An instance file, or an Instance, to take the blocks from instead of drawing them."""
    objective: Literal["qos-rate", "energy-efficiency", "proportional-fairness"] = "qos-rate"
    reward_scale: Annotated[float, Field(gt=0)] | None = None
    """The objective is divided by this. None takes a value that brings it to about 1."""
    cu_penalty: float = Field(0.1, ge=0, le=1e6)
    group_penalty: float = Field(0.02, ge=0, le=1e6)
    circuit_power_dbm: Decibels = 20.0
    reward: Callable[..., Any] | None = None
    """`reward(instance, allocation, outcome)` returns B rewards, which replace ours."""
    threads: Count | None = None
    """The most threads that a large batch uses. None is one per core."""

    @model_validator(mode="after")
    def _rewards_agree(self) -> Self:
        if self.reward is not None:
            self.refuse_changed(("objective", "reward_scale", "cu_penalty", "group_penalty"), "is replaced by reward")
        if self.objective != "energy-efficiency":
            self.refuse_changed(["circuit_power_dbm"], "applies to the objective 'energy-efficiency' only")
        return self

    @classmethod
    def algorithm_for(cls, given: Mapping[str, Any]) -> str:
        """The default algorithm under a user's settings."""
        return cls.default_algorithm

    @classmethod
    def shaping_among(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in given.items() if key in cls.shaping}

    @property
    def fresh_gains(self) -> bool:
        """Whether a block's gains are independent of the last one's, given the drop."""
        return True

    @property
    def exact_gains(self) -> bool:
        """Whether policies see the gains that they are scored on. If not, baselines get fade margins."""
        return True

    @property
    def objective_name(self) -> str:
        """What the reward is for, in the words in which a policy states what it optimises."""
        if self.reward is not None:
            return "your reward"
        if self.has_queues:
            return PACKETS_ON_TIME
        return WEIGHTED_RATE if self.objective == QOS_RATE and self.weighted else self.objective

    def why_no_score(self, blocks: int) -> str | None:
        """Why episodes of so many blocks can have no score, with what to change; or None if they can."""
        return None

    @property
    def rewards_qos_rate(self) -> bool:
        return self.objective == "qos-rate" and self.reward is None

    @property
    def rewards_score(self) -> bool:
        return self.rewards_qos_rate

    @property
    def blocks_seen(self) -> int:
        """Of how many blocks a policy sees the gains."""
        return 1

    @property
    def gains_seen(self) -> int:
        return self.blocks_from.size.gains * self.blocks_seen

    @property
    def cells_per_drop(self) -> int:
        return 1

    @property
    def most_cells(self) -> int:
        """That the size limit allows in one batch."""
        return MAX_BATCH_GAINS // self.blocks_from.size.gains

    @property
    def blocks_from(self) -> Instance | Scenario:
        """The given instances, or else this scenario. Either has the size, the limits and the utility."""
        return self.instances if isinstance(self.instances, Instance) else self

    @property
    def weighted(self) -> bool:
        """Whether any link's weight differs from 1, so that the score is no plain rate."""
        return self.blocks_from.utility.weighted

    def check_for_users(self) -> None:
        """Refuse what has no effect in this task. Settings that are carried over from another task are spared this."""
        if self.path_loss not in ("uma", "umi") and self.carrier_ghz != 2:
            raise InputError(
                "carrier_ghz has no effect here: it applies to path_loss 'uma' and 'umi', and the dynamic task"
            )

    def source(self, count: int) -> Source:
        """Where the blocks of `count` cells come from."""
        if isinstance(self.instances, Instance):
            return Replay(self.instances, count)
        return simulator_of(self, count, self.threads)

    def task(self, count: int) -> Any:
        """The Task that these settings are for, with `count` cells."""
        raise NotImplementedError
