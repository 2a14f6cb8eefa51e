"""The source paper's schemes, stronger solvers, and the comparison of any policy with them."""

from .catalogue import POLICY_NAMES, make_policy
from .comparison import evaluate

__all__ = ["POLICY_NAMES", "evaluate", "make_policy"]
