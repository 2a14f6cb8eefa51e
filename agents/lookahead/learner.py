"""The lookahead agent's recipe: temporal-difference learning of the value of the queue that a block leaves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import nn

from d2d_baselines.tuning import FADE_MARGINS, log_tuned, tune
from d2d_gym.demand.packets import group_rates_bps
from d2d_gym.envs.policy import Policy
from d2d_gym.evaluation.seeds import MAX_DROPS, training_seeds
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import PACKETS_ON_TIME, TaskSettings
from d2d_gym.tasks.task import Task

from ..recipe import GradientLearner, Recipe
from ..sb3.heads import mlp
from .afterstates import FEATURES, left_by
from .agent import Lookahead
from .mixture import drawn_settings

_BATCHES, _UPDATES_PER_TURN, _MEMORY = 16, 2, 100_000
_WARM_UP = 1000
_TUNING_MOVES = 10


class LookaheadRecipe(Recipe):
    """A step is one block."""

    inference_options = ("moves_per_group", "gamma", "cu_margin_db", "group_margin_db")
    needs = (Need.QUEUES, Need.GAINS_OF_A_CELL)
    optimises = (PACKETS_ON_TIME,)

    gamma: float = Field(0.95, ge=0, lt=1)
    harm_weight: float = Field(0.25, ge=0, le=1)
    """A group is credited with what it gains, less this share of what that costs the others."""
    width: int = Field(64, ge=1, le=1024)
    n_envs: int = Field(8, ge=1, le=1024)
    """The cells in each of 16 batches, which take turns."""
    batch_size: int = Field(512, ge=1, le=65_536)
    learning_rate: float = Field(3e-3, gt=0)
    mixture: float = Field(0.0, ge=0, le=1)
    """The share of the episodes whose cell and traffic are drawn. The others have the run's own settings."""
    training_moves_per_group: float = Field(40.0, ge=0, le=1e6)
    moves_per_group: float = Field(150.0, ge=0, le=1e6)
    """The moves of annealing for each group that has a packet."""
    cu_margin_db: float = Field(0.0, ge=0, le=100)
    group_margin_db: float = Field(0.0, ge=0, le=100)
    """It aims this far above every SINR that a link needs."""

    def network(self, settings: TaskSettings) -> nn.Module:
        return mlp(FEATURES, self.width, 1, start_at_zero=True)

    def planner(self, network: nn.Module, moves_per_group: float) -> Lookahead:
        return Lookahead(network, self.gamma, moves_per_group, self.cu_margin_db, self.group_margin_db)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(self.planner(network, self.moves_per_group), env)

    def tuned_for(self, settings: TaskSettings) -> Self:
        """A plan takes the shown gains for the truth, and the margins that it needs differ much with what is hidden."""
        if not settings.partial_csi or self.model_fields_set & FADE_MARGINS.keys():
            return self
        brief = self.planner(self.network(settings), _TUNING_MOVES)
        margins = tune("lookahead", partial(replace, brief), FADE_MARGINS, settings)
        log_tuned("lookahead", margins)
        return type(self)(**self.model_dump() | margins)

    def advice(self, settings: TaskSettings) -> str | None:
        if settings.knows_interference or settings.partial_csi or self.cu_margin_db or self.group_margin_db:
            return None
        return "The agent needs margins on this task; add -params cu_margin_db:10 group_margin_db:4"

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "LookaheadLearner":
        return LookaheadLearner(self, settings.with_controller(), seed, device, logger)


class LookaheadLearner(GradientLearner):
    def __init__(self, recipe: LookaheadRecipe, settings: Any, seed: int, device: str, logger: Logger) -> None:
        torch.manual_seed(seed)
        self.recipe, self.settings, self.logger, self.steps = recipe, settings, logger, 0
        self.network = recipe.network(settings).to(device)
        self.optimizer = torch.optim.Adam(self.network.parameters(), recipe.learning_rate, fused=True)
        self.planner = recipe.planner(self.network, recipe.training_moves_per_group)
        self.rng = np.random.default_rng(seed)
        self.seeds = iter(training_seeds(seed, MAX_DROPS))
        self.tasks = [self._episode() for _ in range(_BATCHES)]
        self.left: list[np.ndarray | None] = [None] * _BATCHES
        """Per batch, the features of the queues that its latest block left."""
        self.memory, self.stored = torch.zeros((_MEMORY, FEATURES + 1), device=device), 0
        """A row has such features, and then the value that the queue turned out to have."""

    def _episode(self) -> Task:
        settings = drawn_settings(self.rng) if self.rng.random() < self.recipe.mixture else self.settings
        task = Task(settings, self.recipe.n_envs)
        task.reset(task.rows, [next(self.seeds) for _ in task.rows])
        return task

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        recipe = self.recipe
        while self.steps < total_steps and keep_going():
            turn = self.steps // recipe.n_envs
            self._play(turn % _BATCHES)
            self.steps += recipe.n_envs
            remaining = max(total_steps - self.steps, 0) / (total_steps - recipe.first_step)
            for _ in range(_UPDATES_PER_TURN if self.stored >= _WARM_UP else 0):
                self._descend(recipe.learning_rate * remaining)
            if turn % 200 == 199:
                self.logger.dump(self.steps)

    def _play(self, batch: int) -> None:
        task = self.tasks[batch]
        seen = task.source.known.copy()
        planned = self.planner.decide(seen, self.recipe.harm_weight)
        if (left := self.left[batch]) is not None:
            rows = torch.from_numpy(np.dstack([left, planned.queue_value]).reshape(-1, FEATURES + 1)[:_MEMORY])
            self.memory[torch.arange(self.stored, self.stored + len(rows)) % _MEMORY] = rows.to(self.memory)
            self.stored += len(rows)
        task.play(planned.allocation)
        assert task.last is not None
        self.logger.record_mean("train/reward_per_block", task.last.reward.mean())
        self.left[batch] = left_by(seen, planned.features, group_rates_bps(task.last.outcome) * task.settings.block_s)
        if task.truncated.all():
            self.tasks[batch], self.left[batch] = self._episode(), None

    def _descend(self, learning_rate: float) -> None:
        rows = self.memory[self.rng.integers(min(self.stored, _MEMORY), size=self.recipe.batch_size)]
        loss = nn.functional.mse_loss(self.network(rows[:, :-1]), rows[:, -1:])
        self.optimizer.param_groups[0]["lr"] = learning_rate
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self.logger.record_mean("train/value_loss", loss.item())
