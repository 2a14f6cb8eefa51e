"""What `--policy` may name."""

import inspect
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from d2d_baselines.comparison import NAMES, opponent, split_options
from d2d_gym.envs.settings import TaskSettings
from d2d_gym.errors import InputError, unknown


def resolve(text: str) -> Any:
    """A saved agent or a user's policy. A reference policy stays a name, since it may need tuning for the task."""
    name, colon, rest = text.partition(":")
    if name in NAMES:
        return text
    if Path(text).exists() or name == "pretrained" or (Path(name).exists() and "=" in rest):
        from d2d_agents import load_agent

        source, options = (text, {}) if Path(text).exists() else split_options(text)
        return load_agent(source, **options)
    if "/" in text or "\\" in text or text.endswith(".zip"):
        raise InputError(f"there is no run folder or checkpoint at {text}")
    if colon and all(part.isidentifier() for part in (*name.split("."), rest)):
        return _users_own(name, rest)
    raise unknown("policy", name, (*NAMES, "pretrained"))


def ready(text: str, settings: TaskSettings) -> Any:
    policy = resolve(text)
    return opponent(policy, settings)[0] if isinstance(policy, str) else policy


def _users_own(module_name: str, attribute: str) -> Any:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {module_name}: {error}; run from its folder or install it") from None
    if not hasattr(module, attribute):
        raise unknown(f"name in {module_name}", attribute, [name for name in vars(module) if name[0] != "_"])
    found = getattr(module, attribute)
    if not inspect.isclass(found):
        return found
    try:
        inspect.signature(found).bind()
    except TypeError:
        raise InputError(f"{attribute} needs arguments; make one in {module_name} and name that instead") from None
    return found()
