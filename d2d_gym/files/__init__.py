"""Instance files in JSON, NPZ and MATLAB form. docs/files.md describes them."""

from .formats import make_instance, read_instances, write_instances

__all__ = ["make_instance", "read_instances", "write_instances"]
