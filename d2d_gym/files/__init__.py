"""Instance files in JSON, NPZ and MATLAB form. docs/files.md describes them."""

from .formats import read_instances, write_instances
from .values import make_instance

__all__ = ["make_instance", "read_instances", "write_instances"]
