"""The recipe of `cell-graph`. Its training sees every gain of a network, and its agent only what one cell knows."""

from typing import Any

import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import nn
from torch.distributions import Categorical

from d2d_baselines.power.links import rescale_weights
from d2d_gym.envs.policy import Policy
from d2d_gym.evaluation.seeds import MAX_DROPS, training_seeds
from d2d_gym.problem.network_form import network_forms
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..graph.ascent import Ascent, AscentRecipe
from ..graph.objectives import Targets
from .agent import CellAgent, CellNetwork, allocation_of
from .features import graph_of
from .mixture import drawn_settings
from .objective import Goal, appraise


class CellGraphRecipe(AscentRecipe):
    """A step is one block of one network."""

    inference_options = ()
    needs = (Need.CELLS, Need.NO_GROUP_LIMIT, Need.GAINS_OF_A_CELL)

    cu_violation_cost: float = Field(0.0, ge=0)
    """In bit/s/Hz, on top of the channel's lost rate."""
    mixture: float = Field(0.0, ge=0, le=1)
    """The share of the episodes whose network is drawn. The others have the run's own settings."""

    def network(self, settings: TaskSettings) -> CellNetwork:
        return CellNetwork(self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(CellAgent(network), env)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "CellGraphLearner":
        return CellGraphLearner(self, settings, seed, device, logger)


def _by_link(per_node: np.ndarray) -> np.ndarray:
    """From one network's [N, C, 1+G] to [C, N + N*G], the order of its normalised form."""
    nodes = per_node.swapaxes(0, 1)
    return np.ascontiguousarray(np.hstack([nodes[..., 0], nodes[..., 1:].reshape(len(nodes), -1)]))


def _by_node(per_link: np.ndarray, cells: int) -> np.ndarray:
    return np.dstack([per_link[:, :cells], per_link[:, cells:].reshape(len(per_link), cells, -1)]).swapaxes(0, 1)


class CellGraphLearner(Ascent[CellGraphRecipe]):
    """A difference reward has the gradient of the shared one, so only `own` trains another agent."""

    network: CellNetwork

    def __init__(self, recipe: CellGraphRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger) -> None:
        self.goal = Goal(float(settings.reward_mode != "own"), float(recipe.cu_violation_cost))
        super().__init__(recipe, settings, seed, device, logger)
        self.settings, self.rng = self.tasks[0].settings, np.random.default_rng(seed)
        self.seeds = iter(training_seeds(seed, MAX_DROPS)[recipe.batch_size * recipe.n_batches :])

    def next_episode(self, task: Task) -> Task:
        settings = drawn_settings(self.rng) if self.rng.random() < self.recipe.mixture else self.settings
        task = task if settings is task.settings else Task(settings, task.count)
        task.reset(task.rows, [next(self.seeds) for _ in task.rows])
        return task

    def sample(self, task: Task) -> tuple[Categorical, Targets]:
        seen, cells, network = task.source.known, task.source.cells, task.source.network
        assert network is not None
        decision = self.network.decide(graph_of(seen, self.device))
        choices = Categorical(logits=decision.logits)
        channel, share = choices.sample().cpu().numpy() - 1, decision.shares()
        appraised = []
        for b, form in enumerate(network_forms(network)):
            own = np.s_[b * cells : (b + 1) * cells]
            rescale_weights(form)
            appraised.append(appraise(form, channel[own].ravel(), _by_link(share[own]), self.goal))
        *per_link, values = zip(*appraised, strict=True)
        added, gradient = (
            torch.from_numpy(np.concatenate([_by_node(part, cells) for part in parts])).to(decision.log_share)
            for parts in per_link
        )
        task.play(allocation_of(seen, channel, share))
        worth, loss = nn.functional.pad(added[..., 1:].mT, (1, 0)), -(gradient * decision.log_share).sum() / len(seen)
        return choices, Targets(worth, loss, float(np.mean(values)))
