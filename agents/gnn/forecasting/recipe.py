"""The forecasting agent's recipe, and how it judges a sample."""

from typing import Any

from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import nn

from d2d_baselines.search.robust import check_draws
from d2d_baselines.stale.posterior import Posterior, fading_quantiles
from d2d_gym.envs.policy import Policy
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..agent import GnnAgent, Polish
from ..features import FEATURES
from ..feedback import Feedback, feedback_from_search
from ..network import Gnn
from ..training import GnnLearner, GnnRecipe
from .decoding import MORE_FEATURES, ForecastDecoder
from .forecaster import Forecaster

_FORECASTS_PER_UPDATE = 2048
_FORECAST_WEIGHT = 10.0
_WIDTH_PER_BLOCK, _WIDEST = 12, 64


class ForecastingRecipe(GnnRecipe):
    needs = (Need.ONE_CELL, Need.MOBILITY)

    draws: int = Field(64, ge=2, le=4096)
    """Powers and choices are judged on this many draws of the true gains."""
    cu_violation_cost: float = Field(0.0, ge=0, le=1e6)
    """What a CU's violation costs in bit/s/Hz, on top of the channel's lost rate."""
    switch_discount: float = Field(1.0, ge=0, le=1)
    """The share of a switch's cost that is charged to its block. A better channel goes on paying in later ones."""
    polish: Polish = "search"
    moves_per_group: float = Field(3.0, ge=0, le=1e6)

    def network(self, settings: TaskSettings) -> nn.ModuleDict:
        history = settings.history
        forecaster = Forecaster(history, min(_WIDTH_PER_BLOCK * history, _WIDEST), self.draws)
        gnn = Gnn(len(FEATURES) + MORE_FEATURES, self.width, self.layers, self.heads)
        return nn.ModuleDict({"forecaster": forecaster, "graph": gnn})

    def decoder(self, network: Any, settings: TaskSettings) -> ForecastDecoder:
        """The network forecasts the gains that are known. Hidden ones follow the law of the fading."""
        forecast = Posterior(fading_quantiles(settings, self.draws), network.forecaster.forecast)
        return ForecastDecoder(forecast, self.switch_discount, self.cu_violation_cost)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        polish = "prune" if self.polish == "repair" else self.polish  # no repair can make sure of QoS on stale CSI
        return Policy(GnnAgent(network.graph, self.decoder(network, settings), polish, self.moves_per_group), env)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> GnnLearner:
        check_draws(settings.size, self.draws)
        return super().learner(settings, seed, device, logger)

    def sample(self, learner: GnnLearner, task: Task) -> Feedback:
        network, seen, actual = learner.network, task.source.known, task.source.actual.gains
        decoder = self.decoder(network, task.settings)
        batch = decoder.read(seen, learner.device, seed=int(learner.rng.integers(4)))
        works = map(batch.workspace, range(len(seen)))
        feedback, improved = feedback_from_search(network.graph(batch.graph), works, decoder, learner.random_state)
        error = network.forecaster.loss(seen, actual, learner.rng.integers(actual.size, size=_FORECASTS_PER_UPDATE))
        learner.logger.record_mean("train/forecast_loss", error.item())
        task.play(improved)
        return feedback._replace(loss=feedback.loss + _FORECAST_WEIGHT * error)
