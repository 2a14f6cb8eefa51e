"""The recipe of `cell-graph`. Its training sees every gain of a network, and its agent only what one cell knows."""

from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import nn

from d2d_baselines.power.links import rescale_weights
from d2d_gym.envs.policy import Policy
from d2d_gym.problem.network_form import network_forms
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..agent import GnnAgent
from ..feedback import Feedback
from ..network import Output
from ..training import GnnLearner, GnnRecipe
from .decoding import CellDecoder, allocation_of
from .mixture import drawn_settings
from .network import CellGnn
from .objective import Goal, smooth_objective


def _by_link(per_node: np.ndarray) -> np.ndarray:
    """Reorder one network's [N, C, 1+G] to [C, N + N*G], the order of its normalised form."""
    nodes = per_node.swapaxes(0, 1)
    return np.ascontiguousarray(np.hstack([nodes[..., 0], nodes[..., 1:].reshape(len(nodes), -1)]))


def _by_node(per_link: np.ndarray, cells: int) -> np.ndarray:
    return np.dstack([per_link[:, :cells], per_link[:, cells:].reshape(len(per_link), cells, -1)]).swapaxes(0, 1)


def feedback_among_cells(output: Output, task: Task, goal: Goal) -> Feedback:
    """Judge one sample of `output` on the true gains of the task's networks, and play it."""
    seen, cells, network = task.source.known, task.source.cells, task.source.network
    assert network is not None
    choices, channel = output.sample()
    share = output.shares()
    results = []
    for b, form in enumerate(network_forms(network)):
        own = np.s_[b * cells : (b + 1) * cells]
        rescale_weights(form)
        results.append(smooth_objective(form, channel[own].ravel(), _by_link(share[own]), goal))
    *per_link, values = zip(*results, strict=True)
    added, gradient = (
        torch.from_numpy(np.concatenate([_by_node(part, cells) for part in parts])).to(output.log_share)
        for parts in per_link
    )
    task.play(allocation_of(seen, channel, share))
    gains, loss = nn.functional.pad(added[..., 1:].mT, (1, 0)), -(gradient * output.log_share).sum() / len(seen)
    return Feedback(choices, gains, loss, float(np.mean(values)))


class CellGraphRecipe(GnnRecipe):
    """A step is one block of one network."""

    inference_options = ()
    needs = (Need.CELLS, Need.NO_GROUP_LIMIT, Need.GAINS_OF_A_CELL)

    cu_violation_cost: float = Field(0.0, ge=0)
    """What a CU's violation costs in bit/s/Hz, on top of the channel's lost rate."""
    mixture: float = Field(0.0, ge=0, le=1)
    """The share of the episodes whose network is drawn. The others have the run's own settings."""

    def network(self, settings: TaskSettings) -> CellGnn:
        return CellGnn(self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(GnnAgent(network, CellDecoder()), env)

    def next_episode(self, learner: GnnLearner, task: Task) -> Task:
        settings = drawn_settings(learner.rng) if learner.rng.random() < self.mixture else learner.joint_settings
        task = task if settings is task.settings else Task(settings, task.count)
        task.reset(task.rows, [next(learner.unused_seeds) for _ in task.rows])
        return task

    def sample(self, learner: GnnLearner, task: Task) -> Feedback:
        """A difference reward has the gradient of the shared one, so only the reward `own` trains another agent."""
        goal = Goal(float(learner.settings.reward_mode != "own"), float(self.cu_violation_cost))
        return feedback_among_cells(
            learner.network(CellDecoder().read(task.source.known, learner.device).graph), task, goal
        )
