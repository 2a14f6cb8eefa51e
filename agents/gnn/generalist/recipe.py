"""The generalist's recipe, and how it judges a sample."""

from typing import Any

from pydantic import Field

from d2d_baselines.power.fixed_point import workspace
from d2d_baselines.power.settling import scale_free_forms
from d2d_gym.envs.policy import Policy
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..agent import GnnAgent, Polish
from ..features import FEATURES, graph_of
from ..feedback import Feedback, feedback_from_search
from ..network import Gnn
from ..training import GnnLearner, GnnRecipe
from .decoding import GeneralistDecoder
from .mixture import Mixture


class GeneralistRecipe(GnnRecipe):
    needs = (Need.ONE_CELL, Need.EXACT_CSI)

    mixture: float = Field(0.75, ge=0, le=1)
    """The share of the batches that come from the broad mixture. The others have the run's own settings."""
    polish: Polish = "search"
    moves_per_group: float = Field(25.0, ge=0, le=1e6)

    def network(self, settings: TaskSettings) -> Gnn:
        return Gnn(len(FEATURES), self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(GnnAgent(network, GeneralistDecoder(), self.polish, self.moves_per_group), env)

    def sample(self, learner: GnnLearner, task: Task) -> Feedback:
        mixture = Mixture(learner.rng, learner.seed)
        parts = mixture.batch(task.count) if mixture.chance(self.mixture) else [task.source.actual.copy()]
        forms = [form for part in parts for form in scale_free_forms(part)]
        output = learner.network(graph_of(forms, learner.device))
        return feedback_from_search(output, map(workspace, forms), GeneralistDecoder(), learner.random_state)[0]
