"""Learning agents: training runs, saved agents, and the adapter for Stable-Baselines3."""

from .loading import load_agent
from .training import train
from .vec_env import make_vec_env

__all__ = ["load_agent", "make_vec_env", "train"]
