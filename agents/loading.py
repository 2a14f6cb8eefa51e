"""Saved agents as policies."""

import logging
from pathlib import Path
from typing import Any

from d2d_baselines.catalogue import NAMES, SHIPPED_NAMES
from d2d_gym.envs.policy import Policy
from d2d_gym.errors import InputError, spelt

from .pretrained import Pretrained
from .released import shipped
from .restoring import agent_of
from .runs.checkpoint import Checkpoint
from .runs.run_folder import RunFolder
from .sb3.pickled import is_pickled, load_pickled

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
    if spelt(source, NAMES) and not Path(source).exists():
        raise InputError(f"{source} is a reference policy, not a saved agent; make it with d2d_baselines.make_policy")
    if is_pickled(path := Path(source)):
        raise InputError(
            f"{source} was saved by Stable-Baselines3 or RL Zoo, and opening it can run any code. If you trust it, "
            "evaluate, solve and render take it with --allow-pickle, and load_agent with allow_pickle=True"
        )
    return RunFolder(path).checkpoint() if path.is_dir() else path


def load_agent(source: str | Path, env: Any = None, *, allow_pickle: bool = False, **options: Any) -> Any:
    """Load a shipped or saved agent.

    Args:
        source: A shipped agent's name, a run folder or a checkpoint. `"pretrained"` stands for the shipped agent of
            whichever task it plays, and a name with a version, such as `"pretrained-v1"`, for one set of weights.
        env: The environment that `predict` is to act in, where a reference policy would need it too. It also tells
            `"pretrained"` its task. `evaluate` needs none.
        allow_pickle: Whether to open a zip of Stable-Baselines3 or a run of RL Zoo. That can run any code, so allow
            it only for files that you trust.
        **options: `polish` and `moves_per_group` for an agent of `graph`, `generalist` or `forecasting`;
            `moves_per_group`, `gamma`, `cu_margin_db` and `group_margin_db` for one of `lookahead`; `vecnormalize`
            and `frame_stack` for a pickled model. Other agents take none.

    Returns:
        A policy for `evaluate`, with `predict`. A pickled model comes as from `with_wrappers`, for `evaluate` only.

    Raises:
        InputError: If there is no readable agent at `source`, it is a pickle that was not allowed, or an option does
            not apply to it.
    """
    if (name := shipped_name(source)) == "pretrained":
        return Policy(Pretrained(options), env)
    if allow_pickle is True and not name and is_pickled(Path(source)):
        return load_pickled(Path(source), options)
    checkpoint = Checkpoint.read(path := find_checkpoint(source))
    reached = f"step {checkpoint.steps:,} of {checkpoint.planned_steps:,}"
    if checkpoint.steps < checkpoint.planned_steps and (path != Path(source) or RunFolder(path.parent).unfinished):
        log.warning("Warning: this run did not finish: %s is at %s; `d2d-gym train -i` finishes it", path, reached)
    elif not name:
        log.info("%s: %s", path, reached)
    return agent_of(checkpoint, env, **options)
