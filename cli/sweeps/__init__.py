"""Sweeps: a grid of settings, methods and seeds from one file. It loads torch only for agents."""

from .loopback import local_ray
from .runner import SweepResult, run_sweep

__all__ = ["SweepResult", "local_ray", "run_sweep"]
