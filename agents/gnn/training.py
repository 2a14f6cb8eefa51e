"""The training loop of every GNN: gradient ascent on the marginal gains of each group's choices."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import Tensor

from d2d_gym.envs.policy import Scheme
from d2d_gym.evaluation.seeds import MAX_DROPS, training_seeds
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..recipe import GradientLearner, Recipe
from .feedback import Feedback


class GnnRecipe(Recipe):
    """The hyperparameters that all GNNs have. A step is one instance."""

    inference_options: ClassVar[tuple[str, ...]] = ("polish", "moves_per_group")
    needs: ClassVar[tuple[Need, ...]] = (Need.ONE_CELL,)
    optimises = Scheme.optimises

    width: int = Field(32, ge=1, le=1024)
    layers: int = Field(6, ge=1, le=64)
    heads: int = Field(4, ge=1, le=256)
    """The length of the message that a node sends along each kind of edge."""
    batch_size: int = Field(32, ge=1, le=4096)
    n_batches: int = Field(1, ge=1, le=1024)
    """This many batches of cells take turns, so that successive updates on the dynamic task see different drops."""
    learning_rate: float = Field(4e-3, gt=0)
    first_temperature: float = Field(1.0, ge=0)
    last_temperature: float = Field(0.3, ge=0)
    """The weight of the entropy, in bit/s/Hz per nat, which falls linearly."""

    @abstractmethod
    def sample(self, learner: "GnnLearner", task: Task) -> Feedback:
        """Judge one sample of the GNN on the task's block, and play that block if it affects the next."""

    def next_episode(self, learner: "GnnLearner", task: Task) -> Task:
        task.reset(task.rows)
        return task

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "GnnLearner":
        return GnnLearner(self, settings, seed, device, logger)


class GnnLearner(GradientLearner):
    network: Any

    def __init__(self, recipe: GnnRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger) -> None:
        torch.manual_seed(seed)
        self.recipe, self.settings, self.seed, self.device, self.logger = recipe, settings, seed, device, logger
        self.rng = np.random.default_rng(seed)
        self.random_state = first_state(seed)
        self.network = recipe.network(settings).to(device)
        self.optimizer = torch.optim.Adam(self.network.parameters(), recipe.learning_rate, (0.9, 0.99), fused=True)
        self.joint_settings = settings.with_controller()
        self.tasks = [Task(self.joint_settings, recipe.batch_size) for _ in range(recipe.n_batches)]
        drops = recipe.batch_size * recipe.n_batches
        for i, task in enumerate(self.tasks):
            task.reset(task.rows, training_seeds(seed, drops)[i :: recipe.n_batches])
        self.unused_seeds = iter(training_seeds(seed, MAX_DROPS)[drops:])
        self.steps = 0

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        recipe = self.recipe
        while self.steps < total_steps and keep_going():
            updates = self.steps // recipe.batch_size
            progress = (self.steps - recipe.first_step) / (total_steps - recipe.first_step)
            task = self.tasks[updates % len(self.tasks)]
            feedback = recipe.sample(self, task)
            if not task.settings.blocks_interact or task.truncated.all():
                self.tasks[updates % len(self.tasks)] = recipe.next_episode(self, task)

            temperature = recipe.first_temperature + progress * (recipe.last_temperature - recipe.first_temperature)
            choices = feedback.choices
            entropy = choices.entropy()
            gain = ((choices.probs * feedback.gains).sum(dim=-1) + temperature * entropy).sum(dim=-1).mean()
            warm_up, decay = min(1.0, (updates + 1) / 100), 0.5 + 0.5 * math.cos(math.pi * progress)
            self._descend(feedback.loss - gain, recipe.learning_rate * warm_up * decay)

            self.steps += recipe.batch_size
            self.logger.record_mean("train/rate_bps_per_hz", feedback.rate)
            self.logger.record_mean("train/entropy", entropy.mean().item())
            if updates % 100 == 99:
                self.logger.dump(self.steps)

    def _descend(self, loss: Tensor, learning_rate: float) -> None:
        self.optimizer.param_groups[0]["lr"] = learning_rate
        self.backpropagate(loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()
