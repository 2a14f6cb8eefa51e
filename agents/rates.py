"""The rates of equations (1) to (9) in torch, so that a network can be trained on their gradient."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import OFF, OVERDRAW
from d2d_gym.problem.channel import SLACK, open_channels
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.limits import PerLink, over_channels
from d2d_gym.support.units import NEPERS_PER_DB

_LEAST_SINR = 1e-20


class TorchOutcome(NamedTuple):
    """The fields of `Outcome` that have a gradient. Links are in the order of the C CUs, then the G groups."""

    sinr: Tensor
    """`[B, C+G]`, linear. A group has its worst receiver's, and 0 when off."""
    rate_bps: Tensor
    """`[B, C+G]`, in bit/s, up to the link's SINR cap and without its weight."""
    served: Tensor
    """`[B, C+G]`, from 0 to 1: how far the link's rate counts toward the QoS rate."""
    sum_rate_bps: Tensor
    """`[B]`, in bit/s: the weighted sum of all rates."""
    qos_rate_bps: Tensor
    """`[B]`, in bit/s: the weighted sum of the rates, each as far as its link is served."""


def torch_score(
    instance: Instance, channel: Tensor, group_power_w: Tensor, cu_power_w: Tensor, softness_db: float = 0.0
) -> TorchOutcome:
    """Compute `score` on tensors, with gradients to the powers and to soft channels.

    With hard channels and no softness, the results are those of `score`. A group with soft channels interferes on each
    with that share of its power, and earns that share of what it would earn there.

    Args:
        instance: B instances with C channels and G groups, and the rate model `shannon`.
        channel: Hard, as whole numbers `[B, G]` with -1 for off. Or soft, as each group's share of each channel,
            `[B, G, C]`, with a sum of at most 1 per group.
        group_power_w: `[B, G]`, or `[B, G, C]` for a power per channel, in watts from 0 to the group's largest.
        cu_power_w: `[B, C]`, in watts from 0 to the CU's largest. The results have its dtype and device.
        softness_db: The width in dB of the logistic step that stands for an SINR threshold. At 0 a threshold is exact,
            and gives no gradient.

    Returns:
        A named tuple of tensors. `sinr` (linear), `rate_bps` and `served` (from 0 to 1) are `[B, C+G]`, with the CUs
            first. `sum_rate_bps` and `qos_rate_bps` are `[B]`.

    Raises:
        InputError: If a shape is wrong, a value is out of range, or the rate model is not `shannon`.
    """
    instance = instance.checked()
    limits, utility, (channels, groups, _) = instance.limits, instance.utility, instance.size
    if utility.rate_model != "shannon":
        raise InputError("the CQI steps have no gradient; train on rate_model 'shannon' with SINR caps of 22.7 dB")
    if not 0 <= softness_db < math.inf:
        raise InputError(f"softness_db must be a number from 0, not {softness_db!r}")
    cu_w = _powers(cu_power_w, "cu_power_w", limits.cu_max_power_w, [(len(instance), channels)])
    shapes = [(len(instance), groups), (len(instance), groups, channels)]
    group_w = _powers(group_power_w, "group_power_w", limits.group_max_power_w, shapes)
    group_w = group_w.to(cu_w).reshape(len(instance), groups, -1).expand(-1, -1, channels).mT  # [B, C, G], as all below
    share = _shares(channel, instance).to(cu_w).mT * (group_w > 0)

    def tensor(values: PerLink) -> Tensor:
        return torch.tensor(values, dtype=cu_w.dtype, device=cu_w.device)

    def meets(sinr: Tensor, threshold: PerLink) -> Tensor:
        least = tensor(threshold)
        if softness_db == 0:
            return (sinr >= least * SLACK).to(sinr)
        margin = (sinr / least.where(least > 0, 1) + _LEAST_SINR).log() / (softness_db * NEPERS_PER_DB)
        return margin.sigmoid().where(least > 0, 1)

    def rate_bps(sinr: Tensor, cap: PerLink) -> Tensor:
        return limits.bandwidth_hz / math.log(2) * sinr.clamp(max=tensor(cap)).log1p()

    cu_sinr, group_sinr = _sinrs(instance, share * group_w, group_w, cu_w)
    cu_served = tensor(open_channels(instance)) * meets(cu_sinr, limits.cu_min_sinr)
    company = share.sum(dim=-1, keepdim=True) - share
    fits = (min(limits.max_groups_per_channel, groups) - company).clamp(0, 1)
    group_served = share * fits * meets(group_sinr, over_channels(limits.group_min_sinr)) * cu_served[..., None]

    cu_bps = rate_bps(cu_sinr, utility.cu_max_sinr)
    group_bps = rate_bps(group_sinr, over_channels(utility.group_max_sinr)) * tensor(instance.rate_weights())
    cu_value, group_value = cu_bps * tensor(utility.cu_weight), group_bps * tensor(over_channels(utility.group_weight))
    return TorchOutcome(
        sinr=torch.cat([cu_sinr, (share * group_sinr).sum(dim=1)], dim=-1),
        rate_bps=torch.cat([cu_bps, (share * group_bps).sum(dim=1)], dim=-1),
        served=torch.cat([cu_served, group_served.sum(dim=1)], dim=-1),
        sum_rate_bps=cu_value.sum(dim=-1) + (share * group_value).sum(dim=(1, 2)),
        qos_rate_bps=(cu_served * cu_value).sum(dim=-1) + (group_served * group_value).sum(dim=(1, 2)),
    )


def _sinrs(instance: Instance, sent_w: Tensor, group_w: Tensor, cu_w: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. (1), [B, C], and eq. (3), [B, C, G]. A group interferes with `sent_w`, and is heard with `group_w`."""
    bs_noise_w, rx_noise_w = instance.bs_noise_w, instance.rx_noise_w[:, None]

    def over(gains: np.ndarray, noise_w: np.ndarray) -> Tensor:
        """Gains in watts would take the squares in a gradient past the range of float32."""
        return torch.from_numpy(gains / noise_w).to(cu_w)

    at_bs = 1 + (sent_w * over(instance.group_to_bs, bs_noise_w[..., None])).sum(dim=-1)
    from_others = over(instance.group_to_rx * (1 - np.eye(instance.size.groups))[..., None], rx_noise_w[:, None])
    heard = 1 + cu_w[..., None, None] * over(instance.cu_to_rx, rx_noise_w)
    heard = heard + torch.einsum("bkj,bkjgr->bkgr", sent_w, from_others)
    unused = torch.from_numpy(~instance.used[:, None]).to(cu_w.device)
    per_watt = (over(instance.own, rx_noise_w) / heard).masked_fill(unused, math.inf)
    return cu_w * over(instance.cu_to_bs, bs_noise_w) / at_bs, group_w * per_watt.amin(dim=-1)


def _powers(given: Tensor, name: str, most_w: PerLink, shapes: list[tuple[int, ...]]) -> Tensor:
    values = torch.as_tensor(given)
    if tuple(values.shape) not in shapes or not values.is_floating_point():
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{name} must be floats of shape {wanted}, not {values.dtype} {tuple(values.shape)}")
    limit = torch.as_tensor(np.atleast_2d(most_w) * OVERDRAW).to(values)
    if not ((values >= 0) & (values <= (limit[..., None] if values.ndim == 3 else limit))).all():
        largest = "each link's largest power" if np.ndim(most_w) else f"the largest power, which is {most_w:g}"
        raise InputError(f"{name} must be in watts, from 0 to {largest}")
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
