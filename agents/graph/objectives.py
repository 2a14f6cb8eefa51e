"""What the graph network learns from. For one sampled allocation, each objective gives the worth of every choice of
every group while the others stay put, so the policy gradient is an exact mean over a group's own choices."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines.power.fixed_point import cells
from d2d_gym.instance import Instance

from .decoding import appraise
from .network import Decision

_SOFTNESS_NEPERS = 0.2
"""The width of the smooth step that stands for a QoS threshold."""
_ABSENT_WEIGHT = 0.05


class Lesson(NamedTuple):
    worth: Tensor
    """[B, G, 1+C] in bit/s/Hz."""
    power_loss: Tensor
    rate: float
    """The sample's mean rate in bit/s/Hz."""


def with_power_control(instance: Instance, decision: Decision, choice: Tensor) -> Lesson:
    """For gains that are known exactly: choices are worth what power control makes of them, and powers imitate it."""
    channel, share = choice.cpu().numpy() - 1, decision.shares()
    worth, target = np.zeros(decision.logits.shape, np.float32), np.full(decision.log_share.shape, np.nan, np.float32)
    rates = [appraise(cell, channel[b], share[b], worth[b], target[b]) for b, cell in enumerate(cells(instance))]
    wanted = torch.from_numpy(target).to(choice.device)
    known = ~wanted.isnan()
    error = nn.functional.smooth_l1_loss(decision.log_share[known], wanted[known], reduction="sum") / len(instance)
    return Lesson(torch.from_numpy(worth).to(choice.device), 0.1 * error, float(np.mean(rates)))


def with_own_powers(actual: Instance, decision: Decision, choice: Tensor, cu_violation_cost: float) -> Lesson:
    """For gains that are seen late: the QoS rate on the true gains, with smooth thresholds, and its gradient."""
    true_cells = list(cells(actual))
    cross, noise, weight, capacity = (
        torch.from_numpy(np.stack([getattr(cell, name) for cell in true_cells], dtype=np.float32)).to(choice.device)
        for name in ("cross", "noise", "weight", "capacity")
    )
    cross, noise = cross.clamp(max=1e20).permute(4, 0, 1, 2, 3).contiguous(), noise.clamp(max=1e20).permute(3, 0, 1, 2)
    log_threshold = torch.tensor(true_cells[0].threshold + 1e-30).log().float().to(choice.device)
    on = nn.functional.one_hot(choice, 1 + actual.size.channels)[..., 1:].mT.float()
    on = nn.functional.pad(on, (1, 0), value=1.0).unsqueeze(2)
    share = decision.log_share.exp().unsqueeze(2)

    def channel_values(members: Tensor, powers: Tensor) -> Tensor:
        """[B, C, N] for N lists of members on each channel. Both arguments are [B, C, N, 1+G]."""
        sinr = powers / ((members * powers) @ cross + noise.unsqueeze(3)).amax(dim=0)
        met = ((sinr.log() - log_threshold) / _SOFTNESS_NEPERS).sigmoid()
        rates = sinr.log1p() * (weight / math.log(2)).unsqueeze(2) * members
        fits = members.sum(dim=-1) - 1 <= capacity.unsqueeze(-1)
        earned = rates[..., 0] + (rates * met)[..., 1:].sum(dim=-1) * fits
        return (met[..., 0] * earned - cu_violation_cost * (1 - met[..., 0])) * (capacity > 0).unsqueeze(-1)

    value = channel_values(on, share)
    toggles = torch.eye(on.shape[-1], device=on.device)[1:]
    toggled = channel_values((on - toggles).abs(), torch.where(toggles > 0, share, share.detach()))
    absent = 1 - on[:, :, 0, 1:]
    added = (toggled - value).detach() * (2 * absent - 1)
    # A group must also learn its power on the channels that it is not on, or it will never seem worth moving there.
    total = value.sum() / len(actual)
    ready = _ABSENT_WEIGHT * (toggled * absent).sum() / len(actual)
    return Lesson(nn.functional.pad(added.mT, (1, 0)), -total - ready, total.item())
