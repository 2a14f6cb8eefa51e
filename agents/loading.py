"""Saved agents as policies."""

import logging
from pathlib import Path
from typing import Any

from d2d_baselines.comparison import SHIPPED_NAMES
from d2d_gym.errors import InputError, spelt
from d2d_gym.policy import Policy

from . import shipped
from .checkpoint import Checkpoint
from .foreign import is_foreign, load_foreign
from .pretrained import Pretrained
from .restoring import agent_of
from .run_folder import RunFolder

log = logging.getLogger(__name__)


def shipped_name(source: str | Path) -> str | None:
    """The shipped agent that `source` names. In another letter case, a file of that name comes first."""
    if source in SHIPPED_NAMES:
        return str(source)
    return None if Path(source).exists() else spelt(source, SHIPPED_NAMES)


def find_checkpoint(source: str | Path) -> Path:
    """The file that a shipped agent's name with its version, a run folder or a checkpoint's path stands for."""
    if name := shipped_name(source):
        return shipped.file_of(name)
    if is_foreign(path := Path(source)):
        raise InputError(
            f"{source} was saved by Stable-Baselines3 or RL Zoo, and opening it can run any code. If you trust it, "
            "evaluate, solve and render take it with --allow-pickle, and load_agent with allow_pickle=True"
        )
    return RunFolder(path).checkpoint() if path.is_dir() else path


def load_agent(source: str | Path, env: Any = None, *, allow_pickle: bool = False, **options: Any) -> Any:
    """The agent in "pretrained", a run folder or a checkpoint, as a policy with `predict`.

    "pretrained" is the shipped agent for the task that it plays, and "pretrained-v1" is the first release's.
    `env` is needed where a reference policy needs it. docs/pretrained.md and docs/traffic.md give the options.
    `allow_pickle` also opens a zip of Stable-Baselines3 or a run of RL Zoo, for `evaluate`. That can run any code.
    """
    if (name := shipped_name(source)) == "pretrained":
        return Policy(Pretrained(options), env)
    if allow_pickle is True and not name and is_foreign(Path(source)):
        return load_foreign(Path(source), options)
    checkpoint = Checkpoint.read(path := find_checkpoint(source))
    reached = f"step {checkpoint.steps:,} of {checkpoint.planned_steps:,}"
    if checkpoint.steps < checkpoint.planned_steps and (path != Path(source) or RunFolder(path.parent).unfinished):
        log.warning("Warning: this run did not finish: %s is at %s; `d2d-gym train -i` finishes it", path, reached)
    elif not name:
        log.info("%s: %s", path, reached)
    return agent_of(checkpoint, env, **options)
