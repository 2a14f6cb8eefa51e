"""The graph network's recipe and training loop."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger

from d2d_gym.errors import InputError
from d2d_gym.evaluation.seeds import training_seeds
from d2d_gym.instance import Instance
from d2d_gym.policy import Policy
from d2d_gym.tasks.catalogue import make_task, retarget
from d2d_gym.tasks.joint import joint_form
from d2d_gym.tasks.settings import TaskSettings

from ..recipe import Learner, Recipe
from .agent import GraphAgent, Polish, own_allocation
from .network import GraphNetwork, graph_of
from .objectives import with_own_powers, with_power_control


class GraphRecipe(Recipe):
    """A step is one instance."""

    width: int = Field(32, ge=1, le=1024)
    layers: int = Field(6, ge=1, le=64)
    heads: int = Field(4, ge=1, le=256)
    """Numbers that a node sends along each of the six matrices."""
    smoothing: float = Field(0.0, ge=0, le=1)
    """How far the network's view of a gain is drawn toward its mean over the channels."""
    powers: Literal["power-control", "own"] = "power-control"
    """Whose powers a sampled allocation is judged with."""
    batch_size: int = Field(32, ge=1, le=4096)
    n_batches: int = Field(1, ge=1, le=1024)
    """Batches of cells that take turns, so that successive updates on the dynamic task see different drops."""
    learning_rate: float = Field(4e-3, gt=0)
    first_temperature: float = Field(1.0, ge=0)
    last_temperature: float = Field(0.3, ge=0)
    """The weight of the entropy, in bit/s/Hz per nat, which falls linearly."""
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
        if not settings.rewards_qos_rate:
            raise InputError("graph learns the QoS rate only; for another objective, choose another --algo")
        return GraphLearner(self, settings, seed, device, logger)


class GraphLearner(Learner):
    def __init__(self, recipe: GraphRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger) -> None:
        torch.manual_seed(seed)
        self.recipe, self.device, self.logger = recipe, device, logger
        self.network = recipe.network(settings).to(device)
        self.optimizer = torch.optim.Adam(self.network.parameters(), recipe.learning_rate, (0.9, 0.99), fused=True)
        joint = retarget(settings, joint_form(settings))
        self.episodic = joint.blocks_interact
        self.tasks = [make_task(joint, recipe.batch_size) for _ in range(recipe.n_batches)]
        seeds = training_seeds(seed, recipe.batch_size * recipe.n_batches)
        for i, task in enumerate(self.tasks):
            task.reset(task.rows, seeds[i :: recipe.n_batches])
        self.steps = 0

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        recipe = self.recipe
        while self.steps < total_steps and keep_going():
            updates = self.steps // recipe.batch_size
            progress = (self.steps - recipe.first_step) / (total_steps - recipe.first_step)
            task = self.tasks[updates % len(self.tasks)]
            seen, actual = task.source.known.copy(), task.source.actual

            decision = self.network(graph_of(seen, recipe.smoothing, self.device))
            choices = torch.distributions.Categorical(logits=decision.logits)
            choice = choices.sample()
            if recipe.powers == "own":
                targets = with_own_powers(self._discounted(actual), decision, choice, recipe.cu_violation_cost)
            else:
                targets = with_power_control(actual, decision, choice)
            temperature = recipe.first_temperature + progress * (recipe.last_temperature - recipe.first_temperature)
            entropy = choices.entropy()
            gain = ((choices.probs * targets.worth).sum(dim=-1) + temperature * entropy).sum(dim=-1).mean()

            warm_up, decay = min(1.0, (updates + 1) / 100), 0.5 + 0.5 * math.cos(math.pi * progress)
            self.optimizer.param_groups[0]["lr"] = recipe.learning_rate * warm_up * decay
            self.optimizer.zero_grad()
            (targets.power_loss - gain).backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True)
            self.optimizer.step()

            if self.episodic:
                task.play(own_allocation(seen, choice.cpu().numpy() - 1, decision.shares()))
            if not self.episodic or task.truncated.all():
                task.reset(task.rows)
            self.steps += recipe.batch_size
            self.logger.record_mean("train/rate_bps_per_hz", targets.rate)
            self.logger.record_mean("train/entropy", entropy.mean().item())
            if updates % 100 == 99:
                self.logger.dump(self.steps)

    def _discounted(self, instance: Instance) -> Instance:
        switch_cost = self.recipe.switch_discount * instance.limits.switch_cost
        return replace(instance, limits=instance.limits._replace(switch_cost=switch_cost))

    def training_state(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer.state_dict()}

    def restore(self, training_state: dict[str, Any]) -> None:
        self.optimizer.load_state_dict(training_state["optimizer"])
