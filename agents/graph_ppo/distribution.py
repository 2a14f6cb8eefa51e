"""Exploration on the continuous joint action: each group draws a channel, and each link a power around its mean."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Categorical, Distribution, constraints

from d2d_gym.problem.allocation import POWER_RANGE_DB

DB_PER_POWER_UNIT = POWER_RANGE_DB / 2
_GROUP_STD, _CU_STD = 1.0 / DB_PER_POWER_UNIT, 0.5 / DB_PER_POWER_UNIT


def choice_log_probs(scores: Tensor) -> Tensor:
    """[..., 1+C, G] for off and each channel, from each link's score [..., C, 1+G]. Off has the score 0."""
    return nn.functional.pad(scores[..., 1:], (0, 0, 1, 0)).log_softmax(dim=-2)


class JointActionDistribution(Distribution):
    """A torch distribution over the continuous action of the joint task, `[..., G * (C + 2) + C]`.

    A group draws off or a channel from the softmax of 0 and its scores. Its power is then normal around its mean on
    that channel, with a standard deviation of 1 dB. A CU's power has 0.5 dB.

    Args:
        parameters: `[..., C, 1+G, 2]`: for the CU and each group on each channel, a score and a mean power in the
            action's units. The CUs' scores are not used. The leading axes are the batch shape.
    """

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    support = constraints.real_vector

    def __init__(self, parameters: Tensor) -> None:
        self.parameters = parameters
        """`[..., C, 1+G, 2]`, as given. `JointActionDistribution(parameters)` rebuilds the distribution."""
        *batch, self._channels, links, _ = parameters.shape
        scores, self._mean_power = parameters.unbind(dim=-1)
        checks = False if torch.compiler.is_compiling() else None  # a check for NaN cannot be exported
        self._choices = Categorical(logits=choice_log_probs(scores).mT, validate_args=checks)
        width = (links - 1) * (self._channels + 2) + self._channels
        super().__init__(torch.Size(batch), torch.Size([width]), validate_args=False)

    def _mean_powers(self, choice: Tensor) -> tuple[Tensor, Tensor]:
        """The groups' on their chosen channels, [..., G], and the CUs', [..., C]."""
        means = self._mean_power.expand(*choice.shape[:-1], -1, -1)
        return means[..., 1:].gather(-2, (choice - 1).clamp(min=0).unsqueeze(-2)).squeeze(-2), means[..., 0]

    def _action(self, choice: Tensor, group_power: Tensor, cu_power: Tensor) -> Tensor:
        scores = 2 * nn.functional.one_hot(choice, 1 + self._channels).to(group_power) - 1
        return torch.cat([torch.cat([scores, group_power.unsqueeze(-1)], dim=-1).flatten(-2), cu_power], dim=-1)

    @property
    def mode(self) -> Tensor:
        """The action to deploy, `[..., G * (C + 2) + C]`: the likeliest channels at their mean powers, in `[-1, 1]`."""
        choice = self._choices.logits.argmax(dim=-1)
        return self._action(choice, *self._mean_powers(choice)).clamp(-1, 1)

    deterministic_sample = mode
    """`mode`, under the name that TorchRL looks for."""

    @torch.no_grad()
    def sample(self, sample_shape: Any = ()) -> Tensor:
        """Draw actions, with no gradient.

        Args:
            sample_shape: Axes of independent draws, which go before the batch axes.

        Returns:
            `[*sample_shape, ..., G * (C + 2) + C]`. A power may lie outside `[-1, 1]`. The environment clips it, and
                `log_prob` needs it unclipped.
        """
        choice = self._choices.sample(sample_shape)
        group_mean, cu_mean = self._mean_powers(choice)
        return self._action(choice, torch.normal(group_mean, _GROUP_STD), torch.normal(cu_mean, _CU_STD))

    def log_prob(self, value: Tensor) -> Tensor:
        """Give the log density of actions. The power of a group that is off has no effect, and is left out.

        Args:
            value: Unclipped actions, `[..., G * (C + 2) + C]`.

        Returns:
            `[...]`: the natural logarithm, summed over the channel choices and the powers.
        """
        per_group = value[..., : -self._channels].unflatten(-1, (-1, self._channels + 2))
        choice = per_group[..., :-1].argmax(dim=-1)
        group_mean, cu_mean = self._mean_powers(choice)
        groups = self._choices.log_prob(choice) + _log_normal(per_group[..., -1] - group_mean, _GROUP_STD) * (
            choice > 0
        )
        return groups.sum(dim=-1) + _log_normal(value[..., -self._channels :] - cu_mean, _CU_STD).sum(dim=-1)

    def entropy(self) -> Tensor:
        """Give the entropy of the channel choices. That of the powers is left out: a bonus on it would only favour off.

        Returns:
            `[...]`, in nats, summed over the groups.
        """
        return self._choices.entropy().sum(dim=-1)


def _log_normal(deviation: Tensor, std: float) -> Tensor:
    return -0.5 * (deviation / std).square() - math.log(std * math.sqrt(2 * math.pi))
