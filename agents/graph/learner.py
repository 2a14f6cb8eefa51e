"""The graph network's recipe, and how it judges a sample."""

from typing import Any, Literal

from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch.distributions import Categorical

from d2d_gym.envs.policy import Policy
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from .agent import GraphAgent, Polish, own_allocation
from .ascent import Ascent, AscentRecipe
from .network import GraphNetwork, graph_of
from .objectives import Targets, discounted, with_own_powers, with_power_control


class GraphRecipe(AscentRecipe):
    smoothing: float = Field(0.0, ge=0, le=1)
    """How far the network's view of a gain is drawn toward its mean over the channels."""
    powers: Literal["power-control", "own"] = "power-control"
    """Whose powers a sampled allocation is judged with."""
    cu_violation_cost: float = Field(0.0, ge=0)
    """In bit/s/Hz, on top of the channel's lost rate. It applies with own powers."""
    switch_discount: float = Field(1.0, ge=0, le=1)
    """The share of a switch's cost that is charged to its block. A better channel goes on paying in later ones."""
    polish: Polish = "search"
    moves_per_group: float = Field(10.0, ge=0, le=1e6)

    def network(self, settings: TaskSettings) -> GraphNetwork:
        return GraphNetwork(self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(GraphAgent(network, self.smoothing, self.polish, self.moves_per_group), env)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "GraphLearner":
        return GraphLearner(self, settings, seed, device, logger)


class GraphLearner(Ascent[GraphRecipe]):
    def sample(self, task: Task) -> tuple[Categorical, Targets]:
        recipe, seen, actual = self.recipe, task.source.known.copy(), task.source.actual
        decision = self.network(graph_of(seen, recipe.smoothing, self.device))
        choices = Categorical(logits=decision.logits)
        choice = choices.sample()
        if recipe.powers == "own":
            actual = discounted(actual, recipe.switch_discount)
            targets = with_own_powers(actual, decision, choice, recipe.cu_violation_cost)
        else:
            targets = with_power_control(actual, decision, choice)
        if task.settings.blocks_interact:
            task.play(own_allocation(seen, choice.cpu().numpy() - 1, decision.shares()))
        return choices, targets
