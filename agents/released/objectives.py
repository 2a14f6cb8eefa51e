"""The two ways in which the algorithm `graph` judges a sample."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines.power.fixed_point import workspace
from d2d_baselines.power.settling import scale_free_forms
from d2d_gym.problem.instance import Instance

from ..gnn.decoding import POWER_ROUNDS, repaired
from ..gnn.feedback import LEAST_GAIN, marginal_gains, power_error
from ..gnn.network import Output

_SOFTNESS_NEPERS = 0.2
"""The width of the smooth step that stands for a QoS threshold."""
_ABSENT_WEIGHT = 0.05


def with_power_control(instance: Instance, output: Output, channel: np.ndarray) -> tuple[Tensor, Tensor, float]:
    """The gains, loss and rate for exact CSI: choices gain what power control makes of them, and powers imitate it."""
    share, rates = output.shares(), []
    gains, log_share = np.zeros(output.logits.shape, np.float32), np.full(share.shape, np.nan, np.float32)
    for b, work in enumerate(map(workspace, scale_free_forms(instance))):
        lists = repaired(work, channel[b], share[b], POWER_ROUNDS)
        rates.append(marginal_gains(work, lists, gains[b], log_share[b]))
    floored = torch.from_numpy(np.maximum(gains, LEAST_GAIN)).to(output.logits.device)
    return floored, power_error(output, log_share), float(np.mean(rates))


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


def with_own_powers(
    actual: Instance, output: Output, channel: np.ndarray, cu_violation_cost: float
) -> tuple[Tensor, Tensor, float]:
    """The gains, loss and rate for stale CSI, from the QoS rate on the true gains with smooth thresholds."""
    choice = torch.from_numpy(channel + 1).to(output.logits.device)
    cross, noise, weight, threshold, cap, capacity = _as_tensors(actual, choice.device)
    log_threshold = (threshold + 1e-30).log().unsqueeze(2)
    on = nn.functional.one_hot(choice, 1 + actual.size.channels)[..., 1:].mT.float()
    on = nn.functional.pad(on, (1, 0), value=1.0).unsqueeze(2)
    share = output.log_share.exp().unsqueeze(2)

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
    # A group must also learn its power on the channels that it is not on, or moving there will never seem to pay.
    total = value.sum() / len(actual)
    ready = _ABSENT_WEIGHT * (toggled * absent).sum() / len(actual)
    return nn.functional.pad(added.mT, (1, 0)), -total - ready, total.item()
