"""What a table of the leaderboard consists of."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

THREE_SEEDS, FIVE_SEEDS = range(3), range(5)
DEFAULT, SMALL, LARGE = "D2DMulticast-v0", "D2DMulticastSmall-v0", "D2DMulticastLarge-v0"
SEQUENTIAL, DYNAMIC, MULTI_AGENT = "D2DMulticastSequential-v0", "D2DMulticastDynamic-v0", "D2DMulticastMultiAgent-v0"
TRAFFIC, TRAFFIC_AGENTS = "D2DMulticastTraffic-v0", "D2DMulticastTrafficMultiAgent-v0"
MULTI_CELL = "D2DMulticastMultiCell-v0"
MUNICH, JAKES, COMMITTED = "Munich", "Jakes", "Dynamic, committed rates"


class Baseline(NamedTuple):
    """A reference policy or a shipped agent."""

    label: str
    policy: str
    ablation: bool = False
    """Whether it is another entry with one part changed or removed."""


class Agent(NamedTuple):
    """Trained once per seed with `d2d-gym train --algo algo`, on the id and settings of the table `trained_on`."""

    label: str
    algo: str
    trained_on: str
    untrained: bool = False
    polish: str | None = None
    ablation: bool = False
    seeds: Sequence[int] = THREE_SEEDS
    hyperparams: Mapping[str, Any] = {}
    """Those that differ from the algorithm's recipe."""


class Board(NamedTuple):
    drops: int
    reference: tuple[str, str]
    """The table and label of the entry that shares are taken of."""
    entries: Sequence[Baseline | Agent]
    note: str
    env_id: str | None = None
    """With `settings`, for a table that is not named after its id."""
    settings: Mapping[str, Any] = {}


def named(*policies: str) -> list[Baseline]:
    return [Baseline(policy, policy) for policy in policies]


def with_untrained(algo: str, env_id: str, label: str = "", **fields: Any) -> list[Agent]:
    agent = Agent(label or algo, algo, env_id, **fields)
    return [agent, agent._replace(label=f"{agent.label}, untrained", untrained=True, ablation=True)]


def ablations(*entries: Baseline | Agent) -> list[Baseline | Agent]:
    return [entry._replace(ablation=True) for entry in entries]


OPTIMAL = Baseline("optimal", "optimal:time_limit_s=600")
NO_SEARCH = Baseline("pretrained, no search", "pretrained:polish=powers", ablation=True)
NETWORK_ALONE = Baseline("pretrained, network alone", "pretrained:polish=repair", ablation=True)
SHIPPED = [*named("pretrained", "pretrained-v1"), NO_SEARCH, NETWORK_ALONE]
