"""Gymnasium environments for channel and power allocation in D2D multicast.

Importing the package registers the environments. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .tasks.registry import register

if TYPE_CHECKING:
    from .control.graph_observation import graph_observation
    from .envs.parallel import parallel_env
    from .envs.policy import CentralPolicy, Policy
    from .envs.uniform_info import UniformInfo
    from .errors import InputError
    from .files import make_instance, read_instances, write_instances
    from .problem.allocation import Allocation
    from .problem.instance import Instance
    from .problem.limits import Limits, Utility
    from .problem.neighbours import Neighbours
    from .problem.network import Network
    from .problem.outcome import Outcome, score
    from .problem.queues import Queues
    from .radio.drawing import draw
    from .radio.placement import Positions
    from .radio.scenario import Scenario

__version__ = "0.2.0"
__all__ = [
    "Allocation",
    "CentralPolicy",
    "InputError",
    "Instance",
    "Limits",
    "Neighbours",
    "Network",
    "Outcome",
    "Policy",
    "Positions",
    "Queues",
    "Scenario",
    "UniformInfo",
    "Utility",
    "draw",
    "graph_observation",
    "make_instance",
    "parallel_env",
    "read_instances",
    "score",
    "write_instances",
]

_MODULE_OF = {
    "Allocation": "allocation",
    "CentralPolicy": "policy",
    "InputError": "errors",
    "Instance": "instance",
    "Limits": "limits",
    "Neighbours": "neighbours",
    "Network": "network",
    "Outcome": "outcome",
    "Policy": "policy",
    "Positions": "radio.placement",
    "Queues": "queues",
    "Scenario": "scenario",
    "UniformInfo": "envs.uniform_info",
    "Utility": "limits",
    "draw": "radio.drawing",
    "graph_observation": "tasks.graph",
    "make_instance": "files",
    "parallel_env": "envs.parallel",
    "read_instances": "files",
    "score": "outcome",
    "write_instances": "files",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__


register()
