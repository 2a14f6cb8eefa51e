"""The GNN: message passing in which a layer has the two steps of a power control: interference, and then its price."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

from .features import IS_CU, LOG_SCALE, NOISE, THRESHOLD, Graph

LOWEST_LOG_SHARE = -23.0
_STORED_NAMES = {"message": "speak", "aggregate": "listen"}
"""The names that checkpoints have for a layer's modules."""


class Output(NamedTuple):
    """What a GNN gives for a batch of graphs."""

    logits: Tensor
    """[B, G, 1+C]: each group's choices, with off first and then each channel."""
    log_share: Tensor
    """[B, C, 1+G]: the logarithm of each node's power as a share of its largest."""
    proposal_logits: Tensor
    """[B, G, 1+C]: where a local search would move each group."""

    def likeliest_channels(self) -> np.ndarray:
        return self.logits.argmax(dim=-1).contiguous().numpy() - 1

    def sample(self) -> tuple[Categorical, np.ndarray]:
        """The distribution of each group's choice, and channels [B, G] that are drawn from it."""
        choices = Categorical(logits=self.logits)
        return choices, choices.sample().cpu().contiguous().numpy() - 1

    def shares(self) -> np.ndarray:
        return self.log_share.detach().cpu().double().exp().contiguous().numpy()


def choice_logits(scores: Tensor) -> Tensor:
    """Turn a score per node [B, C, 1+G] into logits [B, 1+C, G], where off comes first and has 0."""
    return nn.functional.pad(scores[:, :, 1:], (0, 0, 1, 0))


class _Edges(NamedTuple):
    """A row is one channel of one instance. Each kind of edge comes in two strengths, so there are 2 B C rows."""

    harm: Tensor
    """[2 B C, N, N]: what a node puts at another's receivers over that one's signal; and then its square root."""
    noise: Tensor
    """[2 B C, 1, N]: likewise."""
    conflict: Tensor
    """[2 B C, N, N], from 0 to 1: whether two nodes cannot both meet their thresholds; and then whether they hurt."""


def _edges(graph: Graph) -> _Edges:
    cross, root = graph.cross.flatten(0, 1), graph.cross.flatten(0, 1).sqrt()
    noise = (LOG_SCALE * (graph.nodes[..., NOISE] - 2)).exp().flatten(0, 1).unsqueeze(1)
    need = (LOG_SCALE / 2 * graph.nodes[..., THRESHOLD].clamp(min=0)).exp().flatten(0, 1).unsqueeze(1)
    mutual = root * root.mT
    strict = mutual * need * need.mT
    conflict = torch.cat([strict / (strict + 0.3), mutual / (mutual + 0.005)])
    return _Edges(torch.cat([cross, root]), torch.cat([noise, noise.sqrt()]), conflict)


def probabilities(logits: Tensor) -> np.ndarray:
    return logits.detach().softmax(dim=-1).cpu().double().contiguous().numpy()


def _rename(names: dict[str, str], _layer: nn.Module, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    for old, new in names.items():
        for key in [key for key in weights if key.startswith(f"{prefix}{old}.")]:
            weights[prefix + new + key.removeprefix(prefix + old)] = weights.pop(key)


class MessagePassing(nn.Module):
    """The base of a layer that has the modules `message` and `aggregate`, which it stores under `_STORED_NAMES`."""

    def __init__(self) -> None:
        super().__init__()
        self.register_state_dict_post_hook(partial(_rename, _STORED_NAMES))
        self.register_load_state_dict_pre_hook(partial(_rename, {old: new for new, old in _STORED_NAMES.items()}))


class _Layer(MessagePassing):
    def __init__(self, width: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.heads = heads
        self.message = nn.Linear(width, 6 * heads + 1)
        self.own = nn.Linear(width, hidden)
        self.aggregate = nn.Linear(7 * heads + 1, hidden, bias=False)
        self.across_channels = nn.Linear(width, hidden, bias=False)
        self.update = nn.Linear(hidden, width, bias=False)
        with torch.no_grad():
            self.message.weight *= 0.3
            self.update.weight *= 0.5

    def forward(self, state: Tensor, edges: _Edges, is_group: Tensor) -> Tensor:
        """`state` is [B, C, N, width]. A node's messages are weighted by this layer's guess that it is present."""
        batch, channels, nodes, width = state.shape
        normal = nn.functional.layer_norm(state, (width,))
        flat = normal.view(-1, width)
        messages = torch.addmm(self.message.bias[:, None], self.message.weight, flat.T)  # features first, for speed
        score, log_scaled, plain = messages.split([1, 4 * self.heads, 2 * self.heads])
        present = choice_logits(3 * score.view(batch, channels, nodes)).softmax(dim=1)[:, 1:] + 1e-6
        present = nn.functional.pad(present, (1, 0), value=1.0)
        sums = self._propagate(log_scaled, plain, present.view(1, -1), edges)
        hidden = torch.addmm(self.own(flat), sums.T, self.aggregate.weight.T).view(batch, channels, nodes, -1)
        elsewhere = self.across_channels((normal * (present * is_group).unsqueeze(-1)).sum(dim=1, keepdim=True))
        hidden = (hidden + elsewhere).relu_()
        return torch.addmm(state.view(-1, width), hidden.view(len(flat), -1), self.update.weight.T).view(state.shape)

    def _propagate(self, log_scaled: Tensor, plain: Tensor, present: Tensor, edges: _Edges) -> Tensor:
        """Sum at each node the messages of the others on its channel. All but `edges` are [features, B C N]."""
        nodes = edges.harm.shape[-1]

        def by_channel(values: Tensor) -> Tensor:
            return values.reshape(2, self.heads, -1, nodes).transpose(1, 2).reshape(-1, self.heads, nodes)

        def by_feature(sums: Tensor) -> Tensor:
            return sums.view(2, -1, self.heads, nodes).transpose(1, 2).reshape(2 * self.heads, -1)

        power, value = ((LOG_SCALE * log_scaled).clamp(-15, 15).exp() * (present * present + 1e-8)).chunk(2)
        interference = torch.baddbmm(edges.noise, by_channel(power), edges.harm)
        price = torch.bmm(by_channel(value) / interference, edges.harm.mT) + 1e-12
        plain = plain * present
        conflicts = torch.bmm(by_channel(plain), edges.conflict)
        crowd = plain[: self.heads].view(self.heads, -1, nodes).sum(dim=-1, keepdim=True).expand(-1, -1, nodes)
        logarithms = [by_feature(each).log() / LOG_SCALE for each in (interference, price)]
        return torch.cat([*logarithms, by_feature(conflicts), 0.3 * crowd.reshape(self.heads, -1), 2 * present])


class Gnn(nn.Module):
    def __init__(self, features: int, width: int, layers: int, heads: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(features, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.layers = nn.ModuleList(_Layer(width, heads, 2 * width) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 3))

    def outputs(self, graph: Graph) -> tuple[Tensor, ...]:
        """The head's three numbers for each node."""
        edges, state, is_group = _edges(graph), self.embed(graph.nodes), 1 - graph.nodes[..., IS_CU]
        for layer in self.layers:
            state = layer(state, edges, is_group)
        return self.head(state).unbind(dim=-1)

    def forward(self, graph: Graph) -> Output:
        score, power, proposal = self.outputs(graph)
        log_share = -nn.functional.softplus(3 - 6 * power - 3 * graph.nodes[..., IS_CU])
        return Output(
            choice_logits(6 * score).mT, log_share.clamp(min=LOWEST_LOG_SHARE), choice_logits(3 * proposal).mT
        )
