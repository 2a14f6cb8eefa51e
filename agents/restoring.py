"""From a checkpoint to its network and its agent."""

from typing import Any

import torch

from d2d_gym.errors import InputError
from d2d_gym.tasks.catalogue import settings_for

from .catalogue import recipe_class
from .checkpoint import Checkpoint

INFERENCE_OPTIONS = ("polish", "moves_per_group")
_SHAPING = ("action_mode", "observation_mode", "history")


def load_weights(network: torch.nn.Module, checkpoint: Checkpoint) -> None:
    try:
        network.load_state_dict(checkpoint.weights)
    except RuntimeError:
        raise InputError(
            "the checkpoint's weights do not fit this network; keep the sizes, modes and history of its training"
        ) from None


def agent_of(checkpoint: Checkpoint, env: Any = None, /, **options: Any) -> Any:
    kind = recipe_class(checkpoint.algo)
    for key in options:
        if key not in INFERENCE_OPTIONS or key not in kind.model_fields:
            raise InputError(f"option {key} does not apply; only graph agents take {' and '.join(INFERENCE_OPTIONS)}")
    recipe = kind(**checkpoint.hyperparams | options)
    if "moves_per_group" in options and getattr(recipe, "polish", None) != "search":
        raise InputError("moves_per_group applies with polish=search only")
    shaping = {key: value for key, value in checkpoint.settings.items() if key in _SHAPING}
    size = dict(zip(("channels", "groups", "receivers"), checkpoint.size, strict=True))
    if checkpoint.per_link:  # any term per link gives the observation its longer form
        shaping["group_weight"] = [1] * size["groups"]
    settings = settings_for(checkpoint.env_id, shaping | size)
    with torch.random.fork_rng(devices=[]):
        network = recipe.network(settings)
    load_weights(network, checkpoint)
    return recipe.agent(network.eval(), settings, env)
