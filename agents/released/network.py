"""The frozen GNN of the algorithm `graph`, with a node for each CU and for each group on each channel.

Interference and its price are sums of gains weighted by powers, so most messages are just that: each node sends
positive numbers, the gains weigh them, and the receiver takes the logarithm of the sum. After every layer the network
guesses each group's channel, and weights a node's messages by that guess.
"""

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines.margins import smoothed
from d2d_gym.problem.channel import Channel, Problem, channel_of, mean_weight, problem_of, receivers_of, row_of
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised, fill_harm, normalise
from d2d_gym.support.compiled import kernel, lean

from ..gnn.features import LOG_SCALE, Graph
from ..gnn.network import LOWEST_LOG_SHARE, MessagePassing, Output, choice_logits

FEATURES = ("is_cu", "open", "noise", "threshold", "from_cu", "to_cu", "fade", "weight", "log_weight")
_IS_CU, _OPEN, _NOISE, _THRESHOLD, _FROM_CU, _TO_CU, _FADE, _WEIGHT, _LOG_WEIGHT = range(len(FEATURES))
_SPLIT_MATRICES = 4


@lean
def _deepest_fade(problem: Problem, h: Channel, b: int, g: int) -> float:
    """The least of the group's own gains on this channel over their means on all channels, and at most 1."""
    fade, channels = 1.0, problem.gains.shape[1]
    for rx in receivers_of(h, g):
        mean = 0.0
        for k in range(channels):
            mean += channel_of(problem, b, k).from_group[g, rx] / channels
        if mean > 0:
            fade = min(fade, h.from_group[g, rx] / mean)
    return fade


@lean
def _describe_nodes(
    form: Normalised, k: int, unit: float, cross: np.ndarray, noise: np.ndarray, nodes: np.ndarray
) -> None:
    """All features but the fade. Weights are in terms of `unit`."""
    for i, row in enumerate(nodes):
        row[_IS_CU], row[_OPEN] = i < form.protected, form.capacity[k] > 0
        row[_NOISE] = np.log(noise[i]) / LOG_SCALE + 2
        row[_THRESHOLD] = np.log(min(max(form.threshold[k, i], 0.1), 1e4)) / LOG_SCALE
        if i < form.protected:
            row[_LOG_WEIGHT] = np.log((form.weight[k, i] / unit + 0.1) / 1.1)
            continue
        most_weight = 0.0
        for weight in form.weight[:, i]:
            most_weight = max(most_weight, weight / unit)
        row[_FROM_CU] = np.log(cross[0, i]) / LOG_SCALE + 1
        row[_TO_CU] = np.log(cross[i, 0]) / LOG_SCALE
        row[_WEIGHT] = form.weight[k, i] / unit / (most_weight + 1e-30) * 5 - 5
        row[_LOG_WEIGHT] = np.log(most_weight + 0.1)


@kernel
def _describe(problem: Problem, seen: Problem) -> tuple[np.ndarray, np.ndarray]:
    count, channels, nodes, _ = problem.gains.shape
    cross = np.empty((count, channels, nodes, nodes), np.float32)
    features, noise = np.zeros((count, channels, nodes, len(FEATURES)), np.float32), np.empty(nodes)
    for b in range(count):
        form, unit = normalise(seen, b), mean_weight(row_of(problem.links, b))
        for k in range(channels):
            fill_harm(form, k, cross[b, k], noise)
            _describe_nodes(form, k, unit, cross[b, k], noise, features[b, k])
            h = channel_of(problem, b, k)
            for g in range(nodes - 1):
                features[b, k, 1 + g, _FADE] = np.log(_deepest_fade(problem, h, b, g) + 1e-3) / 2
    return cross, features


def graph_of(instance: Instance, smoothing: float, device: torch.device | str = "cpu") -> Graph:
    """With `smoothing`, each group's gains are drawn that far toward their mean over the channels."""
    arrays = _describe(problem_of(instance), problem_of(smoothed(instance, smoothing)))
    return Graph(*(torch.from_numpy(array).to(device) for array in arrays))


class _Layer(MessagePassing):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.message = nn.Linear(width, (_SPLIT_MATRICES + 2) * heads + 1)
        self.aggregate = nn.Linear(width + (_SPLIT_MATRICES + 2) * heads + 1, 2 * width)
        self.across_channels = nn.Linear(width, 2 * width, bias=False)
        self.update = nn.Linear(2 * width, width)
        self.norm = nn.LayerNorm(width)
        with torch.no_grad():
            self.message.weight *= 0.3

    def forward(self, state: Tensor, matrices: list[Tensor], nodes: Tensor) -> Tensor:
        normal = self.norm(state)
        messages = self.message(normal)
        present = choice_logits(3 * messages[..., -1]).softmax(dim=1)[:, 1:]
        present = nn.functional.pad(present, (1, 0), value=1.0).unsqueeze(-1)
        split = _SPLIT_MATRICES * self.heads
        positive = (LOG_SCALE * messages[..., :split]).clamp(-15, 15).exp() * (present * present + 1e-8)
        plain = messages[..., split:-1] * present
        parts = (*positive.split(self.heads, dim=-1), *plain.split(self.heads, dim=-1))
        received = [matrix @ part for matrix, part in zip(matrices, parts, strict=True)]
        sums = torch.cat(received[:_SPLIT_MATRICES], dim=-1).add(1e-12).log() / LOG_SCALE
        hidden = self.aggregate(torch.cat([normal, sums, *received[_SPLIT_MATRICES:], 2 * present], dim=-1))
        elsewhere = self.across_channels((normal * present * (1 - nodes[..., _IS_CU, None])).sum(dim=1, keepdim=True))
        return state + self.update((hidden + elsewhere).relu())


class GraphNetwork(nn.Module):
    def __init__(self, width: int, layers: int, heads: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(len(FEATURES), width), nn.ReLU(), nn.Linear(width, width))
        self.layers = nn.ModuleList(_Layer(width, heads) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2))

    def forward(self, graph: Graph) -> Output:
        cross, root = graph.cross, graph.cross.sqrt()
        mutual = root * root.mT  # one over the geometric mean of a pair's SIRs, which no choice of powers can change
        conflicts = [mutual / (mutual + scale) for scale in (0.1, 0.005)]
        matrices = [cross, cross.mT.contiguous(), root, root.mT.contiguous(), *conflicts]
        state = self.embed(graph.nodes)
        for layer in self.layers:
            state = layer(state, matrices, graph.nodes)
        score, power = self.head(state).unbind(dim=-1)
        log_share = -nn.functional.softplus(3 - 3 * power - 3 * graph.nodes[..., _IS_CU])
        logits = choice_logits(3 * score).mT
        return Output(logits, log_share.clamp(min=LOWEST_LOG_SHARE), logits)
