"""The recipe of `counterfactual`: the policy gradient is an exact mean over all the choices of each group.

Costs are in shares of one block's V2I rate, so an episode's add up to its blocks times what its score falls short of 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from d2d_gym.control.sensing import Sensed
from d2d_gym.envs.policy import Policy
from d2d_gym.evaluation.seeds import training_seeds
from d2d_gym.problem.allocation import Allocation
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import PAYLOADS_DELIVERED, TaskSettings
from d2d_gym.tasks.task import Task

from ..recipe import GradientLearner, Recipe
from ..sb3.heads import mlp
from . import actor, critic
from .costs import OnAir
from .links import Rows, links_of

_PHASES = 10
"""The drops begin their episodes at this many different times, so that a batch has early and late blocks."""
_CRITIC_WIDTH = 32


class CounterfactualRecipe(Recipe):
    """A step is one block of one drop."""

    needs = (Need.SENSING,)
    optimises = (PAYLOADS_DELIVERED,)

    width: int = Field(32, ge=1, le=1024)
    n_envs: int = Field(64, ge=1, le=4096)
    learning_rate: float = Field(3e-3, gt=0)
    critic_learning_rate: float = Field(8e-3, gt=0)
    """An actor that learns as fast as its critic puts its payload off before the critic has learned the risk."""
    first_temperature: float = Field(0.02, gt=0)
    last_temperature: float = Field(0.001, gt=0)
    """The weight of the entropy, which falls geometrically."""
    miss_weight: float = Field(1.0, ge=0, le=1000)
    """Training counts a miss this many times the task's `miss_cost`."""
    harm_weight: float = Field(1.4, ge=0, le=100)
    """The weight of the rate that a choice takes from other groups."""
    max_price: float = Field(0.03, ge=0)
    """The most that another group's rate is worth, per bit/s/Hz."""
    max_advantage: float = Field(0.5, gt=0)
    """A group's advantages are scaled down to this, so that a few blocks before a deadline do not drown the rest."""
    payload_spread: float = Field(1.0, ge=1, le=1000)
    """Each episode's payload is the task's, times or over a factor of up to this."""

    def network(self, settings: TaskSettings) -> nn.ModuleDict:
        return nn.ModuleDict(
            {
                "actor": mlp(actor.FEATURES, self.width, 1, start_at_zero=True),
                "critic": mlp(critic.FEATURES, _CRITIC_WIDTH, 2, start_at_zero=True),
            }
        )

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(actor.CounterfactualAgent(network["actor"]), env)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> "CounterfactualLearner":
        plain = settings.with_controller(action_mode="levels", observation_mode="sensing")
        return CounterfactualLearner(self, plain, seed, device, logger)


def _with_off(values: np.ndarray) -> np.ndarray:
    """[1 + C L, ...] from [C, L, ...], with 0 for off."""
    return np.concatenate([np.zeros_like(values[0, :1]), *values])


class CounterfactualLearner(GradientLearner):
    network: nn.ModuleDict

    def __init__(
        self, recipe: CounterfactualRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger
    ) -> None:
        torch.manual_seed(seed)
        self.recipe, self.device, self.logger, self.steps = recipe, device, logger, 0
        self.network = recipe.network(settings).to(device)
        parts = [{"params": part.parameters()} for part in self.network.values()]
        self.optimizer = torch.optim.Adam(parts, betas=(0.9, 0.99), fused=True)
        self.rng = np.random.default_rng(seed)
        self.task = Task(settings, recipe.n_envs)
        self._reset(self.task.rows, training_seeds(seed, recipe.n_envs))
        cells, (_, groups, slots) = len(self.task.source.actual), self.task.source.actual.size
        self.miss_cost = recipe.miss_weight * settings.miss_cost * settings.episode_blocks / groups
        self.outlook = critic.Outlook(cells, groups, slots)
        self.last_features = np.zeros((cells, groups, critic.FEATURES), np.float32)
        self.last_needed = np.zeros((cells, groups), np.float32)
        """What the critic was shown of each group's last choice."""

    def _reset(self, drops: np.ndarray, seeds: Any = None) -> None:
        self.task.reset(drops, seeds)
        payloads, cells = self.task.source.known.payloads, self.task.source.cells_of(drops)
        assert payloads is not None
        payloads.bits_left[cells] *= self.recipe.payload_spread ** self.rng.uniform(-1, 1, (len(cells), 1, 1))

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        recipe, task = self.recipe, self.task
        blocks, turns = task.settings.episode_blocks, 0
        phase = task.rows % _PHASES * blocks // _PHASES
        while self.steps < total_steps and keep_going():
            progress = (self.steps - recipe.first_step) / (total_steps - recipe.first_step)
            temperature = recipe.first_temperature * (recipe.last_temperature / recipe.first_temperature) ** progress
            turns += 1
            sensed = task.problem_for(recipe.needs)
            allocation = task.source.idle()
            if sensed.payloads.waiting.any():
                allocation, loss = self._sample(sensed, temperature)
                warm_up, decay = min(1.0, turns / 100), 0.5 + 0.5 * math.cos(math.pi * progress)
                self._descend(loss, warm_up * decay)
            task.play(allocation)
            if len(ended := np.flatnonzero(phase == turns % blocks)):
                self._reset(ended)
            self.steps += recipe.n_envs
            if turns % 200 == 0:
                self.logger.dump(self.steps)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values.astype(np.float32)).to(self.device)

    def _sample(self, sensed: Sensed, temperature: float) -> tuple[Allocation, Tensor]:
        """The groups' drawn choices, and the loss of the actor and the critic."""
        recipe, rows = self.recipe, np.nonzero(sensed.payloads.waiting)
        log_chances = actor.logits(self.network["actor"], links_of(sensed, rows)).log_softmax(dim=0)
        chances = log_chances.detach().exp().cpu().numpy()
        drawn = (chances[:-1].cumsum(axis=0) < self.rng.random(len(rows[0]))).sum(axis=0)
        choice = np.zeros(sensed.payloads.waiting.shape, np.int64)
        choice[rows] = drawn
        allocation = sensed.allocation(choice)

        cost, critic_loss = self._judge(sensed, allocation, rows, drawn, chances)
        advantage = (chances * cost).sum(axis=0) - cost
        advantage /= np.maximum(1, np.abs(advantage).max(axis=0) / recipe.max_advantage)
        actor_loss = (log_chances.exp() * (temperature * log_chances - self._tensor(advantage))).sum()
        self.logger.record_mean("train/entropy", -(chances * np.log(chances + 1e-30)).sum(axis=0).mean())
        return allocation, (10 * actor_loss + critic_loss) / len(choice)

    def _judge(
        self, sensed: Sensed, allocation: Allocation, rows: Rows, drawn: np.ndarray, chances: np.ndarray
    ) -> tuple[np.ndarray, Tensor]:
        """The cost [1 + C L, N] of each choice from now to the deadline, and the critic's loss."""
        recipe, each = self.recipe, np.arange(len(drawn))
        on_air = OnAir.of(self.task.source.actual, allocation)
        links = links_of(on_air.in_hindsight(sensed), rows)
        played = sensed.payloads.blocks - links.blocks_left
        rates = _with_off(links.rates())
        features, needed, slot = self.outlook.features(links, rows, played, np.maximum(links.lacking - rates, 0))
        with torch.no_grad():
            to_come, miss_logit = critic.predict(self.network["critic"], features, needed)
        has_time, has_bits = links.blocks_left > 1, needed > 0
        later = to_come.cpu().numpy() * (has_time & has_bits)
        miss = np.where(has_time, miss_logit.sigmoid().cpu().numpy(), 1) * has_bits
        after = later + self.miss_cost * miss

        rate = rates[drawn, slot, each]  # what a group gains by its choice, over that rate, is the price of its rate
        price = (after[0] - after[drawn, each]) / (rate + 0.1) * (rate < links.lacking[slot, each])
        harm = on_air.harm_to_groups(rows, links.levels * sensed.levels_w[-1], slot, price.clip(0, recipe.max_price))
        v2i_harm = links.v2i_harm(links.v2i_heard[:, None]) / np.maximum(links.v2i_rate(1.0).sum(axis=0), 0.1)
        now = _with_off(v2i_harm + recipe.harm_weight * harm)

        goes_on = played > 0
        targets = ((chances * values).sum(axis=0)[goes_on] for values in (now + later, miss))
        loss = self._critic_loss(tuple(row[goes_on] for row in rows), *targets)
        self.last_features[rows], self.last_needed[rows] = features[drawn, each], needed[drawn, each]
        return now + after, loss

    def _critic_loss(self, rows: Rows, cost: np.ndarray, miss: np.ndarray) -> Tensor:
        """Temporal differences: what the last block left is worth what this block's choices are on average."""
        to_come, miss_logit = critic.predict(self.network["critic"], self.last_features[rows], self.last_needed[rows])
        cost_loss = nn.functional.poisson_nll_loss(to_come, self._tensor(cost), log_input=False, reduction="sum")
        chance = self._tensor(miss.clip(0, 1))
        return cost_loss + 3 * nn.functional.binary_cross_entropy_with_logits(miss_logit, chance, reduction="sum")

    def _descend(self, loss: Tensor, pace: float) -> None:
        of_actor, of_critic = self.optimizer.param_groups
        of_actor["lr"] = pace * self.recipe.learning_rate
        of_critic["lr"] = pace * self.recipe.critic_learning_rate
        self.backpropagate(loss)
        for part in self.network.values():
            nn.utils.clip_grad_norm_(part.parameters(), 1.0)
        self.optimizer.step()
