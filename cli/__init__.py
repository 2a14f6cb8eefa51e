"""The `d2d-gym` command. Each subcommand is a module with `add_arguments` and `run`, and loads what it needs late."""

from .dispatch import main

__all__ = ["main"]
