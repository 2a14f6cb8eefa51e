"""Rounds of message passing, in which every link revises a guess of its channel and its power.

There is a node for each CU, and for each group on each channel. Arrays are [B, C, 1+G], and powers and their ratios are
natural logarithms. docs/graph-ppo.md describes a round.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_gym.control.actions import ContinuousActions
from d2d_gym.control.extras import MEAN_RATE_FEATURES, of_mean_rates
from d2d_gym.control.graph_observation import LINK_FEATURES, graph_observation
from d2d_gym.control.observations import NEPERS_PER_UNIT, decode, flattened
from d2d_gym.control.shown_terms import BOUND
from d2d_gym.demand.part import TYPICAL_BITS_PER_CHANNEL
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import MIN_SHARE, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.support.units import NEPERS_PER_DB

from .distribution import DB_PER_POWER_UNIT, JointActionDistribution, choice_log_probs

_INPUTS = 18
_MEAN_RATE_INPUTS = 4
_LOWEST_POWER = math.log(MIN_SHARE)
_FIRST_POWER_AT_BS = -15 * NEPERS_PER_DB
"""A group starts at the power that puts this much of its CU's signal at the base station."""
_LOWEST_THRESHOLD = -2.0
"""A link with no threshold is compared with this one."""
_LOWEST_LOG_PRESENCE = -15.0
"""Keeps sums clear of subnormal numbers, which are slow on many processors."""


class _Graph(NamedTuple):
    """What the rounds read of an observation. The matrices are [B, C, sender, receiver]."""

    harm: Tensor
    harm_back: Tensor
    conflict: Tensor
    """Near 1 for two links that no choice of powers lets share a channel, and near 0 for two that hardly meet."""
    mild_conflict: Tensor
    noise: Tensor
    threshold: Tensor
    to_bs: Tensor
    is_group: Tensor
    group_limit: Tensor
    constant_inputs: list[Tensor]


class _Guess(NamedTuple):
    score: Tensor
    power: Tensor
    """Over the link's largest."""
    price: Tensor
    """What the link charges for interference."""
    message: Tensor


def _read(harm: Tensor, links: Tensor) -> _Graph:
    link = dict(zip(LINK_FEATURES, links.permute(3, 0, 1, 2).contiguous(), strict=False))  # it reads no cap
    ratio = (NEPERS_PER_UNIT * harm).exp() * (harm > -BOUND)
    back = ratio.mT.contiguous()
    mutual = (ratio * back).sqrt()  # one over the geometric mean of a pair's SIRs, whatever their powers
    snr, is_group = NEPERS_PER_UNIT * link["snr"], 1 - link["is_cu"]
    return _Graph(
        harm=ratio,
        harm_back=back,
        conflict=mutual / (mutual + 0.03),
        mild_conflict=mutual / (mutual + 0.002),
        noise=(-snr).exp(),
        threshold=(NEPERS_PER_UNIT * link["threshold"]).clamp(min=_LOWEST_THRESHOLD),
        to_bs=NEPERS_PER_UNIT * harm[..., 0] * is_group,
        is_group=is_group,
        group_limit=link["group_limit"] * is_group,
        constant_inputs=[link["is_cu"], (snr / 6 - 2).clamp(-3, 3), 2 - 2 * link["open"], 4 * link["weight"]],
    )


def _read_mean_rates(shown: Tensor, channels: int) -> list[Tensor]:
    """The nodes' inputs from their links' `mean_rates`, [B, C+G, F]. Arrears are read on a fine and a coarse scale."""
    cus, groups = shown[:, :channels, None], shown[:, None, channels:].expand(-1, channels, -1, -1)
    link = dict(zip(MEAN_RATE_FEATURES, torch.cat([cus, groups], dim=2).unbind(dim=-1), strict=True))
    mean, owed = ((4 * link[key]).exp2() - 1 for key in ("mean_rate", "owed_rate"))
    is_owed = owed > 0
    arrears = (1 - link["time_left"]) * (1 - mean / owed.clamp(min=1e-6))  # as a share of all that the link is owed
    return [
        (mean + 0.1).log().clamp(max=3) - 1,
        (60 * arrears + 0.5).sigmoid() * 2 * is_owed,
        (5 * arrears).tanh() * is_owed,
        2 * link["time_left"] - 1,
    ]


def _sent(values: Tensor, matrix: Tensor) -> Tensor:
    """At each node, the sum of what the others on its channel send, weighted by the edges."""
    return (values.unsqueeze(-2) @ matrix).squeeze(-2)


def _aggregate(graph: _Graph, guess: _Guess) -> tuple[Tensor, Tensor, Tensor]:
    """Each node's inputs [inputs, nodes], its presence (the odds that it transmits), and the SINR that it expects."""
    log_presence = nn.functional.pad(choice_log_probs(guess.score)[:, 1:], (1, 0)).clamp(min=_LOWEST_LOG_PRESENCE)
    presence, power = log_presence.exp(), guess.power
    activity = presence * presence  # so that a strong interferer that is unlikely to come does not drown the rest
    heard = graph.noise + _sent(activity * power.exp(), graph.harm)
    sinr = power - heard.log()
    cost = power + (_sent(activity * guess.price.exp() / heard, graph.harm_back) + 1e-12).log()
    margin, message = sinr - graph.threshold, presence * guess.message
    share_of_budget = power + graph.to_bs + (graph.threshold - power)[..., :1]
    inputs = [
        (sinr / 3 - 1).clamp(-3, 3),
        (margin / 2).tanh(),
        (cost / 3).clamp(-3, 3),
        (2 * (margin[..., :1] / 2 - 0.5).tanh()).expand_as(margin),
        (share_of_budget / 3 + 1).clamp(-3, 3) * graph.is_group,
        2 * presence * graph.is_group,
        power / 4 + 1,
        guess.price,
        guess.message,
        _sent(presence, graph.conflict),
        _sent(message, graph.conflict),
        _sent(presence + message, graph.mild_conflict) / 2,
        message.sum(dim=1, keepdim=True) * graph.is_group,
        (presence.sum(dim=-1, keepdim=True) - presence - 1) * graph.group_limit,
        *graph.constant_inputs,
    ]
    return torch.stack(inputs).flatten(1), presence, sinr


def _applied(layer: nn.Linear, columns: Tensor) -> Tensor:
    """A layer on [features, nodes]. With so few features, this order is much the faster."""
    return torch.addmm(layer.bias.unsqueeze(1), layer.weight, columns)


class _Round(nn.Module):
    """A linear map and a small network, which both start at 0: an untrained round changes nothing."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(inputs, width)
        self.from_hidden = nn.Linear(width, len(_Guess._fields))
        self.from_inputs = nn.Parameter(torch.zeros(len(_Guess._fields), inputs))
        self.log_sharpening = nn.Parameter(torch.zeros(()))
        nn.init.normal_(self.hidden.weight, std=inputs**-0.5)
        for zero in (self.hidden.bias, self.from_hidden.weight, self.from_hidden.bias):
            nn.init.zeros_(zero)

    def forward(self, graph: _Graph, guess: _Guess) -> _Guess:
        inputs = _aggregate(graph, guess._replace(power=guess.power.clamp(max=0)))[0]
        outputs = _applied(self.from_hidden, _applied(self.hidden, inputs).relu()).addmm(self.from_inputs, inputs)
        score, power, price, message = outputs.view(-1, *guess.score.shape)
        return _Guess(
            guess.score * (2 * self.log_sharpening).exp() + score,
            (guess.power + power).clamp(_LOWEST_POWER, 1.0),
            price.clamp(-3, 3),
            message.clamp(-3, 3),
        )


class _Critic(nn.Module):
    """The rate that each link expects, with learned corrections, summed in the units of the default reward.

    With mean rates, a third correction counts even for a link that is off, since its past decides part of the reward.
    """

    def __init__(self, inputs: int, width: int, mean_rates: bool) -> None:
        super().__init__()
        self.hidden, self.correction = nn.Linear(inputs + 2, width), nn.Linear(width, 2 + mean_rates)
        with torch.no_grad():
            self.correction.weight *= 0.1

    def forward(self, graph: _Graph, guess: _Guess) -> Tensor:
        with torch.no_grad():  # the actor's weights follow the policy gradient alone
            inputs, presence, sinr = _aggregate(graph, guess._replace(power=guess.power.clamp(max=0)))
            doubt = (presence * (1 - presence)).sum(dim=-1, keepdim=True).expand_as(presence)
            inputs = torch.cat([inputs, torch.stack([3 * presence * presence.log(), doubt]).flatten(1)])
        offset, factor, *of_past = _applied(self.correction, _applied(self.hidden, inputs).relu()).view(-1, *sinr.shape)
        nats = sum(of_past, presence * (offset + nn.functional.softplus(sinr) * (1 + factor / 2)))
        return nats.sum(dim=-1).mean(dim=-1) / (TYPICAL_BITS_PER_CHANNEL * math.log(2))


class GraphActorCritic(nn.Module):
    """A torch module from observations of the joint task to a distribution over its continuous action, and a value.

    The same weights serve any number of channels, groups and receivers. It has no repair step, so it can violate QoS.

    Args:
        rounds: The number of rounds of message passing, from 1 to 256.
        width: The number of hidden units in each round and in the critic, from 1 to 1024.
        mean_rates: Whether it reads the `mean_rates` of a task with long-term rates. Where there are none, it then
            plays each block as the first of an episode in which nothing is owed.
    """

    def __init__(self, rounds: int = 10, width: int = 16, mean_rates: bool = False) -> None:
        super().__init__()
        for name, value, most in (("rounds", rounds, 256), ("width", width, 1024)):
            if not isinstance(value, int) or not 1 <= value <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
        self._reads_mean_rates = bool(mean_rates)
        inputs = _INPUTS + _MEAN_RATE_INPUTS * self._reads_mean_rates
        self.rounds = nn.ModuleList(_Round(inputs, width) for _ in range(rounds))
        self.critic = _Critic(inputs, width, self._reads_mean_rates)

    def forward(self, observations: Any) -> tuple[JointActionDistribution, Tensor]:
        """Give the distribution of the action, and the value.

        Args:
            observations: Arrays or tensors of the `graph`, `full` or `dict` mode, with any batch axes `[...]` or none.
                They must not be flattened, stacked or normalised.

        Returns:
            The distribution over actions `[..., G * (C + 2) + C]`, whose `mode` is the action to deploy; and the value
                `[...]`, in the units of the default reward.
        """
        harm, links = self._as_graph(observations)
        batch = harm.shape[:-3]
        graph = _read(harm.reshape(-1, *harm.shape[-3:]), links.reshape(-1, *links.shape[-3:]))
        if self._reads_mean_rates:
            graph.constant_inputs.extend(_read_mean_rates(_mean_rates_in(observations, graph), harm.shape[-3]))
        zeros = torch.zeros_like(graph.noise)
        first_power = ((_FIRST_POWER_AT_BS - graph.to_bs) * graph.is_group).clamp(_LOWEST_POWER, 0.0)
        guess = _Guess(zeros, first_power, zeros, zeros)
        for revise in self.rounds:
            guess = revise(graph, guess)
        # Halved scores keep the draws less sure than the guesses, so that exploration goes on.
        parameters = torch.stack([guess.score / 2, 1 + guess.power / (DB_PER_POWER_UNIT * NEPERS_PER_DB)], dim=-1)
        actions = JointActionDistribution(parameters.reshape(*batch, *parameters.shape[1:]))
        return actions, self.critic(graph, guess).reshape(batch)

    @torch.no_grad()
    def allocate(self, instance: Instance) -> Allocation:
        """Give the likeliest action as an allocation. This method is a policy: pass it to `evaluate` or `Policy`.

        Args:
            instance: B instances with C channels and G groups.

        Returns:
            The groups' channels `[B, G]`, with -1 for off; and the powers in watts of the groups, `[B, G]`, and of the
                CUs, `[B, C]`.
        """
        shown = graph_observation(instance) | ({} if instance.mean_rates is None else of_mean_rates(instance))
        actions = self(shown)[0].mode.cpu().numpy()
        return ContinuousActions(instance.size).decode(actions, instance)

    def _as_graph(self, observations: Any) -> tuple[Tensor, Tensor]:
        if not (isinstance(observations, Mapping) and "harm" in observations):
            observations = _graph_of_gains(observations)
        like = self.critic.hidden.weight
        return torch.as_tensor(observations["harm"]).to(like), torch.as_tensor(observations["links"]).to(like)


def _mean_rates_in(observations: Any, graph: _Graph) -> Tensor:
    """[B, C+G, F]: those of the observations, or else those of a first block in which nothing is owed."""
    count, channels, nodes = graph.noise.shape
    shape = count, channels + nodes - 1, len(MEAN_RATE_FEATURES)
    if isinstance(observations, Mapping) and "mean_rates" in observations:
        return torch.as_tensor(observations["mean_rates"]).to(graph.noise).reshape(shape)
    return graph.noise.new_tensor([name == "time_left" for name in MEAN_RATE_FEATURES]).expand(shape)


def _graph_of_gains(observations: Any) -> dict[str, np.ndarray]:
    """The graph observations that full or dict ones stand for."""
    if isinstance(observations, Mapping):
        parts = {key: torch.as_tensor(part) for key, part in observations.items() if key != "mean_rates"}
        values = flattened({key: part.detach().cpu().numpy() for key, part in parts.items()})
    else:
        values = torch.as_tensor(observations).detach().cpu().numpy()
    try:
        instance, _ = decode(values.reshape(-1, values.shape[-1]))
    except InputError:
        raise not_a_graph() from None
    return {key: part.reshape(*values.shape[:-1], *part.shape[1:]) for key, part in graph_observation(instance).items()}


def not_a_graph() -> InputError:
    return InputError(
        "the graph network needs the unchanged 'graph', 'full' or 'dict' observations of one joint task; "
        "do not flatten, stack or normalise them, and with partial CSI or long-term rates set observation_mode "
        "to 'graph'"
    )
