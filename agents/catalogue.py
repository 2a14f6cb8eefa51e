"""The algorithms by name, with their default hyperparameters for each task."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2d_gym.errors import known_name
from d2d_gym.support.text import read_yaml
from d2d_gym.tasks.catalogue import task_of

from .cell_graph.learner import CellGraphRecipe
from .forecasting.learner import ForecastingRecipe
from .generalist.learner import GeneralistRecipe
from .graph.learner import GraphRecipe
from .graph_ppo.recipe import GraphPpo
from .lookahead.learner import LookaheadRecipe
from .recipe import Recipe
from .sb3.masked_ppo import MaskedPpo
from .sb3.shared_ppo import SharedPpo
from .sb3.stock import A2c, Dqn, Ppo, Sac, Td3

ALGORITHMS: dict[str, type[Recipe]] = {
    "masked-ppo": MaskedPpo,
    "graph": GraphRecipe,
    "generalist": GeneralistRecipe,
    "forecasting": ForecastingRecipe,
    "lookahead": LookaheadRecipe,
    "cell-graph": CellGraphRecipe,
    "graph-ppo": GraphPpo,
    "shared-ppo": SharedPpo,
    "ppo": Ppo,
    "a2c": A2c,
    "sac": Sac,
    "td3": Td3,
    "dqn": Dqn,
}


def known_algorithm(algo: str) -> str:
    return known_name("algorithm", algo, ALGORITHMS)


def recipe_class(algo: str) -> type[Recipe]:
    return ALGORITHMS[known_algorithm(algo)]


def _stored(algo: str) -> dict[str, Any]:
    return read_yaml(Path(__file__).with_name("recipes.yaml"))[algo]


def fine_tuning(algo: str) -> dict[str, Any]:
    """The hyperparameters that differ when a run goes on from a shipped agent."""
    return _stored(algo).get("from a shipped agent", {})


def recipe_for(algo: str, env_id: str, changes: Mapping[str, Any], resized: bool = False, history: int = 1) -> Recipe:
    """The stored hyperparameters under `changes`, for the id's own cell or a `resized` one, and for that `history`."""
    kind = recipe_class(algo)
    stored = _stored(algo)
    values = stored["default"] | stored.get(task_of(env_id).task_name, {}) | stored.get(env_id, {})
    values |= stored.get("with a history", {}) if history != 1 else {}
    return kind(**values | ({} if resized else stored.get(f"{env_id} at its own size", {})) | dict(changes))
