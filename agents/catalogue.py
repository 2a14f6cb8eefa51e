"""The algorithms by name, with their default hyperparameters for each task."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2d_gym.errors import InputError, known_name
from d2d_gym.support.text import read_yaml
from d2d_gym.tasks.settings import TaskSettings

from .counterfactual.learner import CounterfactualRecipe
from .gnn.cell_graph.recipe import CellGraphRecipe
from .gnn.forecasting.recipe import ForecastingRecipe
from .gnn.generalist.recipe import GeneralistRecipe
from .gnn.messages.recipe import MessageRecipe
from .graph_ppo.lagrangian import LagrangianGraphPpo
from .graph_ppo.recipe import GraphPpo
from .lookahead.learner import LookaheadRecipe
from .marl.recipes import Ippo, Mappo, Qmix
from .recipe import Recipe
from .released.recipe import GraphRecipe
from .sb3.flat import A2c, Dqn, Ppo, Sac, Td3
from .sb3.masked_ppo import MaskedPpo
from .sb3.shared_ppo import SharedPpo

ALGORITHMS: dict[str, type[Recipe]] = {
    "masked-ppo": MaskedPpo,
    "graph": GraphRecipe,
    "generalist": GeneralistRecipe,
    "forecasting": ForecastingRecipe,
    "lookahead": LookaheadRecipe,
    "counterfactual": CounterfactualRecipe,
    "cell-graph": CellGraphRecipe,
    "message-gnn": MessageRecipe,
    "graph-ppo": GraphPpo,
    "graph-ppo-lagrangian": LagrangianGraphPpo,
    "shared-ppo": SharedPpo,
    "ippo": Ippo,
    "mappo": Mappo,
    "qmix": Qmix,
    "ppo": Ppo,
    "a2c": A2c,
    "sac": Sac,
    "td3": Td3,
    "dqn": Dqn,
}
_BY_PREFERENCE = (
    "counterfactual",
    "message-gnn",
    "shared-ppo",
    "lookahead",
    "cell-graph",
    "forecasting",
    "masked-ppo",
    "graph",
    "graph-ppo",
    "ppo",
)
"""The default algorithm of a task is the first of these that can learn it. The last learns any."""


def default_algorithm(settings: TaskSettings, env_id: str | None = None) -> str:
    """The algorithm of a run that names none. The dynamic id keeps `graph`, whose folder and options scripts name."""
    for_owed_rates = ("graph-ppo-lagrangian",) if settings.owes_rates else ()
    algo = next(algo for algo in (*for_owed_rates, *_BY_PREFERENCE) if can_learn(algo, settings))
    return "graph" if (algo, env_id, settings.history) == ("forecasting", "D2DMulticastDynamic-v0", 1) else algo


def can_learn(algo: str, settings: TaskSettings) -> bool:
    try:
        ALGORITHMS[algo].check_task(algo, settings)
    except InputError:
        return False
    return True


def check_algorithm(algo: str, settings: TaskSettings) -> None:
    """Refuse an algorithm that cannot learn this task, and name one that can."""
    try:
        recipe_class(algo).check_task(algo, settings)
    except InputError as error:
        raise InputError(f"{error}. For this task, use --algo {default_algorithm(settings)}") from None


def known_algorithm(algo: str) -> str:
    return known_name("algorithm", algo, ALGORITHMS)


def recipe_class(algo: str) -> type[Recipe]:
    return ALGORITHMS[known_algorithm(algo)]


def _stored(algo: str) -> dict[str, Any]:
    return read_yaml(Path(__file__).with_name("recipes.yaml"))[algo]


def fine_tuning(algo: str) -> dict[str, Any]:
    """The hyperparameters that differ when a run goes on from a shipped agent."""
    return _stored(algo).get("from a shipped agent", {})


def case_of(settings: TaskSettings) -> str:
    """The key under which recipes.yaml has the hyperparameters that differ for such a task."""
    if settings.sequential:
        return "sequential"
    if settings.payload_bytes:
        return "payloads"
    if settings.traffic:
        return "traffic per group" if settings.agents == "groups" else "traffic"
    if settings.cells:
        return "cells per agent" if settings.agents else "cells"
    return "distributed" if settings.agents else "dynamic" if settings.mobility else "joint"


def recipe_for(
    algo: str, env_id: str, settings: TaskSettings, changes: Mapping[str, Any], resized: bool = False
) -> Recipe:
    """The stored hyperparameters for this task under `changes`. `resized` tells that the cell is not the id's own."""
    stored, case = _stored(algo), case_of(settings)
    values = stored["default"] | stored.get(case, {})
    if case in ("joint", "payloads"):
        values |= stored.get(env_id, {}) | ({} if resized else stored.get(f"{env_id} at its own size", {}))
    values |= stored.get("with a history", {}) if settings.history != 1 else {}
    values |= stored.get("with partial CSI", {}) if settings.partial_csi else {}
    return recipe_class(algo)(**values | dict(changes))
