"""What a pricing network learns from one sample of its own."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

from d2d_baselines.power.members import Members, read_lists
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.normalised import Normalised

from ..graph.network import Decision
from ..graph.objectives import Targets, power_error
from .network import odds_of

_MOVES_PER_GROUP = 6
_EXPLORATION = 0.03
"""Added to the odds of every move, so that the search finds what the network does not expect."""
_PROPOSAL_WEIGHT = 0.3


def taught(
    forms: Sequence[Normalised],
    decision: Decision,
    proposal_logits: Tensor,
    appraise: Callable[..., tuple[float, Members]],
    random_state: np.ndarray,
) -> tuple[Categorical, Targets, Allocation]:
    """The choices, their targets, and what a brief search makes of the sample. The proposals learn to predict that.

    `appraise` takes an instance's number, and then the arguments of `decoding.appraise` from `channel` on.
    """
    choices, device = Categorical(logits=decision.logits), decision.logits.device
    channel, share = choices.sample().cpu().contiguous().numpy() - 1, decision.shares()
    proposals, moves = odds_of(proposal_logits) + _EXPLORATION, _MOVES_PER_GROUP * channel.shape[1]
    worth, log_share = np.zeros(proposals.shape, np.float32), np.full(share.shape, np.nan, np.float32)
    improved, total = Allocation(np.empty_like(channel), np.empty(channel.shape), np.empty(share.shape[:2])), 0.0
    for b, form in enumerate(forms):
        rate, lists = appraise(b, channel[b], share[b], proposals[b], moves, random_state, worth[b], log_share[b])
        read_lists(form, lists, improved.channel[b], improved.group_power_w[b], improved.cu_power_w[b])
        total += rate
    found = torch.from_numpy(improved.channel + 1).to(device)
    surprise = nn.functional.cross_entropy(proposal_logits.mT, found, reduction="sum") / len(forms)
    loss = power_error(decision, log_share) + _PROPOSAL_WEIGHT * surprise
    return choices, Targets(torch.from_numpy(worth).to(device), loss, total / len(forms)), improved
