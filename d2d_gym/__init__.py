"""Gymnasium environments for channel and power allocation in D2D multicast.

Importing the package registers the environments. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .aliases import keep_released_paths
from .tasks.presets import register_shipped_ids, register_task

if TYPE_CHECKING:
    from .control.graph_observation import graph_observation
    from .demand.users import Demand
    from .envs.parallel import parallel_env
    from .envs.parallel_vector import parallel_vector_env
    from .envs.policy import CentralPolicy, Policy
    from .envs.uniform_info import UniformInfo
    from .errors import InputError
    from .files import make_instance, read_instances, write_instances
    from .problem.allocation import Allocation
    from .problem.instance import Instance
    from .problem.limits import Limits, Utility
    from .problem.mean_rates import MeanRates
    from .problem.neighbours import Neighbours
    from .problem.network import Network
    from .problem.outcome import Outcome, score
    from .problem.payloads import Payloads
    from .problem.queues import Queues
    from .radio.drawing import draw
    from .radio.placement import Positions
    from .radio.scenario import Scenario

__version__ = "0.2.0"
__all__ = [
    "Allocation",
    "CentralPolicy",
    "Demand",
    "InputError",
    "Instance",
    "Limits",
    "MeanRates",
    "Neighbours",
    "Network",
    "Outcome",
    "Payloads",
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
    "parallel_vector_env",
    "read_instances",
    "register_task",
    "score",
    "write_instances",
]

_MODULE_OF = {
    "Allocation": "problem.allocation",
    "CentralPolicy": "envs.policy",
    "Demand": "demand.users",
    "InputError": "errors",
    "Instance": "problem.instance",
    "Limits": "problem.limits",
    "Neighbours": "problem.neighbours",
    "MeanRates": "problem.mean_rates",
    "Network": "problem.network",
    "Outcome": "problem.outcome",
    "Payloads": "problem.payloads",
    "Policy": "envs.policy",
    "Positions": "radio.placement",
    "Queues": "problem.queues",
    "Scenario": "radio.scenario",
    "UniformInfo": "envs.uniform_info",
    "Utility": "problem.limits",
    "draw": "radio.drawing",
    "graph_observation": "control.graph_observation",
    "make_instance": "files",
    "parallel_env": "envs.parallel",
    "parallel_vector_env": "envs.parallel_vector",
    "read_instances": "files",
    "score": "problem.outcome",
    "write_instances": "files",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__


keep_released_paths()
register_shipped_ids()
