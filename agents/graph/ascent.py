"""The training loop that the graph networks share: gradient ascent on the worth of each group's choices."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, TypeVar

import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.distributions import Categorical

from d2d_gym.envs.policy import Scheme
from d2d_gym.evaluation.seeds import training_seeds
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..recipe import GradientLearner, Recipe
from .objectives import Targets


class AscentRecipe(Recipe):
    """A step is one instance."""

    inference_options: ClassVar[tuple[str, ...]] = ("polish", "moves_per_group")
    needs: ClassVar[tuple[Need, ...]] = (Need.ONE_CELL,)
    optimises = Scheme.optimises

    width: int = Field(32, ge=1, le=1024)
    layers: int = Field(6, ge=1, le=64)
    heads: int = Field(4, ge=1, le=256)
    """Numbers that a node sends along each kind of edge."""
    batch_size: int = Field(32, ge=1, le=4096)
    n_batches: int = Field(1, ge=1, le=1024)
    """Batches of cells that take turns, so that successive updates on the dynamic task see different drops."""
    learning_rate: float = Field(4e-3, gt=0)
    first_temperature: float = Field(1.0, ge=0)
    last_temperature: float = Field(0.3, ge=0)
    """The weight of the entropy, in bit/s/Hz per nat, which falls linearly."""


OwnRecipe = TypeVar("OwnRecipe", bound=AscentRecipe)


class Ascent(GradientLearner, Generic[OwnRecipe]):
    def __init__(self, recipe: OwnRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger) -> None:
        torch.manual_seed(seed)
        self.recipe, self.device, self.logger = recipe, device, logger
        self.network = recipe.network(settings).to(device)
        self.optimizer = torch.optim.Adam(self.network.parameters(), recipe.learning_rate, (0.9, 0.99), fused=True)
        joint = settings.with_controller()
        self.tasks = [Task(joint, recipe.batch_size) for _ in range(recipe.n_batches)]
        seeds = training_seeds(seed, recipe.batch_size * recipe.n_batches)
        for i, task in enumerate(self.tasks):
            task.reset(task.rows, seeds[i :: recipe.n_batches])
        self.steps = 0

    @abstractmethod
    def sample(self, task: Task) -> tuple[Categorical, Targets]:
        """Each group's choices in a batch, and what they are worth. It plays the block if that affects the next."""

    def next_episode(self, task: Task) -> Task:
        task.reset(task.rows)
        return task

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        recipe = self.recipe
        while self.steps < total_steps and keep_going():
            updates = self.steps // recipe.batch_size
            progress = (self.steps - recipe.first_step) / (total_steps - recipe.first_step)
            task = self.tasks[updates % len(self.tasks)]
            choices, targets = self.sample(task)
            if not task.settings.blocks_interact or task.truncated.all():
                self.tasks[updates % len(self.tasks)] = self.next_episode(task)

            temperature = recipe.first_temperature + progress * (recipe.last_temperature - recipe.first_temperature)
            entropy = choices.entropy()
            gain = ((choices.probs * targets.worth).sum(dim=-1) + temperature * entropy).sum(dim=-1).mean()
            warm_up, decay = min(1.0, (updates + 1) / 100), 0.5 + 0.5 * math.cos(math.pi * progress)
            self._descend(targets.loss - gain, recipe.learning_rate * warm_up * decay)

            self.steps += recipe.batch_size
            self.logger.record_mean("train/rate_bps_per_hz", targets.rate)
            self.logger.record_mean("train/entropy", entropy.mean().item())
            if updates % 100 == 99:
                self.logger.dump(self.steps)

    def _descend(self, loss: Tensor, learning_rate: float) -> None:
        self.optimizer.param_groups[0]["lr"] = learning_rate
        self.optimizer.zero_grad()
        torch.set_flush_denormal(True)  # the gradients of unlikely choices are tiny, and such numbers are slow
        try:
            loss.backward()
        finally:
            torch.set_flush_denormal(False)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()
