"""Which policies are scored on which task, on how many drops, and against what."""

from collections.abc import Mapping
from typing import Any, NamedTuple

SEEDS = (0, 1, 2)
DEFAULT, SMALL, LARGE = "D2DMulticast-v0", "D2DMulticastSmall-v0", "D2DMulticastLarge-v0"
SEQUENTIAL, DYNAMIC, MULTI_AGENT = "D2DMulticastSequential-v0", "D2DMulticastDynamic-v0", "D2DMulticastMultiAgent-v0"
MUNICH = "Munich"


class Baseline(NamedTuple):
    label: str
    policy: str


class Agent(NamedTuple):
    """Trained once per seed with `d2d-gym train --env trained_on --algo algo`."""

    label: str
    algo: str
    trained_on: str
    untrained: bool = False
    polish: str | None = None


class Board(NamedTuple):
    drops: int
    reference: tuple[str, str]
    """The task and label of the entry that shares are taken of."""
    entries: list[Baseline | Agent]
    note: str
    env_id: str | None = None
    """With `settings`, for a table that is not named after its id."""
    settings: Mapping[str, Any] = {}


def _named(*policies: str) -> list[Baseline]:
    return [Baseline(policy, policy) for policy in policies]


def _stock(env_id: str, *algos: str) -> list[Agent]:
    return [Agent(f"stock {algo.upper()}", algo, env_id) for algo in algos]


def _with_untrained(algo: str, env_id: str) -> list[Agent]:
    return [Agent(algo, algo, env_id), Agent(f"{algo}, untrained", algo, env_id, untrained=True)]


_COMMON = _named(
    "search", "marginal-greedy", "ia-stim", "oa-stim", "corner-search", "bipartite", "greedy", "random", "cellular-only"
)
_STATIC: list[Baseline | Agent] = [
    *_COMMON,
    *_named("pretrained", "search:effort=0.01", "search:effort=0.02", "search:effort=0.1"),
    Baseline("Algorithm 1, SCA", "two-step:powers=sca"),
    Baseline("Algorithm 1, WMMSE", "two-step:powers=wmmse"),
    *_with_untrained("graph-ppo", DEFAULT),
    *_with_untrained("graph", DEFAULT),
    Agent("graph, no search", "graph", DEFAULT, polish="powers"),
    Agent("graph, no search, untrained", "graph", DEFAULT, untrained=True, polish="powers"),
    Agent("graph, network alone", "graph", DEFAULT, polish="repair"),
    Agent("graph, network alone, untrained", "graph", DEFAULT, untrained=True, polish="repair"),
]
_OPTIMAL = Baseline("optimal", "optimal:time_limit_s=600")


def _joint(env_id: str) -> list[Baseline | Agent]:
    return [*_STATIC, *_with_untrained("masked-ppo", env_id)]


BOARDS = {
    DEFAULT: Board(
        500,
        (DEFAULT, "optimal"),
        [_OPTIMAL, *_joint(DEFAULT), *_stock(DEFAULT, "ppo", "sac")],
        "`pretrained` is one run of `graph`. Its rows without search keep the power control; "
        "the network alone has only the repair that QoS needs. The stock agents are flat networks on the joint "
        "action, which [they cannot learn](pipelines.md#why-a-flat-network-fails-on-the-joint-action).",
    ),
    SMALL: Board(
        500,
        (SMALL, "optimal"),
        [_OPTIMAL, *_joint(SMALL)],
        "The `graph` and `graph-ppo` agents were trained on the default size only.",
    ),
    LARGE: Board(
        500,
        (LARGE, "search"),
        _joint(LARGE),
        "The `graph` and `graph-ppo` agents were trained on the default size only. The optimum is out of reach here.",
    ),
    MUNICH: Board(
        500,
        (MUNICH, "optimal"),
        [
            _OPTIMAL,
            *_COMMON,
            *_named("pretrained", "search:effort=0.01", "search:effort=0.02", "search:effort=0.1"),
            Baseline("Algorithm 1, SCA", "two-step:powers=sca"),
        ],
        "This is `D2DMulticast-v0` with `site=munich`, the [ray-traced site](sites.md#munich). `pretrained` has never "
        "seen it.",
        DEFAULT,
        {"site": "munich"},
    ),
    SEQUENTIAL: Board(
        500,
        (DEFAULT, "optimal"),
        [
            *_COMMON,
            *_named("pretrained"),
            *_with_untrained("masked-ppo", DEFAULT),
            *_stock(SEQUENTIAL, "ppo", "dqn", "sac", "td3"),
            Agent("stock SAC, untrained", "sac", SEQUENTIAL, untrained=True),
        ],
        "The drops are those of the default task, and so is the optimum, which has continuous powers. SAC and TD3 play "
        "the [continuous mode](sequential.md#the-continuous-mode). The rest play the default one, with their powers "
        "moved to the nearest levels. The times of PPO and DQN leave out the features, which the environment computes.",
    ),
    DYNAMIC: Board(
        100,
        (DYNAMIC, "search-true-gains"),
        [
            *_named("search-true-gains"),
            Baseline("search, margins only", "search:smoothing=0"),
            *_COMMON,
            Agent("graph", "graph", DYNAMIC, polish="prune"),
            Agent("graph, untrained", "graph", DYNAMIC, untrained=True, polish="prune"),
            Agent("graph, network alone", "graph", DYNAMIC, polish="none"),
        ],
        "Baselines have their fade margins and smoothing tuned on validation drops. `search-true-gains` sees what no "
        "policy can. `graph` switches off the groups that have no hope, and has no other polishing.",
    ),
    MULTI_AGENT: Board(
        100,
        (MULTI_AGENT, "search"),
        [*_named("best-response"), *_COMMON, *_with_untrained("shared-ppo", MULTI_AGENT)],
        "Only `best-response` and `shared-ppo` are distributed; the other policies see every gain.",
    ),
}
