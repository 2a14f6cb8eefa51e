"""Saved agents as policies."""

import logging
from pathlib import Path
from typing import Any

import torch

from d2d_gym.errors import InputError, spelt
from d2d_gym.tasks.catalogue import settings_for

from .catalogue import recipe_class
from .checkpoint import Checkpoint
from .foreign import is_foreign, load_foreign
from .run_folder import RunFolder

PRETRAINED = Path(__file__).with_name("pretrained.zip")
_INFERENCE_OPTIONS = ("polish", "moves_per_group")

log = logging.getLogger(__name__)


def _path_of(source: str | Path) -> Path:
    shipped = source == "pretrained" or (spelt(source, ["pretrained"]) and not Path(source).exists())
    return PRETRAINED if shipped else Path(source)


def find_checkpoint(source: str | Path) -> Path:
    """The file that `pretrained`, a run folder or a checkpoint's path stands for."""
    path = _path_of(source)
    if is_foreign(path):
        raise InputError(
            f"{source} was saved by Stable-Baselines3 or RL Zoo, and opening it can run any code. If you trust it, "
            "evaluate, solve and render take it with --allow-pickle, and load_agent with allow_pickle=True"
        )
    return RunFolder(path).checkpoint() if path.is_dir() else path


def load_weights(network: torch.nn.Module, checkpoint: Checkpoint) -> None:
    try:
        network.load_state_dict(checkpoint.weights)
    except RuntimeError:
        raise InputError(
            "the checkpoint's weights do not fit this network; keep the sizes and modes that it was trained with"
        ) from None


def load_agent(source: str | Path, env: Any = None, *, allow_pickle: bool = False, **options: Any) -> Any:
    """The agent in "pretrained", a run folder or a checkpoint, as a policy with `predict`.

    `env` is needed where a reference policy needs it. A graph agent takes the options `polish` and `moves_per_group`.
    `allow_pickle` also opens a zip of Stable-Baselines3 or a run of RL Zoo, for `evaluate`. That can run any code.
    """
    if allow_pickle is True and is_foreign(_path_of(source)):
        return load_foreign(_path_of(source), options)
    checkpoint = Checkpoint.read(path := find_checkpoint(source))
    reached = f"step {checkpoint.steps:,} of {checkpoint.planned_steps:,}"
    if checkpoint.steps < checkpoint.planned_steps and (path != Path(source) or RunFolder(path.parent).unfinished):
        log.warning("Warning: this run did not finish: %s is at %s; `d2d-gym train -i` finishes it", path, reached)
    elif path != PRETRAINED:
        log.info("%s: %s", path, reached)
    return agent_of(checkpoint, env, **options)


def agent_of(checkpoint: Checkpoint, env: Any = None, /, **options: Any) -> Any:
    for key in options:
        if key not in _INFERENCE_OPTIONS or checkpoint.algo != "graph":
            raise InputError(f"option {key} does not apply; only graph agents take {' and '.join(_INFERENCE_OPTIONS)}")
    recipe = recipe_class(checkpoint.algo)(**checkpoint.hyperparams | options)
    if "moves_per_group" in options and getattr(recipe, "polish", None) != "search":
        raise InputError("moves_per_group applies with polish=search only")
    shaping = {key: value for key, value in checkpoint.settings.items() if key in ("action_mode", "observation_mode")}
    size = dict(zip(("channels", "groups", "receivers"), checkpoint.size, strict=True))
    if checkpoint.per_link:  # any term per link gives the observation its longer form
        shaping["group_weight"] = [1] * size["groups"]
    settings = settings_for(checkpoint.env_id, shaping | size)
    with torch.random.fork_rng(devices=[]):
        network = recipe.network(settings)
    load_weights(network, checkpoint)
    return recipe.agent(network.eval(), settings, env)
