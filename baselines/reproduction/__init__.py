"""The paper's Figures 3 to 9, and a verdict on each of its statements about them."""

from .run import STUDIES, reproduce

__all__ = ["STUDIES", "reproduce"]
