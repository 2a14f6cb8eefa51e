"""What the learners on TorchRL share: the environment, the loop, the optimizer and the state that resumes them."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.logger import Logger
from tensordict import TensorDict
from tensordict.nn import TensorDictModuleBase
from torch import Tensor, nn
from torchrl.collectors import Collector
from torchrl.modules import MultiAgentMLP

from d2d_gym.envs.parallel_vector import D2DParallelVectorEnv
from d2d_gym.errors import InputError
from d2d_gym.evaluation.seeds import training_seeds
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..recipe import GradientLearner
from ..sb3.learner import MAX_BUFFER_BYTES
from .recipes import MarlRecipe
from .torchrl_env import REWARD, TorchRLEnv

_LOGS_PER_RUN = 200

log = logging.getLogger(__name__)


class MarlLearner(GradientLearner):
    """`network` is the actor alone. What only training needs is in `critic`, which no saved agent loads."""

    def __init__(self, recipe: MarlRecipe, settings: TaskSettings, seed: int, device: str, logger: Logger) -> None:
        torch.manual_seed(seed)
        self.recipe: Any = recipe
        self.logger = logger
        self.device = device
        self.steps = 0
        self.task = Task(settings, recipe.n_envs)
        self.n_agents = len(self.task.agents.names)
        self.observation_size = spaces.flatdim(self.task.observation_space)
        self.check_memory("n_envs × n_steps", recipe.n_envs * recipe.n_steps)
        batch = D2DParallelVectorEnv(self.task, AutoresetMode.DISABLED)
        self.env = TorchRLEnv(batch, state=False, info=False, device=device)
        self.env.set_seed(training_seeds(seed, recipe.n_envs).start)
        self.network = recipe.network(settings).to(device)
        self.critic = self.new_critic().to(device)
        self.optimizer = torch.optim.Adam([*self.network.parameters(), *self.critic.parameters()])

    @abstractmethod
    def new_critic(self) -> nn.Module: ...

    @abstractmethod
    def prepare(self) -> TensorDictModuleBase:
        """Set up the loss on the present weights, and return the policy that explores."""

    @abstractmethod
    def losses(self, rollout: TensorDict) -> Iterator[dict[str, Tensor]]:
        """The named terms of the loss of each update that follows a rollout of [n_envs, n_steps]."""

    def value_network(self, centralized: bool) -> MultiAgentMLP:
        """A value for each agent, from its own observation or from those of all."""
        shape = {"n_agent_inputs": self.observation_size, "n_agent_outputs": 1, "n_agents": self.n_agents}
        layers = {"depth": 2, "num_cells": self.recipe.width, "activation_class": nn.ReLU}
        return MultiAgentMLP(**shape, **layers, centralized=centralized, share_params=True)

    def check_memory(self, name: str, blocks: int) -> None:
        """Refuse to keep more blocks than the limit allows. Each has its observations and the next ones."""
        block_bytes = 2 * 4 * self.n_agents * self.observation_size
        if blocks * block_bytes > MAX_BUFFER_BYTES:
            raise InputError(
                f"{name} of {blocks:,} needs {blocks * block_bytes / 1e9:.0f} GB of observations, past the limit of "
                f"{MAX_BUFFER_BYTES / 1e9:.0f}; use at most {MAX_BUFFER_BYTES // block_bytes:,}"
            )

    @property
    def progress(self) -> float:
        """The share of the run's own steps that is done."""
        return (self.steps - self.recipe.first_step) / (self.recipe.n_timesteps - self.recipe.first_step)

    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        blocks = self.recipe.n_envs * self.recipe.n_steps
        log_every = max(total_steps // (blocks * _LOGS_PER_RUN), 1)
        collector = Collector(self.env, self.prepare(), frames_per_batch=blocks, auto_register_policy_transforms=False)
        for turn, rollout in enumerate(collector, 1):
            finite = self._learn_from(rollout)
            if turn % log_every == 0:
                self.logger.dump(self.steps)
            if not (finite and keep_going() and self.steps < total_steps):
                break
        collector.shutdown()

    def _learn_from(self, rollout: TensorDict) -> bool:
        """Make the updates that follow a rollout, and tell whether their gradients were finite."""
        self.logger.record_mean("train/reward_per_block", rollout["next", REWARD].mean().item())
        rollout["next", REWARD] = self.recipe.reward_factor * rollout["next", REWARD]
        self.optimizer.param_groups[0]["lr"] = self.recipe.learning_rate * (1 - self.progress)
        self.steps += rollout.numel()
        return all(map(self._descend, self.losses(rollout)))

    def _descend(self, terms: dict[str, Tensor]) -> bool:
        """Take one step, and tell whether its gradient was finite. If not, the run finds that it has diverged."""
        self.optimizer.zero_grad()
        torch.stack(list(terms.values())).sum().backward()
        norm = nn.utils.clip_grad_norm_(self.optimizer.param_groups[0]["params"], self.recipe.max_grad_norm)
        self.optimizer.step()
        for name, term in terms.items():
            self.logger.record_mean(f"train/{name}", term.item())
        return math.isfinite(norm)

    def training_state(self) -> dict[str, Any]:
        return super().training_state() | {"critic": dict(self.critic.named_parameters())}

    def restore(self, training_state: dict[str, Any]) -> None:
        stored, own = training_state["critic"], dict(self.critic.named_parameters())
        if _shapes(stored) != _shapes(own):
            log.warning("Warning: the stored critic has another shape, so only the actor is carried over")
            return
        for name, weight in own.items():
            weight.data.copy_(stored[name])
        super().restore(training_state)


def _shapes(weights: dict[str, Any]) -> dict[str, torch.Size]:
    return {name: weight.shape for name, weight in weights.items()}
