"""An instance as a graph, with a node for each CU and for each group on each channel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from d2d_gym.problem.normalised import Normalised, fill_harm
from d2d_gym.support.compiled import kernel, lean
from d2d_gym.support.float32 import log32

LOG_SCALE = 5.0
"""The GNN sees a ratio as its natural logarithm over this."""
FEATURES = (
    *("is_cu", "open", "noise", "threshold", "from_cu", "to_cu", "weight", "log_weight"),
    *("cap", "no_threshold", "room", "receivers", "tie_break"),
)
IS_CU, _OPEN, NOISE, THRESHOLD, _FROM_CU, _TO_CU, _WEIGHT, _LOG_WEIGHT = range(8)
_CAP, _NO_THRESHOLD, _ROOM, _RECEIVERS, _TIE_BREAK = range(8, len(FEATURES))
_GOLDEN = (math.sqrt(5) - 1) / 2


class Graph(NamedTuple):
    cross: Tensor
    """[B, C, 1+G, 1+G]: at full powers, what node j (third axis) puts at i's receivers over i's signal, at worst."""
    nodes: Tensor
    """[B, C, 1+G, features]"""


@lean
def _in_units(ratio: float) -> float:
    return np.float64(log32(np.float32(ratio))) / LOG_SCALE


@lean
def _has_twin(form: Normalised, k: int) -> bool:
    """Whether the groups cannot tell channel k from another, as when one matrix holds for all channels."""
    for other in range(len(form.noise)):
        same = other != k
        for row in range(form.noise.shape[1]):
            same = same and form.noise[k, row] == form.noise[other, row]
        if same:
            return True
    return False


@kernel
def _describe(form: Normalised, cross: np.ndarray, nodes: np.ndarray) -> None:
    channels, links = form.weight.shape
    noise, unit = np.empty(links), max((form.weight**2).sum() / max(form.weight.sum(), 1e-300), 1e-300)
    for k in range(channels):
        fill_harm(form, k, cross[k], noise)
        twin, limited = _has_twin(form, k), 0 < form.capacity[k] < links - form.protected
        for i, row in enumerate(nodes[k]):
            row[IS_CU], row[_OPEN] = i < form.protected, form.capacity[k] > 0
            row[NOISE] = _in_units(noise[i]) + 2
            row[THRESHOLD] = _in_units(min(max(form.threshold[k, i], 0.1), 1e4))
            row[_FROM_CU] = _in_units(cross[k, 0, i]) + 1 if i else 0.0
            row[_TO_CU] = _in_units(cross[k, i, 0]) if i else 0.0
            row[_WEIGHT] = min(form.weight[k, i] / unit, 4.0) - 1
            row[_LOG_WEIGHT] = math.log(form.weight[k, i] / unit + 0.01) / 2
            row[_CAP] = 2.5 - _in_units(min(max(form.cap[k, i], 0.1), math.exp(12.5)))
            row[_NO_THRESHOLD] = form.threshold[k, i] == 0
            row[_ROOM] = 2 / form.capacity[k] if limited else 0.0
            row[_RECEIVERS] = 1 / (form.first[i + 1] - form.first[i])
            row[_TIE_BREAK] = 2 * ((1 + i) * (1 + i + k) * (1 + k) * _GOLDEN % 1) - 1 if twin else 0.0


def graph_of(forms: Sequence[Normalised], device: torch.device | str = "cpu", more: np.ndarray | None = None) -> Graph:
    """The graphs of some instances of one size. `more` [B, C, 1+G, n] has any features of a recipe's own."""
    shape = len(forms), *forms[0].weight.shape
    cross, nodes = np.empty((*shape, shape[-1]), np.float32), np.empty((*shape, len(FEATURES)), np.float32)
    for b, form in enumerate(forms):
        _describe(form, cross[b], nodes[b])
    if more is not None:
        nodes = np.concatenate([nodes, more], axis=-1)
    return Graph(torch.from_numpy(cross).to(device), torch.from_numpy(nodes).to(device))
