"""From the text that names a policy, as `--policy` and `evaluate` take it, to that policy."""

import inspect
import re
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from d2d_gym.errors import InputError, known_name, spelt, unknown
from d2d_gym.support.users_code import file_of, find_named, split_name

from .catalogue import NAMES, SHIPPED_NAMES
from .options import split_options

_BUILT_IN = (*NAMES, *SHIPPED_NAMES)


class Named(NamedTuple):
    kind: Literal["reference", "saved", "code"]
    source: str
    """A reference policy's name; a shipped agent's name or a path; or a module or Python file."""
    attribute: str
    options: dict[str, Any]


def reference(text: str) -> tuple[str, dict[str, Any]]:
    """The name and options of the reference policy that `text` stands for."""
    name, options = split_options(text)
    if ":" in name and spelt(name.partition(":")[0], NAMES):
        raise InputError(f"write a policy's options as {name.partition(':')[0]}:key=value,key=value, not {text!r}")
    for key in options.keys() & {"name", "env"}:
        raise InputError(f"{name} has no option {key}")
    return known_name("policy", name, NAMES), options


def parse(text: str) -> Named:
    if text not in _BUILT_IN and _exists(text):
        return Named("saved", text, "", {})
    name, options = split_options(text)
    module, _, attribute = name.rpartition(":")
    if name in SHIPPED_NAMES or (name not in NAMES and (_exists(name) or spelt(name, SHIPPED_NAMES))):
        return Named("saved", name, "", options)
    in_code = split_name(name) is not None
    if spelt(name.partition(":")[0], NAMES) and not (in_code and (module not in NAMES or file_of(module))):
        return Named("reference", reference(text)[0], "", options)
    if in_code:
        return Named("code", module, attribute, options)
    if re.search(r"[/\\]|\.zip$|\.py$", name):
        raise InputError(f"there is no run folder or checkpoint at {name}; for a policy in a file, write FILE.py:NAME")
    raise unknown("policy", name, _BUILT_IN)


def _exists(path: str) -> bool:
    try:
        return bool(path) and not path.endswith(".py") and Path(path).exists()
    except OSError:  # too long to be a path
        return False


def resolve(text: str, allow_pickle: bool = False) -> Any:
    """A saved agent or a user's policy. A reference policy stays a name, since it may need tuning for the task."""
    kind, source, attribute, options = parse(text)
    if kind == "reference":
        return text
    if kind == "code":
        return _users_policy(source, attribute, options)
    for key in options.keys() & {"source", "env", "allow_pickle"}:
        raise InputError(f"{key} is not an option of a saved agent; remove it")
    agents = import_module("d2d_agents")  # by name and only now, since this package stands below it and needs no torch
    return agents.load_agent(source, allow_pickle=allow_pickle, **options)


def files_read(text: str) -> list[str | Path]:
    """The paths that a policy is read from, which no output may replace."""
    kind, source, _, options = parse(text)
    own = {"reference": None, "saved": source, "code": file_of(source) if kind == "code" else None}[kind]
    return [path for path in (own, *options.values()) if isinstance(path, str | Path)]


def _users_policy(module_name: str, attribute: str, options: dict[str, Any]) -> Any:
    """A class is made with the options. A function gets them after the instance."""
    found = find_named(module_name, attribute)
    is_class = inspect.isclass(found)
    if not (is_class or inspect.isfunction(found)):
        if options:
            raise InputError(f"{attribute} is neither a class nor a function, so it takes no options")
        return found
    try:
        inspect.signature(found).bind(*[] if is_class else ["instance"], **options)
    except TypeError as error:
        raise InputError(f"{attribute} cannot be called ({error}); write {module_name}:{attribute}:key=value") from None
    return found(**options) if is_class else partial(found, **options)
