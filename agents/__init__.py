"""Learning agents: training runs, saved agents, and networks and adapters for a pipeline of your own."""

from .graph_ppo.distribution import JointActionDistribution
from .graph_ppo.network import GraphActorCritic
from .graph_ppo.policy import GraphPolicy
from .loading import load_agent
from .rates import torch_score
from .runs.training import train
from .sb3.monitored import make_vec_env
from .sb3.wrappers import with_wrappers

__all__ = [
    "GraphActorCritic",
    "GraphPolicy",
    "JointActionDistribution",
    "load_agent",
    "make_vec_env",
    "torch_score",
    "train",
    "with_wrappers",
]
