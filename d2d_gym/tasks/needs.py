"""What a policy or a learner may need of a task, and the one check of it."""

from collections.abc import Callable, Collection
from enum import Enum
from typing import Any

from ..errors import InputError
from .settings import TaskSettings


class Need(Enum):
    """Something that a task may offer. The value says so to a user whose task does not, with what to change."""

    QUEUES = "packets to schedule; set traffic, as D2DMulticastTraffic-v0 does"
    NO_QUEUES = "a task without traffic or payload_bytes, since it does not read what waits"
    FULL_BUFFERS = "full buffers, since it plans for one block alone; remove traffic, payload_bytes and demand"
    OWED_RATES = "rates that the groups are owed; set min_mean_rate_bps"
    RATES_SO_FAR = "the mean rates so far; set traffic or min_mean_rate_bps, or the objective long-term-fairness"
    PAYLOADS = "payloads to deliver; set payload_bytes, as D2DPlatoon-v0 does"
    SENSING = "groups that sense the channels for a payload; set payload_bytes, as D2DPlatoon-v0 does"
    CELLS = "several cells; set cells, as D2DMulticastMultiCell-v0 does"
    ONE_CELL = "one cell without neighbours"
    WHOLE_NETWORK = "every gain of several cells; set cells, as D2DMulticastMultiCell-v0 does"
    NO_GROUP_LIMIT = "channels that take any number of groups; remove max_groups_per_channel"
    MOBILITY = "gains that follow from the last block's; set mobility, as D2DMulticastDynamic-v0 does"
    EXACT_CSI = "exact CSI; set csi to full, and delay_blocks and estimation_error to 0"
    TRUE_GAINS = "one cell, whose true gains it is shown; among several, central-search sees every gain"
    GAINS_OF_A_CELL = "the gains of a whole cell, which an agent per group does not see"
    LOCAL_OBSERVATION = "an agent per group with local measurements and no traffic, as in D2DMulticastMultiAgent-v0"
    MESSAGES = "agents that may exchange messages; set agents, message_neighbours and message_rounds"
    AGENT_PER_GROUP = "an agent per group, as in D2DMulticastMultiAgent-v0"
    AGENT_PER_CELL = "an agent per cell, as in D2DMulticastMultiCellMultiAgent-v0"


_IS_MET: dict[Need, Callable[[TaskSettings], object]] = {
    Need.QUEUES: lambda task: task.traffic,
    Need.NO_QUEUES: lambda task: not (task.traffic or task.payload_bytes),
    Need.FULL_BUFFERS: lambda task: not (task.traffic or task.payload_bytes or task.demand),
    Need.OWED_RATES: lambda task: task.owes_rates,
    Need.RATES_SO_FAR: lambda task: task.traffic or task.long_term,
    Need.PAYLOADS: lambda task: task.payload_bytes,
    Need.SENSING: lambda task: task.payload_bytes,
    Need.CELLS: lambda task: task.cells,
    Need.ONE_CELL: lambda task: not task.cells,
    Need.WHOLE_NETWORK: lambda task: task.cells,
    Need.NO_GROUP_LIMIT: lambda task: (task.max_groups_per_channel or task.groups) >= task.groups,
    Need.MOBILITY: lambda task: task.mobility,
    Need.EXACT_CSI: lambda task: task.exact_csi,
    Need.TRUE_GAINS: lambda task: not task.cells,
    Need.GAINS_OF_A_CELL: lambda task: task.agents != "groups",
    Need.LOCAL_OBSERVATION: lambda task: (
        task.observation_mode == "local" and task.action_mode == "discrete" and _IS_MET[Need.NO_QUEUES](task)
    ),
    Need.MESSAGES: lambda task: task.message_rounds,
    Need.AGENT_PER_GROUP: lambda task: task.agents == "groups",
    Need.AGENT_PER_CELL: lambda task: task.agents == "cells",
}


def needs_of(policy: Any) -> Collection[Need]:
    """The needs that a policy declares. A user's may declare none, or use the name for something else."""
    declared = getattr(policy, "needs", ())
    return [need for need in declared if isinstance(need, Need)] if isinstance(declared, tuple) else ()


def unmet_need(needs: Collection[Need], settings: TaskSettings) -> Need | None:
    """The first of `needs` that the task does not offer, or None."""
    return next((need for need in needs if not _IS_MET[need](settings)), None)


def check_needs(name: str, needs: Collection[Need], settings: TaskSettings) -> None:
    """Refuse a task that lacks one of the needs of the policy or algorithm with this name."""
    if (need := unmet_need(needs, settings)) is not None:
        raise InputError(f"{name} needs {need.value}")
