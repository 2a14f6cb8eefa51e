"""From a checkpoint to its network and its agent."""

from typing import Any

import torch

from d2d_gym.errors import InputError
from d2d_gym.tasks.settings import QOS_RATE, WEIGHTED_RATE

from .catalogue import recipe_class
from .outline import outline_of
from .runs.checkpoint import Checkpoint


def load_weights(network: torch.nn.Module, checkpoint: Checkpoint) -> None:
    try:
        network.load_state_dict(checkpoint.weights)
    except RuntimeError:
        raise InputError(
            "the checkpoint's weights do not fit this network; keep the sizes, modes and history of its training"
        ) from None


def agent_of(checkpoint: Checkpoint, env: Any = None, /, **options: Any) -> Any:
    checkpoint.check_registered()
    kind = recipe_class(checkpoint.algo)
    for key in options:
        if key not in kind.inference_options:
            taken = ", ".join(kind.inference_options) or "none"
            raise InputError(f"option {key} does not apply; an agent of {checkpoint.algo} takes {taken}")
    recipe = kind(**checkpoint.hyperparams | options)
    if "moves_per_group" in options and getattr(recipe, "polish", "search") != "search":
        raise InputError("moves_per_group applies with polish=search only")
    settings = outline_of(checkpoint)
    if getattr(kind, "flat_network", False) and settings.observation_mode not in ("demand", "choices", "local"):
        settings = outline_of(checkpoint, with_trace=True)
    with torch.random.fork_rng(devices=[]):
        network = recipe.network(settings)
    load_weights(network, checkpoint)
    agent = recipe.agent(network.eval(), settings, env)
    reads_weights = kind.reads_weights or checkpoint.per_link
    objective = settings.objective_name
    agent._optimises = (QOS_RATE, WEIGHTED_RATE) if objective == QOS_RATE and reads_weights else (objective,)
    return agent
