"""The rates of equations (1) to (9) in torch, so that a network can be trained on their gradient."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_gym.allocation import OFF
from d2d_gym.errors import InputError
from d2d_gym.instance import Instance
from d2d_gym.outcome import SLACK
from d2d_gym.support.units import NEPERS_PER_DB

_LEAST_SINR = 1e-20


class TorchOutcome(NamedTuple):
    """The fields of `Outcome` that have a gradient. The first three are [B, C+G]: the C CUs, then the G groups."""

    sinr: Tensor
    """Linear. A group has its worst receiver's, and 0 when off."""
    rate_bps: Tensor
    served: Tensor
    """From 0 to 1: how far the link's rate counts toward the QoS rate."""
    sum_rate_bps: Tensor
    """[B]"""
    qos_rate_bps: Tensor
    """[B]"""


def torch_score(
    instance: Instance, channel: Tensor, group_power_w: Tensor, cu_power_w: Tensor, softness_db: float = 0.0
) -> TorchOutcome:
    """`score` on tensors, with gradients to the powers and to soft channels. Results have `cu_power_w`'s type.

    `channel` is hard, as whole numbers [B, G] with -1 for off; or soft, as each group's share of each channel,
    [B, G, C], with a sum of at most 1. A group then interferes on each channel with that share of its power, and earns
    that share of what it would earn there. `group_power_w` is [B, G], or [B, G, C] for a power per channel.
    `cu_power_w` is [B, C].

    With `softness_db`, a threshold is a logistic step of that width. At 0 it is exact, and gives no gradient.
    """
    instance = instance.checked()
    limits, (channels, groups, _) = instance.limits, instance.size
    if not 0 <= softness_db < math.inf:
        raise InputError(f"softness_db must be a number from 0, not {softness_db!r}")
    cu_w = _powers(cu_power_w, "cu_power_w", limits.cu_max_power_w, [(len(instance), channels)])
    shapes = [(len(instance), groups), (len(instance), groups, channels)]
    group_w = _powers(group_power_w, "group_power_w", limits.group_max_power_w, shapes)
    group_w = group_w.to(cu_w).reshape(len(instance), groups, -1).expand(-1, -1, channels).mT  # [B, C, G], as all below
    share = _shares(channel, instance).to(cu_w).mT * (group_w > 0)

    def tensor(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(cu_w)

    def over_noise(gains: np.ndarray) -> Tensor:
        """Gains in watts would take the squares in a gradient past the range of float32."""
        return tensor(gains / limits.noise_w)

    def meets(sinr: Tensor, threshold: float) -> Tensor:
        if threshold == 0 or softness_db == 0:
            return (sinr >= threshold * SLACK).to(sinr)
        return ((sinr / threshold + _LEAST_SINR).log() / (softness_db * NEPERS_PER_DB)).sigmoid()

    sent_w = share * group_w
    cu_sinr = cu_w * over_noise(instance.cu_to_bs) / (1 + (sent_w * over_noise(instance.group_to_bs)).sum(dim=-1))
    from_others = over_noise(instance.group_to_rx * (1 - np.eye(groups))[..., None])
    heard = 1 + cu_w[..., None, None] * over_noise(instance.cu_to_rx)
    heard = heard + torch.einsum("bkj,bkjgr->bkgr", sent_w, from_others)
    per_watt = (over_noise(instance.own) / heard).masked_fill(tensor(instance.used)[:, None] == 0, math.inf)
    group_sinr = group_w * per_watt.amin(dim=-1)

    is_open = tensor(limits.cu_max_power_w * instance.cu_to_bs / limits.noise_w >= limits.cu_min_sinr * SLACK)
    cu_served = is_open * meets(cu_sinr, limits.cu_min_sinr)
    company = share.sum(dim=-1, keepdim=True) - share
    fits = (min(limits.max_groups_per_channel, groups) - company).clamp(0, 1)
    group_served = share * fits * meets(group_sinr, limits.group_min_sinr) * cu_served[..., None]

    bps_per_nat = limits.bandwidth_hz / math.log(2)
    cu_bps, group_bps = (
        bps_per_nat * cu_sinr.log1p(),
        bps_per_nat * group_sinr.log1p() * tensor(instance.rate_weights()),
    )
    rate_bps = torch.cat([cu_bps, (share * group_bps).sum(dim=1)], dim=-1)
    return TorchOutcome(
        sinr=torch.cat([cu_sinr, (share * group_sinr).sum(dim=1)], dim=-1),
        rate_bps=rate_bps,
        served=torch.cat([cu_served, group_served.sum(dim=1)], dim=-1),
        sum_rate_bps=rate_bps.sum(dim=-1),
        qos_rate_bps=(cu_served * cu_bps).sum(dim=-1) + (group_served * group_bps).sum(dim=(1, 2)),
    )


def _powers(given: Tensor, name: str, most_w: float, shapes: list[tuple[int, ...]]) -> Tensor:
    values = torch.as_tensor(given)
    if tuple(values.shape) not in shapes or not values.is_floating_point():
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{name} must be floats of shape {wanted}, not {values.dtype} {tuple(values.shape)}")
    if not ((values >= 0) & (values <= most_w * (1 + 1e-6))).all():  # float32 may round the largest power up
        raise InputError(f"{name} must be in watts, from 0 to the largest power, which is {most_w:g}")
    return values


def _shares(given: Tensor, instance: Instance) -> Tensor:
    """[B, G, C]"""
    channel, channels, hard = torch.as_tensor(given), instance.size.channels, instance.receivers.shape
    if tuple(channel.shape) == hard and not channel.is_floating_point():
        if not ((channel >= OFF) & (channel < channels)).all():
            raise InputError(f"a hard channel must be from {OFF} to {channels - 1}")
        return nn.functional.one_hot(channel.long() + 1, channels + 1)[..., 1:]
    if tuple(channel.shape) != (*hard, channels):
        raise InputError(
            f"channel must be whole numbers of shape {hard} or shares of shape {(*hard, channels)}, "
            f"not {channel.dtype} {tuple(channel.shape)}"
        )
    if not ((channel >= 0).all() and (channel.sum(dim=-1) <= 1 + 1e-4).all()):
        raise InputError("a group's shares of the channels must be from 0, and add up to at most 1")
    return channel
