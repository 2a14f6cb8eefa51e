"""From a checkpoint to its network and its agent."""

from typing import Any

import torch

from d2d_gym.errors import InputError
from d2d_gym.tasks.catalogue import settings_for, task_of
from d2d_gym.tasks.settings import PACKETS_ON_TIME, QOS_RATE, WEIGHTED_RATE

from .catalogue import recipe_class
from .runs.checkpoint import Checkpoint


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
        if key not in kind.inference_options:
            taken = ", ".join(kind.inference_options) or "none"
            raise InputError(f"option {key} does not apply; an agent of {checkpoint.algo} takes {taken}")
    recipe = kind(**checkpoint.hyperparams | options)
    if "moves_per_group" in options and getattr(recipe, "polish", "search") != "search":
        raise InputError("moves_per_group applies with polish=search only")
    task = task_of(checkpoint.env_id)
    shaping = task.shaping_among(checkpoint.settings)
    if not getattr(kind, "flat_network", False) or shaping.get("observation_mode") == "demand" or task.agent_per_group:
        shaping.pop("trace", None)  # it may have moved, and this network's shape does not depend on it
    size = dict(zip(("channels", "groups", "receivers"), checkpoint.size, strict=True))
    if checkpoint.per_link:  # any term per link gives the observation its longer form
        shaping["group_weight"] = [1] * size["groups"]
    settings = settings_for(checkpoint.env_id, shaping | size)
    with torch.random.fork_rng(devices=[]):
        network = recipe.network(settings)
    load_weights(network, checkpoint)
    agent = recipe.agent(network.eval(), settings, env)
    agent.optimises = _objectives_of(checkpoint)
    return agent


def _objectives_of(checkpoint: Checkpoint) -> tuple[str, ...]:
    """The objectives that an agent was trained for."""
    if task_of(checkpoint.env_id).has_queues:
        return (PACKETS_ON_TIME,)
    objective = str(checkpoint.settings.get("objective", QOS_RATE)).lower()
    reads_weights = recipe_class(checkpoint.algo).reads_weights or checkpoint.per_link
    return (QOS_RATE, WEIGHTED_RATE) if objective == QOS_RATE and reads_weights else (objective,)
