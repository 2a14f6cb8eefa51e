"""The reference policies by name."""

from importlib import import_module
from typing import Any

from d2d_gym.envs.policy import CentralPolicy, FullBufferPolicy, Policy
from d2d_gym.errors import InputError, known_name, spelt
from d2d_gym.tasks.settings import PACKETS_ON_TIME, QOS_RATE, WEIGHTED_RATE

from .best_response import BestResponse
from .margins import Margins
from .multicell.hedges import CellHedges

_CLASSES = {
    "cellular-only": "paper.simple:CellularOnly",
    "random": "paper.simple:Random",
    "greedy": "paper.simple:Greedy",
    "bipartite": "two_step:Bipartite",
    "corner-search": "two_step:CornerSearch",
    "ia-stim": "two_step:IaStim",
    "oa-stim": "two_step:OaStim",
    "two-step": "two_step:TwoStep",
    "marginal-greedy": "marginal_greedy:MarginalGreedy",
    "search": "search:Search",
    "robust-search": "stale.robust_search:RobustSearch",
    "optimal": "optimal:Optimal",
    "full-power": "unicast.network:FullPower",
    "wmmse": "unicast.wmmse:Wmmse",
    "fp": "unicast.wmmse:Wmmse",  # the same steps, as that file shows
    "itlinq": "unicast.itlinq:ItLinQ",
}
"""Each class holds its options as validated fields and maps an Instance to an Allocation. They load on first use."""

_SCHEDULERS = {
    "max-weight": "scheduling.textbook:MaxWeight",
    "edf": "scheduling.textbook:EarliestDeadline",
    "m-lwdf": "scheduling.textbook:MLwdf",
    "proportional-fair": "scheduling.textbook:ProportionalFair",
    "demand-aware": "scheduling.demand_aware:DemandAware",
}

_CENTRAL = {"central-search": "multicell.central:CentralSearch", "central-optimal": "multicell.central:CentralOptimal"}
_MULTI_CELL = {"pricing": "multicell.pricing:Pricing", **_CENTRAL}

POLICY_NAMES = (*_CLASSES, "best-response")
"""The names of the reference policies that need neither queues nor several cells, for `make_policy` and `evaluate`.

`best-response` runs on a multi-agent task only.
"""
SCHEDULER_NAMES = tuple(_SCHEDULERS)
"""These read the queues, and so need the traffic task. There the others play the groups that have a packet."""
MULTI_CELL_NAMES, CENTRAL_NAMES = tuple(_MULTI_CELL), tuple(_CENTRAL)
"""These need the multi-cell task, and the central ones see all its gains. There the others play each cell alone."""
TRUE_GAINS = "search-true-gains"
NAMES = (*POLICY_NAMES, *SCHEDULER_NAMES, *MULTI_CELL_NAMES, TRUE_GAINS)
"""The names of all reference policies."""
SHIPPED_NAMES = (
    *("pretrained", "pretrained-v1", "pretrained-v2"),
    *("pretrained-dynamic-v1", "pretrained-jakes-v1", "pretrained-multi-agent-v1", "pretrained-traffic-v1"),
    "pretrained-multi-cell-v1",
)
"""The names of the agents that d2d_agents loads. They stand here so that reading a policy's name needs no torch."""
BLIND_TO_QOS = ("random", "full-power", "wmmse", "fp", "itlinq")
"""These take no notice of thresholds, so they may violate them, and a fade margin does nothing for them."""
_BLIND_TO_WEIGHTS = (
    *("cellular-only", "random", "greedy", "bipartite", "corner-search", "ia-stim", "oa-stim", "two-step"),
    *("full-power", "itlinq", "best-response"),
)


def objectives_of(name: str) -> tuple[str, ...]:
    """The objectives that a reference policy is made for."""
    if name in _SCHEDULERS:
        return (PACKETS_ON_TIME,)
    return (QOS_RATE,) if name in _BLIND_TO_WEIGHTS else (QOS_RATE, WEIGHTED_RATE)


def make_policy(name: str, env: Any = None, **options: Any) -> Any:
    """Make a reference policy, with its options as given. To have them tuned, give `evaluate` the name instead.

    Args:
        name: One of `POLICY_NAMES`. The traffic task also has `max-weight`, `edf`, `m-lwdf`, `proportional-fair` and
            `demand-aware`, and the multi-cell task `pricing`, `central-search` and `central-optimal`.
        env: The environment that `predict` is to act in. It may be left out on a joint task with the default action
            mode and the `full` or `dict` observation. `robust-search` and `predictor="linear"` are fitted to it.
        **options: The policy's own options. All but `robust-search`, `best-response` and the two central policies
            also take `cu_margin_db`, `group_margin_db`, `smoothing` and `predictor`, which hedge against stale gains.
            On the multi-cell task, a policy that plays each cell alone also takes `neighbours`, `outside_smoothing`,
            `stickiness`, `group_backoff_db` and `cu_boost_db`.

    Returns:
        A `Policy`, for which `policy(instance)` gives an `Allocation` and `policy.predict(observation)` gives an action
            and `None`. A central policy takes a `Network` in place of the instance. `best-response` sees one agent's
            observation and no instance, so it is no `Policy` and has only `predict`.

    Raises:
        InputError: If the name or an option is unknown, or a value is out of range.
    """
    if spelt(name, SHIPPED_NAMES):
        raise InputError(f"{name} is a trained agent; load it with d2d_agents.load_agent({name!r})")
    name = known_name("policy", name, (*POLICY_NAMES, *SCHEDULER_NAMES, *MULTI_CELL_NAMES))
    if name == "best-response":
        return BestResponse(**options)
    policy = _reference_policy(name, env, options)
    policy.optimises = objectives_of(name)
    return policy


def _reference_policy(name: str, env: Any, options: dict[str, Any]) -> Policy:
    module, _, attribute = (_CLASSES | _SCHEDULERS | _MULTI_CELL)[name].partition(":")
    kind = getattr(import_module(f".{module}", __package__), attribute)
    if name in _CENTRAL:
        return CentralPolicy(kind(**options), env)
    hedges = () if name == "robust-search" else [key for key in Margins.model_fields if key not in kind.model_fields]
    margins = Margins(**{key: options.pop(key) for key in hedges if key in options})
    among_others = CellHedges(**{key: options.pop(key) for key in CellHedges.model_fields if key in options})
    allocate = among_others.around(margins.around(kind(**options)))
    return (Policy if name in _SCHEDULERS else FullBufferPolicy)(allocate, env)
