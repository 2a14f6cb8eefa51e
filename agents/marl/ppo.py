"""IPPO and MAPPO, from TorchRL's clipped loss, advantage estimator and multi-agent networks."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.logger import Logger
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictModuleBase
from torch import Tensor, nn
from torch.distributions import Categorical
from torchrl.modules import IndependentNormal, ProbabilisticActor
from torchrl.objectives.multiagent import IPPOLoss, MAPPOLoss

from d2d_gym.tasks.settings import TaskSettings

from .learner import MarlLearner
from .recipes import Ippo
from .torchrl_env import ACTION, AGENTS, OBSERVATION, REWARD

_VALUE = (AGENTS, "state_value")
_LOG_PROB = (AGENTS, "action_log_prob")


class _Critic(nn.Module):
    """An agent's value is the sum of those of some networks. It also keeps the spread of continuous actions."""

    def __init__(self, networks: list[nn.Module], log_std: Tensor) -> None:
        super().__init__()
        self.networks = nn.ModuleList(networks)
        self.log_std = nn.Parameter(log_std)

    def forward(self, observations: Tensor) -> Tensor:
        return torch.stack([network(observations) for network in self.networks]).sum(dim=0)


class Learner(MarlLearner):
    def __init__(self, recipe: Ippo, settings: TaskSettings, seed: int, device: str, logger: Logger) -> None:
        if "reward_mode" not in settings.model_fields_set:
            settings = settings.model_copy(update={"reward_mode": recipe.reward_mode})
        super().__init__(recipe, settings, seed, device, logger)

    def new_critic(self) -> nn.Module:
        networks = [self.value_network(centralized=False)]
        if self.recipe.central_critic:
            networks.append(self.value_network(centralized=True))
        return _Critic(networks, torch.full(self.task.action_space.shape or (), self.recipe.log_std_init))

    def _actor(self) -> ProbabilisticActor:
        keys = {"logits": (AGENTS, "logits")}
        module: Callable[[Tensor], Any] = self.network
        distribution = Categorical
        if isinstance(self.task.action_space, spaces.Box):
            keys = {"loc": (AGENTS, "loc"), "scale": (AGENTS, "scale")}
            module = self._mean_and_spread
            distribution = IndependentNormal
        return ProbabilisticActor(
            TensorDictModule(module, [OBSERVATION], list(keys.values())),
            in_keys=keys,
            out_keys=[ACTION],
            distribution_class=distribution,
            return_log_prob=True,
            log_prob_key=_LOG_PROB,
        )

    def _mean_and_spread(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        mean = self.network(observations)
        return mean, self.critic.get_parameter("log_std").exp().expand_as(mean)

    def prepare(self) -> TensorDictModuleBase:
        recipe, actor = self.recipe, self._actor()
        self.loss = (MAPPOLoss if recipe.central_critic else IPPOLoss)(
            actor,
            TensorDictModule(self.critic, [OBSERVATION], [_VALUE]),
            clip_epsilon=recipe.clip_range,
            entropy_coeff=recipe.ent_coef,
            normalize_advantage=False,
            functional=False,
        )
        self.loss.set_keys(reward=REWARD, action=ACTION, value=_VALUE, sample_log_prob=_LOG_PROB)
        self.loss.make_value_estimator(gamma=recipe.gamma, lmbda=recipe.gae_lambda, deactivate_vmap=True)
        return actor

    def losses(self, rollout: TensorDict) -> Iterator[dict[str, Tensor]]:
        with torch.no_grad():
            self.loss.value_estimator(rollout)
        blocks = rollout.exclude("next").reshape(-1)
        advantage = blocks["advantage"]  # the loss would standardise each agent's, which fails on a batch of one block
        blocks["advantage"] = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        for _ in range(self.recipe.n_epochs):
            for rows in torch.randperm(len(blocks)).split(self.recipe.batch_size):
                yield {name: term for name, term in self.loss(blocks[rows]).items() if name.startswith("loss_")}
