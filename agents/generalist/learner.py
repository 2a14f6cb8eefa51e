"""The generalist's recipe, and how it judges a sample."""

from typing import Any

from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch.distributions import Categorical

from d2d_baselines.power.settling import scale_free_forms
from d2d_gym.envs.policy import Policy
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..graph.agent import Polish
from ..graph.ascent import Ascent, AscentRecipe
from ..graph.objectives import Targets
from .agent import Generalist
from .decoding import appraise
from .features import FEATURES, graph_of
from .mixture import Mixture
from .network import PricingNetwork
from .teaching import taught


class GeneralistRecipe(AscentRecipe):
    needs = (Need.ONE_CELL, Need.EXACT_CSI)

    mixture: float = Field(0.75, ge=0, le=1)
    """The share of the batches that come from the broad mixture. The others have the run's own settings."""
    polish: Polish = "search"
    moves_per_group: float = Field(25.0, ge=0, le=1e6)

    def network(self, settings: TaskSettings) -> PricingNetwork:
        return PricingNetwork(len(FEATURES), self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(Generalist(network, self.polish, self.moves_per_group), env)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "GeneralistLearner":
        return GeneralistLearner(self, settings, seed, device, logger)


class GeneralistLearner(Ascent[GeneralistRecipe]):
    def __init__(
        self, recipe: GeneralistRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger
    ) -> None:
        super().__init__(recipe, settings, seed, device, logger)
        self.mixture, self.random_state = Mixture(seed), first_state(seed)

    def sample(self, task: Task) -> tuple[Categorical, Targets]:
        mixed = self.mixture.chance(self.recipe.mixture)
        parts = self.mixture.batch(task.count) if mixed else [task.source.actual.copy()]
        forms = [form for part in parts for form in scale_free_forms(part)]
        decision, proposal_logits = self.network(graph_of(forms, self.device))
        choices, targets, _ = taught(
            forms, decision, proposal_logits, lambda b, *rest: appraise(forms[b], *rest), self.random_state
        )
        return choices, targets
