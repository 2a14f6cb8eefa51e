"""Problem P1 solved to a proven gap. docs/optimum.md explains the method."""

from .solver import Certified, Optimal

__all__ = ["Certified", "Optimal"]
