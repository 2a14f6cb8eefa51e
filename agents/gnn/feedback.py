"""What a GNN learns from one sample of its own.

The sample gives the marginal gain of every choice of every group while the others stay put, so the policy gradient is
an exact mean over a group's own choices.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

from d2d_baselines.power.fixed_point import HOPELESS, Workspace
from d2d_baselines.power.members import NOBODY, Members, read_lists
from d2d_baselines.search.annealing import anneal, leading_weight, try_change
from d2d_gym.problem.allocation import Allocation
from d2d_gym.support.compiled import kernel

from .decoding import TEMPERATURES, Decoder, rate_scale
from .network import Output, probabilities

LEAST_GAIN = -1.0
"""A group that breaks QoS is switched off, so no choice is charged more than this, in bit/s/Hz."""
_PRESENCE_COST = 0.02
"""A group that power control would silence had better be off."""
_MOVES_PER_GROUP = 6
_EXPLORATION = 0.03
"""This is added to the probability of every move, so that the search finds what the GNN does not expect."""
_PROPOSAL_WEIGHT = 0.3


class Feedback(NamedTuple):
    """What one sample of a batch teaches."""

    choices: Categorical
    """The distribution of each group's choice, from which the sample was drawn."""
    gains: Tensor
    """[B, G, 1+C]: the marginal gain of each choice in bit/s/Hz, at a mean weight of 1."""
    loss: Tensor
    """The loss of all that the GNN gives beside its choices."""
    rate: float
    """The sample's mean rate in bit/s/Hz."""


@kernel
def marginal_gains(work: Workspace, lists: Members, gains: np.ndarray, log_share: np.ndarray) -> float:
    """Fill `gains` [G, 1+C] with what each group adds on each channel, and return the value of `lists`.

    `log_share` [C, 1+G] gets the powers of the links that are on.
    """
    trial, total, present = len(work.form.capacity), 0.0, np.zeros(1 + len(gains), np.bool_)
    for k in range(trial):
        total += lists.value[k]
        present[:] = False
        for i in range(lists.length[k]):
            present[lists.link[k, i]] = True
            log_share[k, lists.link[k, i]] = np.log(lists.share[k, i])
        for g in range(len(gains)):
            if present[1 + g]:
                gains[g, 1 + k] = -try_change(work, lists, k, trial, 1 + g, NOBODY, 2 * HOPELESS)
            else:
                gains[g, 1 + k] = try_change(work, lists, k, trial, NOBODY, 1 + g, 0.0)
    return total


def power_error(output: Output, log_share: np.ndarray) -> Tensor:
    """The loss of imitating a power control, whose `log_share` is NaN for the nodes that are off."""
    wanted = torch.from_numpy(log_share).to(output.log_share.device)
    known = ~wanted.isnan()
    return 0.1 * nn.functional.smooth_l1_loss(output.log_share[known], wanted[known], reduction="sum") / len(wanted)


def feedback_from_search(
    output: Output, works: Iterable[Workspace], decoder: Decoder, random_state: np.ndarray
) -> tuple[Feedback, Allocation]:
    """The feedback on a sample of `output`, and what a brief annealing makes of it.

    The proposals learn to predict that allocation. The gains are scaled to the rates of the default cell.
    """
    choices, channel = output.sample()
    share, device = output.shares(), output.logits.device
    proposals = probabilities(output.proposal_logits) + _EXPLORATION
    moves, (hot, cold) = _MOVES_PER_GROUP * channel.shape[1], TEMPERATURES
    gains, log_share = np.zeros(proposals.shape, np.float32), np.full(share.shape, np.nan, np.float32)
    improved = Allocation(np.empty_like(channel), np.empty(channel.shape), np.empty(share.shape[:2]))
    total = 0.0
    for b, work in enumerate(works):
        lists = decoder.control_powers(work, channel[b], share[b])
        scale = rate_scale(work, lists)
        total += marginal_gains(work, lists, gains[b], log_share[b])
        scaled = gains[b, :, 1:].astype(np.float64) / (scale * leading_weight(work.form))
        gains[b, :, 1:] = np.maximum(scaled, LEAST_GAIN) - _PRESENCE_COST
        lists = anneal(work, lists, proposals[b], moves, hot * scale, cold * scale, random_state, None)
        read_lists(work.form, lists, improved.channel[b], improved.group_power_w[b], improved.cu_power_w[b])
    found = torch.from_numpy(improved.channel + 1).to(device)
    surprise = nn.functional.cross_entropy(output.proposal_logits.mT, found, reduction="sum") / len(channel)
    loss = power_error(output, log_share) + _PROPOSAL_WEIGHT * surprise
    return Feedback(choices, torch.from_numpy(gains).to(device), loss, total / len(channel)), improved
