"""What the graph network learns from. For one sampled allocation, each objective gives the worth of every choice of
every group while the others stay put, so the policy gradient is an exact mean over a group's own choices."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines.power.settling import scale_free_forms
from d2d_gym.problem.instance import Instance

from .decoding import LEAST_WORTH, appraise
from .network import Decision

_SOFTNESS_NEPERS = 0.2
"""The width of the smooth step that stands for a QoS threshold."""
_ABSENT_WEIGHT = 0.05


class Targets(NamedTuple):
    worth: Tensor
    """[B, G, 1+C] in bit/s/Hz, at a mean weight of 1."""
    loss: Tensor
    """Of all that the network gives beside its choices."""
    rate: float
    """The sample's mean rate in bit/s/Hz."""


def discounted(instance: Instance, switch_discount: float) -> Instance:
    """With that share of the cost of changing channel."""
    return replace(instance, limits=instance.limits._replace(switch_cost=switch_discount * instance.limits.switch_cost))


def with_power_control(instance: Instance, decision: Decision, choice: Tensor) -> Targets:
    """For gains that are known exactly: choices are worth what power control makes of them, and powers imitate it."""
    channel, share = choice.cpu().numpy() - 1, decision.shares()
    worth, target = np.zeros(decision.logits.shape, np.float32), np.full(decision.log_share.shape, np.nan, np.float32)
    forms = enumerate(scale_free_forms(instance))
    rates = [appraise(form, channel[b], share[b], worth[b], target[b]) for b, form in forms]
    worth = np.maximum(worth, LEAST_WORTH)
    return Targets(torch.from_numpy(worth).to(choice.device), power_error(decision, target), float(np.mean(rates)))


def power_error(decision: Decision, log_share: np.ndarray) -> Tensor:
    """The loss of imitating a power control, whose `log_share` is NaN for the nodes that are off."""
    wanted = torch.from_numpy(log_share).to(decision.log_share.device)
    known = ~wanted.isnan()
    return 0.1 * nn.functional.smooth_l1_loss(decision.log_share[known], wanted[known], reduction="sum") / len(wanted)


def _as_tensors(instance: Instance, device: torch.device) -> list[Tensor]:
    """The normalised form in float32: `cross` [R, B, C, N, N], `noise` [R, B, C, N], then the weights, thresholds,
    caps and capacities. A link with fewer than R receivers repeats its last."""
    fields = []
    for form in scale_free_forms(instance):
        rows = np.minimum(form.first[:-1] + np.arange(instance.size.slots)[:, None], form.first[1:] - 1)
        cross, noise = (np.minimum(np.moveaxis(ratios[..., rows], -2, 0), 1e20) for ratios in (form.cross, form.noise))
        fields.append((cross, noise, form.weight, form.threshold, form.cap, form.capacity))
    stacked = (np.stack(field, int(n < 2), dtype=np.float32) for n, field in enumerate(zip(*fields, strict=True)))
    return [torch.from_numpy(array).to(device).contiguous() for array in stacked]


def with_own_powers(actual: Instance, decision: Decision, choice: Tensor, cu_violation_cost: float) -> Targets:
    """For gains that are seen late: the QoS rate on the true gains, with smooth thresholds, and its gradient."""
    cross, noise, weight, threshold, cap, capacity = _as_tensors(actual, choice.device)
    log_threshold = (threshold + 1e-30).log().unsqueeze(2)
    on = nn.functional.one_hot(choice, 1 + actual.size.channels)[..., 1:].mT.float()
    on = nn.functional.pad(on, (1, 0), value=1.0).unsqueeze(2)
    share = decision.log_share.exp().unsqueeze(2)

    def channel_values(members: Tensor, powers: Tensor) -> Tensor:
        """[B, C, N] for N lists of members on each channel. Both arguments are [B, C, N, 1+G]."""
        sinr = powers / ((members * powers) @ cross + noise.unsqueeze(3)).amax(dim=0)
        met = ((sinr.log() - log_threshold) / _SOFTNESS_NEPERS).sigmoid()
        rates = sinr.minimum(cap.unsqueeze(2)).log1p() * (weight / math.log(2)).unsqueeze(2) * members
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
    return Targets(nn.functional.pad(added.mT, (1, 0)), -total - ready, total.item())
