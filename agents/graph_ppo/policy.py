"""The graph actor-critic as a policy of Stable-Baselines3."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor

from d2d_gym.control.graph_observation import LINK_FEATURES
from d2d_gym.errors import InputError

from ..sb3.heads import refuse_other_network
from .distribution import JointActionDistribution
from .network import GraphActorCritic, not_a_graph


class _Sb3Distribution(CategoricalDistribution):
    """The parent hands every other call on to `distribution`."""

    def __init__(self, distribution: JointActionDistribution) -> None:
        super().__init__(distribution.event_shape[0])
        self.distribution: Any = distribution

    def mode(self) -> Tensor:
        return self.distribution.mode


class GraphPolicy(ActorCriticPolicy):
    """`GraphActorCritic` as a policy for Stable-Baselines3's PPO and A2C, as in `PPO(GraphPolicy, env)`.

    It needs a joint task with the continuous action, and unchanged `graph`, `full` or `dict` observations. The
    algorithm passes the arguments.

    Args:
        observation_space: The environment's observation space.
        action_space: The environment's action space, a `Box` of shape `[G * (C + 2) + C]`.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        **keywords: The algorithm's `policy_kwargs`: the network's `rounds` and `width`, and the optimiser's
            `optimizer_class` and `optimizer_kwargs`. Adam's `betas` default to 0.9 and 0.99. `use_sde` is refused.

    Attributes:
        network (GraphActorCritic): The module that is trained, which a model has as `model.policy.network`.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        **keywords: Any,
    ) -> None:
        if not isinstance(action_space, spaces.Box):
            raise InputError("GraphPolicy needs a joint task with action_mode 'continuous', such as D2DMulticast-v0")
        if keywords.get("use_sde"):
            raise InputError("GraphPolicy explores in a way of its own; remove use_sde")
        self._shape = {key: keywords.pop(key) for key in ("rounds", "width") if key in keywords}
        if keywords.get("optimizer_class", torch.optim.Adam) is torch.optim.Adam:
            # Once clipped with the actor's, the critic's gradient is as small as Stable-Baselines3's epsilon of 1e-5.
            keywords["optimizer_kwargs"] = {"betas": (0.9, 0.99), **(keywords.get("optimizer_kwargs") or {})}
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        refuse_other_network(self)
        shows_mean_rates = "mean_rates" in getattr(self.observation_space, "spaces", ())
        self.network = GraphActorCritic(**self._shape, mean_rates=shows_mean_rates)
        build: Any = self.optimizer_class
        self.optimizer = build(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape

    def _run(self, obs: PyTorchObs) -> tuple[JointActionDistribution, Tensor]:
        if isinstance(obs, dict) and "links" in obs and (obs["links"][..., 0, LINK_FEATURES.index("is_cu")] != 1).any():
            raise not_a_graph()  # as under VecNormalize
        distribution, values = self.network(obs)
        if distribution.event_shape != self.action_space.shape:
            raise InputError("GraphPolicy chooses no back-offs; train it with rate_adaptation 'ideal'")
        return distribution, values

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._run(obs)
        actions = distribution.mode if deterministic else distribution.sample()
        return actions, values.unsqueeze(-1), distribution.log_prob(actions)

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._run(obs)
        return values.unsqueeze(-1), distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: PyTorchObs) -> _Sb3Distribution:
        return _Sb3Distribution(self._run(obs)[0])

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        return self._run(obs)[1].unsqueeze(-1)
