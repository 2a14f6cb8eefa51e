"""Message passing in which a layer has the two steps of a power control: interference, and then its price."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..graph.network import LOWEST_LOG_SHARE, NEPERS_PER_UNIT, Decision, Graph, choice_logits
from .features import IS_CU, NOISE, THRESHOLD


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
    noise = (NEPERS_PER_UNIT * (graph.nodes[..., NOISE] - 2)).exp().flatten(0, 1).unsqueeze(1)
    need = (NEPERS_PER_UNIT / 2 * graph.nodes[..., THRESHOLD].clamp(min=0)).exp().flatten(0, 1).unsqueeze(1)
    mutual = root * root.mT
    strict = mutual * need * need.mT
    conflict = torch.cat([strict / (strict + 0.3), mutual / (mutual + 0.005)])
    return _Edges(torch.cat([cross, root]), torch.cat([noise, noise.sqrt()]), conflict)


def odds_of(logits: Tensor) -> np.ndarray:
    return logits.detach().softmax(dim=-1).cpu().double().contiguous().numpy()


class _Layer(nn.Module):
    def __init__(self, width: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.heads = heads
        self.speak = nn.Linear(width, 6 * heads + 1)
        self.own = nn.Linear(width, hidden)
        self.listen = nn.Linear(7 * heads + 1, hidden, bias=False)
        self.across_channels = nn.Linear(width, hidden, bias=False)
        self.update = nn.Linear(hidden, width, bias=False)
        with torch.no_grad():
            self.speak.weight *= 0.3
            self.update.weight *= 0.5

    def forward(self, state: Tensor, edges: _Edges, is_group: Tensor) -> Tensor:
        """`state` is [B, C, N, width]. A node speaks only as loudly as this layer's guess says that it is present."""
        batch, channels, nodes, width = state.shape
        normal = nn.functional.layer_norm(state, (width,))
        flat = normal.view(-1, width)
        said = torch.addmm(self.speak.bias[:, None], self.speak.weight, flat.T)  # features first: rows are contiguous
        score, loud, plain = said.split([1, 4 * self.heads, 2 * self.heads])
        present = choice_logits(3 * score.view(batch, channels, nodes)).softmax(dim=1)[:, 1:] + 1e-6
        present = nn.functional.pad(present, (1, 0), value=1.0)
        heard = self._heard(loud, plain, present.view(1, -1), edges)
        hidden = torch.addmm(self.own(flat), heard.T, self.listen.weight.T).view(batch, channels, nodes, -1)
        elsewhere = self.across_channels((normal * (present * is_group).unsqueeze(-1)).sum(dim=1, keepdim=True))
        hidden = (hidden + elsewhere).relu_()
        return torch.addmm(state.view(-1, width), hidden.view(len(flat), -1), self.update.weight.T).view(state.shape)

    def _heard(self, loud: Tensor, plain: Tensor, present: Tensor, edges: _Edges) -> Tensor:
        """What each node hears of the others on its channel. All but `edges` are [features, B C N]."""
        nodes = edges.harm.shape[-1]

        def by_channel(words: Tensor) -> Tensor:
            return words.reshape(2, self.heads, -1, nodes).transpose(1, 2).reshape(-1, self.heads, nodes)

        def by_feature(heard: Tensor) -> Tensor:
            return heard.view(2, -1, self.heads, nodes).transpose(1, 2).reshape(2 * self.heads, -1)

        power, worth = ((NEPERS_PER_UNIT * loud).clamp(-15, 15).exp() * (present * present + 1e-8)).chunk(2)
        interference = torch.baddbmm(edges.noise, by_channel(power), edges.harm)
        price = torch.bmm(by_channel(worth) / interference, edges.harm.mT) + 1e-12
        plain = plain * present
        conflicts = torch.bmm(by_channel(plain), edges.conflict)
        crowd = plain[: self.heads].view(self.heads, -1, nodes).sum(dim=-1, keepdim=True).expand(-1, -1, nodes)
        logarithms = [by_feature(each).log() / NEPERS_PER_UNIT for each in (interference, price)]
        return torch.cat([*logarithms, by_feature(conflicts), 0.3 * crowd.reshape(self.heads, -1), 2 * present])


class PricingNetwork(nn.Module):
    def __init__(self, features: int, width: int, layers: int, heads: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(features, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.layers = nn.ModuleList(_Layer(width, heads, 2 * width) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 3))

    def outputs(self, graph: Graph) -> tuple[Tensor, ...]:
        """Three numbers per node."""
        edges, state, is_group = _edges(graph), self.embed(graph.nodes), 1 - graph.nodes[..., IS_CU]
        for layer in self.layers:
            state = layer(state, edges, is_group)
        return self.head(state).unbind(dim=-1)

    def forward(self, graph: Graph) -> tuple[Decision, Tensor]:
        """The decision, and the logits [B, G, 1+C] of where a search would move each group."""
        (score, power, odds), is_cu = self.outputs(graph), graph.nodes[..., IS_CU]
        log_share = -nn.functional.softplus(3 - 6 * power - 3 * is_cu)
        return Decision(choice_logits(6 * score).mT, log_share.clamp(min=LOWEST_LOG_SHARE)), choice_logits(3 * odds).mT
