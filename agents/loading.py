"""Saved agents as policies."""

from pathlib import Path
from typing import Any

import torch

from d2d_gym.envs.catalogue import settings_for
from d2d_gym.errors import InputError

from .catalogue import recipe_class
from .checkpoint import Checkpoint
from .run_folder import RunFolder

PRETRAINED = Path(__file__).with_name("pretrained.zip")
_INFERENCE_OPTIONS = ("polish", "moves_per_group")


def find_checkpoint(source: str | Path) -> Path:
    """The file that `pretrained`, a run folder or a checkpoint's path stands for."""
    path = PRETRAINED if source == "pretrained" else Path(source)
    return RunFolder(path).checkpoint() if path.is_dir() else path


def load_weights(network: torch.nn.Module, checkpoint: Checkpoint) -> None:
    try:
        network.load_state_dict(checkpoint.weights)
    except RuntimeError:
        raise InputError(
            "the checkpoint's weights do not fit this network; keep the sizes and modes that it was trained with"
        ) from None


def load_agent(source: str | Path, env: Any = None, **options: Any) -> Any:
    """The agent in "pretrained", a run folder or a checkpoint, as a policy with `predict`.

    `env` is needed where a reference policy needs it. A graph agent takes the options `polish` and `moves_per_group`.
    """
    checkpoint = Checkpoint.read(find_checkpoint(source))
    for key in options:
        if key not in _INFERENCE_OPTIONS or checkpoint.algo != "graph":
            raise InputError(f"option {key} does not apply; only graph agents take {' and '.join(_INFERENCE_OPTIONS)}")
    recipe = recipe_class(checkpoint.algo)(**checkpoint.hyperparams | options)
    if "moves_per_group" in options and getattr(recipe, "polish", None) != "search":
        raise InputError("moves_per_group applies with polish=search only")
    shaping = {key: value for key, value in checkpoint.settings.items() if key in ("action_mode", "observation_mode")}
    size = dict(zip(("channels", "groups", "receivers"), checkpoint.size, strict=True))
    settings = settings_for(checkpoint.env_id, shaping | size)
    with torch.random.fork_rng(devices=[]):
        network = recipe.network(settings)
    load_weights(network, checkpoint)
    return recipe.agent(network.eval(), settings, env)
