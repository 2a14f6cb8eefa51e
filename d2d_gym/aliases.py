"""The paths that modules had in earlier releases, which users' programs and pickles name."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PROBLEM = ("allocation", "instance", "limits", "neighbours", "network", "outcome", "queues")
MOVED = {f"d2d_gym.{name}": f"d2d_gym.problem.{name}" for name in _PROBLEM} | {
    "d2d_gym.policy": "d2d_gym.envs.policy",
    "d2d_gym.scenario": "d2d_gym.radio.scenario",
}


class _Redirect(MetaPathFinder, Loader):
    """Gives an old path the module itself, and loads it only when that path is imported."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_released_paths() -> None:
    """Go before the other finders, which could find a file that an earlier release has left behind."""
    sys.meta_path.insert(0, _Redirect())
