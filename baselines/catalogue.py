"""The reference policies by name."""

from importlib import import_module
from typing import Any

from d2d_gym.envs.acting import tasks_of
from d2d_gym.envs.policy import CentralPolicy, Policy
from d2d_gym.errors import InputError, known_name, spelt
from d2d_gym.tasks.needs import Need

from .reference import Reference
from .tuning import nearest_options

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
    "search": "search.anytime:Search",
    "robust-search": "search.robust:RobustSearch",
    "optimal": "optimal:Optimal",
    "full-power": "unicast.interference_channel:FullPower",
    "wmmse": "unicast.wmmse:UnicastWmmse",
    "fp": "unicast.wmmse:UnicastWmmse",  # the same steps, as that file shows
    "itlinq": "unicast.itlinq:ItLinQ",
    "best-response": "best_response:BestResponse",
}
"""The class of each reference policy, which loads on first use."""

POLICY_NAMES = tuple(_CLASSES)
"""The names of the reference policies that need neither queues nor several cells, for `make_policy` and `evaluate`.

`best-response` needs an agent per group.
"""

_CLASSES |= {
    "max-weight": "scheduling.textbook:MaxWeight",
    "edf": "scheduling.textbook:EarliestDeadline",
    "m-lwdf": "scheduling.textbook:MLwdf",
    "proportional-fair": "scheduling.long_term:ProportionalFair",
    "dual": "scheduling.long_term:Dual",
    "demand-aware": "scheduling.demand_aware:DemandAware",
    "sensing": "payloads.sensing:Sensing",
    "central-max-weight": "payloads.central:CentralMaxWeight",
    "pricing": "multicell.pricing:Pricing",
    "iterated-pricing": "iterated_pricing:IteratedPricing",
    "central-search": "search.central:CentralSearch",
    "central-optimal": "search.central:CentralOptimal",
    "search-true-gains": "search.anytime:SearchTrueGains",
}
NAMES = tuple(_CLASSES)
"""The names of all reference policies."""
SHIPPED_NAMES = (
    *("pretrained", "pretrained-v1", "pretrained-v2"),
    *("pretrained-dynamic-v1", "pretrained-jakes-v1", "pretrained-multi-agent-v1", "pretrained-traffic-v1"),
    *("pretrained-multi-cell-v1", "pretrained-group-messages-v1", "pretrained-cell-messages-v1"),
    *("pretrained-platoon-v1", "pretrained-urban-v1"),
)
"""The names of the agents that d2d_agents loads. They stand here so that reading a policy's name needs no torch."""


def reference_class(name: str) -> type[Reference]:
    module, _, attribute = _CLASSES[name].partition(":")
    return getattr(import_module(f".{module}", __package__), attribute)


def make_policy(name: str, env: Any = None, **options: Any) -> Policy:
    """Make a reference policy, with its options as given. To have them tuned, give `evaluate` the name instead.

    Args:
        name: One of `POLICY_NAMES`. With traffic there are also `max-weight`, `edf`, `m-lwdf`, `proportional-fair` and
            `demand-aware`, and with several cells `pricing`, `central-search` and `central-optimal`. Where agents
            exchange messages there is `iterated-pricing`, and with payloads `sensing` and `central-max-weight`.
            For long-term rates there are `dual` and `proportional-fair`.
        env: The environment that `predict` is to act in. It may be left out on a joint task with the default action
            mode and the `full` or `dict` observation. `robust-search` and `predictor="linear"` are fitted to it,
            and `search` takes its objective.
            If it has payloads, options that are left out are those stored for the nearest vehicle id, if any are.
        **options: The policy's own options. All but `robust-search`, `best-response`, `sensing`, `central-search` and
            `central-optimal` also take `cu_margin_db`, `group_margin_db`, `smoothing` and `predictor`, which allow for
            stale CSI, and `cu_target_db` and `group_target_db`, which stand in for thresholds that a task lacks.
            Of these, `robust-search` takes the two margins.
            With several cells, a policy that plays each cell alone also takes `neighbours`, `outside_smoothing`,
            `stickiness`, `group_backoff_db` and `cu_boost_db`. Where rates are committed, all but `best-response` and
            `search-true-gains` take `rate_backoff_db` and `extra_backoff_db`.

    Returns:
        A `Policy`, for which `policy(instance)` gives an `Allocation` and `policy.predict(observation)` gives an action
            and `None`. `central-search` and `central-optimal` take a `Network` in place of the instance.
            `best-response` and `sensing` see what each group measures and no instance, so only their `predict` works.

    Raises:
        InputError: If the name or an option is unknown, or a value is out of range.
    """
    if spelt(name, SHIPPED_NAMES):
        raise InputError(f"{name} is a trained agent; load it with d2d_agents.load_agent({name!r})")
    name = known_name("policy", name, NAMES)
    if env is not None and (settings := tasks_of(env)[0].settings).payload_bytes:
        options = nearest_options(name, settings) | options
    scheme = reference_class(name).wrapped(**options)
    return CentralPolicy(scheme, env) if Need.WHOLE_NETWORK in scheme.needs else Policy(scheme, env)
