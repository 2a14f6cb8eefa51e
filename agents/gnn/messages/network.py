"""Message passing in which a round is one broadcast by every agent, and all else is an agent's own computation.

Arrays are [B, C, M], with a place for each node on each channel. Powers and their ratios are natural logarithms.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from d2d_gym.control.neighbourhoods import NODE_FEATURES, Neighbourhoods
from d2d_gym.control.observations import NEPERS_PER_UNIT
from d2d_gym.errors import InputError

from ..features import LOG_SCALE
from ..network import LOWEST_LOG_SHARE

_SUMS = 8
_INPUTS = 2 * _SUMS + 9
_FIRST_GROUP_POWER = -4.0
ASSUMED = 0.5, _FIRST_GROUP_POWER, -_FIRST_GROUP_POWER
"""The presence, power and price that a node takes the others to have before it has heard them."""
_LOWEST_LOG_PRESENCE = -12.0
"""Keeps sums clear of subnormal numbers, which are slow on many processors."""
_TINY = 1e-12


class Message(NamedTuple):
    """What a node broadcasts in a round."""

    presence: Tensor
    """How likely it is to transmit on this channel."""
    power: Tensor
    """As a share of its largest."""
    price: Tensor
    """What it charges for interference over its signal."""


class Edges(NamedTuple):
    """The weights [..., node, heard node] with which a node adds up the messages that it hears."""

    incoming: Tensor
    outgoing: Tensor
    root_incoming: Tensor
    root_outgoing: Tensor
    conflict: Tensor
    """Near 1 for two links that no choice of powers lets share a channel, and near 0 for two that hardly meet."""
    mild_conflict: Tensor

    @staticmethod
    def of(incoming: Tensor, outgoing: Tensor) -> "Edges":
        roots = incoming.sqrt(), outgoing.sqrt()
        mutual = roots[0] * roots[1]
        return Edges(incoming, outgoing, *roots, mutual / (mutual + 0.1), mutual / (mutual + 0.003))


def aggregate(edges: Edges, message: Message) -> Tensor:
    """[..., node, _SUMS]: the interference that each node expects, what it would owe, and with whom it conflicts."""
    presence = message.presence
    likely, power, price = presence * presence, message.power.exp(), message.price.exp()
    sums = [
        edges.incoming @ torch.stack([likely * power, presence * power], dim=-1),
        edges.outgoing @ torch.stack([likely * price], dim=-1),
        edges.root_incoming @ torch.stack([likely * power.sqrt()], dim=-1),
        edges.root_outgoing @ torch.stack([likely * price.sqrt()], dim=-1),
        edges.conflict @ torch.stack([presence, presence * (message.price + message.power).tanh()], dim=-1),
        edges.mild_conflict @ torch.stack([presence], dim=-1),
    ]
    return torch.cat(sums, dim=-1)


class State(NamedTuple):
    """What each node keeps from step to step."""

    hidden: Tensor
    score: Tensor
    """The log odds of this channel against being off."""
    power: Tensor
    price: Tensor

    def message(self, is_cu: Tensor) -> Message:
        log_presence = nn.functional.pad(self.score, (0, 0, 1, 0)).log_softmax(dim=1)[:, 1:]
        presence = torch.where(is_cu, 1.0, log_presence.clamp(min=_LOWEST_LOG_PRESENCE).exp())
        return Message(presence, -nn.functional.softplus(-self.power), self.price)


class _Step(nn.Module):
    """A node's revision of its state. A log power is mostly a sum of the inputs, so they also bypass the network."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.from_inputs = nn.Linear(_INPUTS, 2 * width)
        self.from_state = nn.Linear(width, 2 * width, bias=False)
        self.across_channels = nn.Linear(2 * width, width, bias=False)
        self.update = nn.Linear(2 * width, width, bias=False)
        self.head = nn.Linear(width, width)
        self.change = nn.Linear(width, 3)
        self.bypass = nn.Linear(_INPUTS, 3, bias=False)
        with torch.no_grad():
            self.change.weight *= 0.1
            self.change.bias.zero_()
            self.bypass.weight.zero_()

    def forward(self, state: State, inputs: Tensor, presence: Tensor) -> State:
        mixed = (self.from_inputs(inputs) + self.from_state(_normal(state.hidden))).relu()
        weight = presence + 0.1
        pooled = (mixed * (weight / weight.sum(dim=1, keepdim=True)).unsqueeze(-1)).sum(dim=1, keepdim=True)
        hidden = state.hidden + self.update(mixed) + self.across_channels(pooled)
        change = self.change(self.head(_normal(hidden)).relu()) + self.bypass(inputs)
        score, power, price = (3 * change).unbind(dim=-1)
        power = (state.power + power).clamp(LOWEST_LOG_SHARE, 5)
        return State(hidden, state.score + score, power, (state.price + price).clamp(-15, 25))


def _normal(hidden: Tensor) -> Tensor:
    return nn.functional.layer_norm(hidden, hidden.shape[-1:])


def _in_units(ratio: Tensor) -> Tensor:
    return (ratio + _TINY).log() / LOG_SCALE


def _inputs(feature: dict[str, Tensor], message: Message, heard: Tensor, own: Tensor) -> Tensor:
    """What a node makes of the sums over its neighbours' nodes and over its owner's."""
    noise = (-NEPERS_PER_UNIT * feature["snr"]).exp()
    power, price = message.power / LOG_SCALE, message.price / LOG_SCALE
    columns = []
    for sums in (heard + own, heard):
        likely, possible, owed, root_heard, root_owed, *conflicts = sums.unbind(dim=-1)
        sinrs = [power - _in_units(noise + part) for part in (likely, possible, root_heard * root_heard)]
        costs = [(power + _in_units(part)).clamp(min=-1.5) for part in (owed, root_owed * root_owed)]
        columns += [*(sinr.clamp(-2, 4) - 0.5 for sinr in sinrs), *costs, *(part.tanh() for part in conflicts)]
    threshold = (NEPERS_PER_UNIT / LOG_SCALE * feature["threshold"]).clamp(min=-2)
    margins = [LOG_SCALE * (sinr + 0.5 - threshold) for sinr in columns[:2]]
    is_cu = feature["is_cu"]
    columns += [(margin / 2).tanh() for margin in margins]
    columns += [is_cu * margins[0].clamp(-10, 10) / LOG_SCALE, is_cu * columns[3], is_cu]
    columns += [2 * message.presence * (1 - is_cu), power + 1, price + power, threshold]
    return torch.stack(columns, dim=-1)


class MessageGnn(nn.Module):
    """A GNN with `layers` steps of an agent's own before the first round of messages, and after each of `rounds`."""

    def __init__(self, width: int, layers: int, rounds: int) -> None:
        super().__init__()
        self.embed = nn.Linear(len(NODE_FEATURES), width)
        nn.init.zeros_(self.embed.weight)  # so that a feature that was always 0 in training has no effect later
        self.stages = nn.ModuleList(nn.ModuleList(_Step(width) for _ in range(layers)) for _ in range(1 + rounds))
        self.register_load_state_dict_pre_hook(_drop_unused_stages)

    def first_state(self, nodes: Tensor) -> State:
        feature = dict(zip(NODE_FEATURES, nodes.unbind(dim=-1), strict=True))
        cu_power = NEPERS_PER_UNIT * feature["reference_power"] + math.log(2)
        power = torch.where(feature["is_cu"] > 0, cu_power, _FIRST_GROUP_POWER)
        return State(self.embed(nodes.clamp(-2, 2)), torch.zeros_like(power), power, -power)

    def stages_for(self, rounds: int) -> list[nn.Module]:
        """The first stage and the last `rounds` others. An agent sends no more rounds than it has stages for."""
        first, *others = self.stages
        return [first, *others[max(len(others) - rounds, 0) :]]

    def think(self, stage: nn.Module, nodes: Tensor, state: State, heard: Tensor, within: Edges | None) -> State:
        """The steps of one stage, which use nothing of the other agents but the sums `heard`.

        `within` has the edges [B, C, owner, L, L] among each owner's L nodes, or is None where L is 1.
        """
        feature = dict(zip(NODE_FEATURES, nodes.unbind(dim=-1), strict=True))
        for step in stage.children():
            message, own = state.message(feature["is_cu"] > 0), torch.zeros(())
            if within is not None:
                by_owner = Message(*(part.view(within.incoming.shape[:-1]) for part in message))
                own = aggregate(within, by_owner).flatten(2, 3)
            state = step(state, _inputs(feature, message, heard, own.to(heard)), message.presence)
        return state

    def forward(self, graphs: Neighbourhoods) -> tuple[Tensor, Tensor]:
        """Each node's score and log power share, with a row per cell: [B*N, C, 1+G]."""
        device, size = self.embed.weight.device, graphs.nodes_per_owner
        nodes, *harm = (torch.from_numpy(part).to(device) for part in (graphs.nodes, graphs.incoming, graphs.outgoing))
        owner = torch.arange(nodes.shape[2], device=device) // size
        between = Edges.of(*(part * (owner[:, None] != owner) for part in harm))
        within = Edges.of(*(_own_blocks(part, size) for part in harm)) if size > 1 else None
        is_cu = nodes[..., NODE_FEATURES.index("is_cu")] > 0

        state = self.first_state(nodes)
        message = Message(*(torch.full_like(state.score, value) for value in ASSUMED))
        for stage in self.stages_for(graphs.rounds):
            state = self.think(stage, nodes, state, aggregate(between, message), within)
            message = state.message(is_cu)
        return graphs.by_cell(state.score), graphs.by_cell(message.power)


def _drop_unused_stages(network: MessageGnn, weights: dict[str, Tensor], *_: Any) -> None:
    """Keep those of the stored stages that `stages_for` would use, so that training may go on with fewer rounds."""
    stored = {key: weights.pop(key) for key in list(weights) if key.startswith("stages.")}
    rounds = len({key.split(".")[1] for key in stored}) - 1
    if (extra := 1 + rounds - len(network.stages)) < 0:
        raise InputError(f"this agent was trained with {rounds} message_rounds; to train on more, leave out -i")
    for key, value in stored.items():
        _prefix, number, name = key.split(".", 2)
        if not 0 < (stage := int(number)) <= extra:
            weights[f"stages.{stage and stage - extra}.{name}"] = value


def _own_blocks(edges: Tensor, size: int) -> Tensor:
    blocks = edges.unflatten(-1, (-1, size)).unflatten(2, (-1, size))
    return blocks.diagonal(dim1=2, dim2=4).movedim(-1, 2).contiguous()
