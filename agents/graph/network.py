"""Message passing over the interference graph, with a node for each CU and for each group on each channel.

Interference and its price are sums of gains weighted by powers, so most messages are just that: each node sends
positive numbers, the gains weigh them, and the receiver takes the logarithm of the sum. After every layer the network
guesses each group's channel, and a node speaks only as loudly as that guess says it is there.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_gym.instance import Instance, Limits
from d2d_gym.outcome import is_open
from d2d_gym.support.compiled import kernel
from d2d_gym.tasks.interference import fill_harm

NODE_FEATURES = 9
_NEPERS_PER_UNIT = 5.0
_SPLIT_MATRICES = 4
_LOWEST_LOG_SHARE = -23.0


class Graph(NamedTuple):
    cross: Tensor
    """[B, C, 1+G, 1+G]: at full powers, what node j (third axis) puts at i's receivers over i's signal, at worst."""
    nodes: Tensor
    """[B, C, 1+G, NODE_FEATURES]"""


class Decision(NamedTuple):
    logits: Tensor
    """[B, G, 1+C]: off, then each channel."""
    log_share: Tensor
    """[B, C, 1+G]: the logarithm of each node's power as a share of its largest."""

    def shares(self) -> np.ndarray:
        return self.log_share.detach().double().exp().contiguous().cpu().numpy()


@kernel
def _describe(
    gains: np.ndarray, receivers: np.ndarray, weights: np.ndarray, limits: Limits, smoothing: float
) -> tuple[np.ndarray, np.ndarray]:
    count, channels, nodes, listeners = gains.shape
    cross = np.zeros((count, channels, nodes, nodes), np.float32)
    features = np.zeros((count, channels, nodes, NODE_FEATURES), np.float32)
    slots = (listeners - 1) // (nodes - 1)
    mean, h, noise = np.empty((nodes, listeners)), np.empty((nodes, listeners)), np.empty(nodes)
    for b in range(count):
        mean[:] = 0
        for k in range(channels):
            for j in range(1, nodes):
                for rx in range(listeners):
                    mean[j, rx] += gains[b, k, j, rx] / channels
        for k in range(channels):
            for rx in range(listeners):
                h[0, rx] = gains[b, k, 0, rx]
                for j in range(1, nodes):
                    h[j, rx] = (1 - smoothing) * gains[b, k, j, rx] + smoothing * mean[j, rx]
            fill_harm(h, receivers[b], limits, cross[b, k], noise)
            for i in range(nodes):
                threshold = limits.cu_min_sinr if i == 0 else limits.group_min_sinr
                row = features[b, k, i]
                row[0], row[1] = i == 0, is_open(gains[b, k], limits)
                row[2] = np.log(noise[i]) / _NEPERS_PER_UNIT + 2
                row[3] = np.log(min(max(threshold, 0.1), 1e4)) / _NEPERS_PER_UNIT
                if i > 0:
                    fade = 1.0
                    for rx in range(1 + (i - 1) * slots, 1 + (i - 1) * slots + receivers[b, i - 1]):
                        if mean[i, rx] > 0:
                            fade = min(fade, gains[b, k, i, rx] / mean[i, rx])
                    row[4] = np.log(cross[b, k, 0, i]) / _NEPERS_PER_UNIT + 1
                    row[5] = np.log(cross[b, k, i, 0]) / _NEPERS_PER_UNIT
                    row[6] = np.log(fade + 1e-3) / 2
                    row[7] = weights[b, k, i - 1] / (weights[b, :, i - 1].max() + 1e-30) * 5 - 5
                    row[8] = np.log(weights[b, :, i - 1].max() + 0.1)
    return cross, features


def graph_of(instance: Instance, smoothing: float, device: torch.device | str = "cpu") -> Graph:
    """With `smoothing`, each group's gains are drawn that far toward their mean over the channels."""
    arrays = _describe(instance.gains, instance.receivers, instance.rate_weights(), instance.limits, smoothing)
    return Graph(*(torch.from_numpy(array).to(device) for array in arrays))


def _logits(scores: Tensor) -> Tensor:
    """[B, 1+C, G] from each node's score, with 0 for off."""
    return nn.functional.pad(scores[:, :, 1:], (0, 0, 1, 0))


class _Layer(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.speak = nn.Linear(width, (_SPLIT_MATRICES + 2) * heads + 1)
        self.listen = nn.Linear(width + (_SPLIT_MATRICES + 2) * heads + 1, 2 * width)
        self.across_channels = nn.Linear(width, 2 * width, bias=False)
        self.update = nn.Linear(2 * width, width)
        self.norm = nn.LayerNorm(width)
        with torch.no_grad():
            self.speak.weight *= 0.3

    def forward(self, state: Tensor, matrices: list[Tensor], nodes: Tensor) -> Tensor:
        normal = self.norm(state)
        said = self.speak(normal)
        present = _logits(3 * said[..., -1]).softmax(dim=1)[:, 1:]
        present = nn.functional.pad(present, (1, 0), value=1.0).unsqueeze(-1)
        split = _SPLIT_MATRICES * self.heads
        loud = (_NEPERS_PER_UNIT * said[..., :split]).clamp(-15, 15).exp() * (present * present + 1e-8)
        plain = said[..., split:-1] * present
        words = (*loud.split(self.heads, dim=-1), *plain.split(self.heads, dim=-1))
        heard = [matrix @ word for matrix, word in zip(matrices, words, strict=True)]
        sums = torch.cat(heard[:_SPLIT_MATRICES], dim=-1).add(1e-12).log() / _NEPERS_PER_UNIT
        hidden = self.listen(torch.cat([normal, sums, *heard[_SPLIT_MATRICES:], 2 * present], dim=-1))
        elsewhere = self.across_channels((normal * present * (1 - nodes[..., :1])).sum(dim=1, keepdim=True))
        return state + self.update((hidden + elsewhere).relu())


class GraphNetwork(nn.Module):
    def __init__(self, width: int, layers: int, heads: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(NODE_FEATURES, width), nn.ReLU(), nn.Linear(width, width))
        self.layers = nn.ModuleList(_Layer(width, heads) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2))

    def forward(self, graph: Graph) -> Decision:
        cross, root = graph.cross, graph.cross.sqrt()
        mutual = root * root.mT  # one over the geometric mean of a pair's SIRs, which no choice of powers can change
        conflicts = [mutual / (mutual + scale) for scale in (0.1, 0.005)]
        matrices = [cross, cross.mT.contiguous(), root, root.mT.contiguous(), *conflicts]
        state = self.embed(graph.nodes)
        for layer in self.layers:
            state = layer(state, matrices, graph.nodes)
        score, power = self.head(state).unbind(dim=-1)
        log_share = -nn.functional.softplus(3 - 3 * power - 3 * graph.nodes[..., 0])
        return Decision(_logits(3 * score).mT, log_share.clamp(min=_LOWEST_LOG_SHARE))
