"""The reference policies by name."""

from importlib import import_module
from typing import Any

from d2d_gym.errors import unknown
from d2d_gym.policy import Policy

from .margins import Margins

_CLASSES = {
    "cellular-only": "simple:CellularOnly",
    "random": "simple:Random",
    "greedy": "simple:Greedy",
    "bipartite": "two_step:Bipartite",
    "corner-search": "two_step:CornerSearch",
    "ia-stim": "two_step:IaStim",
    "oa-stim": "two_step:OaStim",
    "two-step": "two_step:TwoStep",
    "marginal-greedy": "marginal_greedy:MarginalGreedy",
    "search": "search:Search",
    "optimal": "optimal:Optimal",
}
"""Each class holds its options as validated fields and maps an Instance to an Allocation. They load on first use."""

POLICY_NAMES = tuple(_CLASSES)


def make_policy(name: str, env: Any = None, **options: Any) -> Policy:
    """A reference policy. Every one takes `cu_margin_db` and `group_margin_db` beside its own options."""
    if name not in _CLASSES:
        raise unknown("policy", name, _CLASSES)
    margins = Margins(**{key: options.pop(key) for key in Margins.model_fields if key in options})
    module, _, attribute = _CLASSES[name].partition(":")
    allocate = getattr(import_module(f".{module}", __package__), attribute)(**options)
    return Policy(margins.around(allocate), env)
