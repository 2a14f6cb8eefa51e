"""The forecasting agent's recipe, and how it judges a sample."""

from typing import Any

import numpy as np
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch.distributions import Categorical

from d2d_baselines.power.settling import scale_free_forms
from d2d_baselines.stale.robust_search import check_draws, draws_for
from d2d_gym.envs.policy import Policy
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..generalist.teaching import taught
from ..graph.agent import Polish
from ..graph.ascent import Ascent, AscentRecipe
from ..graph.objectives import Targets, discounted
from .agent import ForecastingAgent
from .decoding import appraise
from .network import Forecaster, ForecastingNetwork, forecast_graph

_FORECASTS_PER_UPDATE = 2048
_FORECAST_WEIGHT = 10.0
_WIDTH_PER_BLOCK, _WIDEST = 12, 64


class ForecastingRecipe(AscentRecipe):
    needs = (Need.ONE_CELL, Need.MOBILITY)

    draws: int = Field(64, ge=2, le=4096)
    """Of the true gains, over which powers and choices are judged."""
    cu_violation_cost: float = Field(0.0, ge=0, le=1e6)
    """In bit/s/Hz, on top of the channel's lost rate."""
    switch_discount: float = Field(1.0, ge=0, le=1)
    """The share of a switch's cost that is charged to its block. A better channel goes on paying in later ones."""
    polish: Polish = "search"
    moves_per_group: float = Field(3.0, ge=0, le=1e6)

    def network(self, settings: TaskSettings) -> ForecastingNetwork:
        history = settings.history
        forecaster = Forecaster(history, min(_WIDTH_PER_BLOCK * history, _WIDEST), self.draws)
        return ForecastingNetwork(forecaster, self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        options = self.switch_discount, self.cu_violation_cost, self.polish, self.moves_per_group
        return Policy(ForecastingAgent(network.forecaster.forecast, network.graph, *options), env)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "ForecastingLearner":
        check_draws(settings.size, self.draws)
        return ForecastingLearner(self, settings, seed, device, logger)


class ForecastingLearner(Ascent[ForecastingRecipe]):
    def __init__(
        self, recipe: ForecastingRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger
    ) -> None:
        super().__init__(recipe, settings, seed, device, logger)
        self.rng, self.random_state = np.random.default_rng(seed), first_state(seed)

    def sample(self, task: Task) -> tuple[Categorical, Targets]:
        network: Any = self.network
        seen, actual = task.source.known, task.source.actual.gains
        forecast = network.forecaster.forecast(discounted(seen, self.recipe.switch_discount))
        forms = list(scale_free_forms(forecast.instance))
        shuffle = int(self.rng.integers(4))

        def appraise_one(b: int, *sample: Any) -> Any:
            return appraise(forms[b], draws_for(forecast, b, forms[b], self.recipe.cu_violation_cost, shuffle), *sample)

        decision, proposal_logits = network.graph(forecast_graph(forecast, forms, self.device))
        choices, targets, improved = taught(forms, decision, proposal_logits, appraise_one, self.random_state)
        error = network.forecaster.loss(seen, actual, self.rng.integers(actual.size, size=_FORECASTS_PER_UPDATE))
        self.logger.record_mean("train/forecast_loss", error.item())
        task.play(improved)
        return choices, targets._replace(loss=targets.loss + _FORECAST_WEIGHT * error)
