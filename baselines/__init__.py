"""The source paper's schemes and stronger solvers."""

from .catalogue import POLICY_NAMES, make_policy

__all__ = ["POLICY_NAMES", "make_policy"]
