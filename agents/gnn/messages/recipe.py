"""The recipe of `message-gnn`. Its training sees every gain, and its agents only their neighbourhoods."""

from typing import Any, Literal

import torch
from pydantic import Field
from torch.distributions import Categorical

from d2d_gym.control.neighbourhoods import Neighbourhoods, neighbourhoods
from d2d_gym.envs.policy import Policy
from d2d_gym.problem.channel import problem_of
from d2d_gym.tasks.needs import Need, check_needs
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..cell_graph.objective import Goal
from ..cell_graph.recipe import feedback_among_cells
from ..feedback import Feedback
from ..training import GnnLearner, GnnRecipe
from .agent import MessageAgent, allocation_of_choices, level_logits, output_of
from .network import MessageGnn
from .objective import choice_gains


class MessageRecipe(GnnRecipe):
    """A step is one block of one drop. `layers` counts an agent's own steps between two rounds."""

    inference_options = ()
    needs = (Need.MESSAGES, Need.NO_GROUP_LIMIT, Need.NO_QUEUES)
    reads_weights = False

    heads: Literal[1] = 1
    """A node sends one message a round."""
    violation_cost: float = Field(0.0, ge=0)
    """What a violation costs in bit/s/Hz, on top of the lost rate: any link's for groups, and a CU's for cells."""
    steepness: int = Field(5, ge=1, le=40)
    """Of the smooth thresholds with which cells learn. A steeper one leaves a smaller margin above them."""
    mixture: float = Field(0.0, ge=0, le=1)
    """The share of the updates with fewer neighbours and rounds, drawn at random, than the task allows."""

    @classmethod
    def check_task(cls, name: str, settings: TaskSettings) -> None:
        super().check_task(name, settings)
        if settings.agents == "groups":  # its training is exact, and so needs the base station's exact rule
            check_needs(name, (Need.ONE_CELL, Need.EXACT_CSI), settings)

    def network(self, settings: TaskSettings) -> MessageGnn:
        return MessageGnn(self.width, self.layers, settings.message_rounds)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(MessageAgent(network, settings.agents == "cells"), env)

    def _graphs(self, learner: GnnLearner, task: Task) -> Neighbourhoods:
        settings, rng = learner.settings, learner.rng
        if rng.random() < self.mixture:
            budget = {
                "message_neighbours": int(rng.integers(settings.message_neighbours + 1)),
                "message_rounds": 1 + int(rng.integers(settings.message_rounds)),
            }
            settings = settings.model_copy(update=budget)
        return neighbourhoods(task.source, settings)

    def sample(self, learner: GnnLearner, task: Task) -> Feedback:
        graphs, cost = self._graphs(learner, task), float(self.violation_cost)
        score, log_share = learner.network(graphs)
        if learner.settings.agents == "cells":
            goal = Goal(float(learner.settings.reward_mode != "own"), cost, self.steepness)
            return feedback_among_cells(output_of(score, log_share), task, goal)
        choices = Categorical(logits=level_logits(score, log_share))
        drawn = allocation_of_choices(graphs, choices.sample().cpu().numpy())
        gains, value = choice_gains(problem_of(task.source.actual), drawn.channel, drawn.group_power_w, cost)
        if task.settings.blocks_interact:
            task.play(drawn)
        return Feedback(choices, torch.from_numpy(gains).to(score), score.new_zeros(()), value)
