"""What each choice of a group would do in this block, on the true gains, while the others keep their choices."""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.control.sensing import Sensed
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.channel import BS
from d2d_gym.problem.instance import Instance
from d2d_gym.support.compiled import kernel

from .links import Rows


class OnAir(NamedTuple):
    """A block's true gains with an allocation on the air."""

    instance: Instance
    allocation: Allocation
    power_w: np.ndarray
    """[B, C, G]: what each group sends on each channel."""
    received_w: np.ndarray
    """[B, C, 1+G*R]: all that each receiver gets, with the noise."""

    @staticmethod
    def of(instance: Instance, allocation: Allocation) -> "OnAir":
        is_on = allocation.channel[:, None] == np.arange(instance.size.channels)[:, None]
        power_w = allocation.group_power_w[:, None] * is_on
        sent_w = np.dstack([allocation.cu_power_w, power_w])
        received_w = (sent_w[:, :, None] @ instance.gains)[:, :, 0] + np.atleast_2d(instance.limits.noise_w)[:, None]
        return OnAir(instance, allocation, power_w, received_w)

    def in_hindsight(self, sensed: Sensed) -> Sensed:
        """What the groups would have sensed, had they known the true gains and the others' choices."""
        instance, own = self.instance, self.instance.own
        at_receivers_w = self.received_w[..., 1:].reshape(own.shape)
        heard_w = np.maximum(at_receivers_w - self.power_w[..., None] * own, instance.rx_noise_w[:, None])
        signal_w = (self.allocation.cu_power_w * instance.cu_to_bs)[..., None]
        v2i_heard_w = self.received_w[..., BS, None] - signal_w - self.power_w * instance.group_to_bs
        return sensed._replace(
            own_gain=own.swapaxes(1, 2),
            heard_w=(heard_w * instance.used[:, None]).swapaxes(1, 2),
            gain_to_bs=instance.group_to_bs.swapaxes(1, 2),
            v2i_signal_w=np.broadcast_to(signal_w, v2i_heard_w.shape).swapaxes(1, 2),
            v2i_heard_w=np.maximum(v2i_heard_w, instance.bs_noise_w[..., None]).swapaxes(1, 2),
        )

    def harm_to_groups(self, rows: Rows, levels_w: np.ndarray, slot: np.ndarray, price: np.ndarray) -> np.ndarray:
        """[C, L, N]: the rates that each choice takes from the other groups, each at its `price` [N] per bit/s/Hz.

        A group's rate is that of its receiver in `slot` [N]. `levels_w` is [L, N], and `rows` are in rising order.
        """
        instance, (cell, group) = self.instance, rows
        out = np.zeros((instance.size.channels, *levels_w.shape), np.float32)
        groups = np.stack([cell, group, self.allocation.channel[rows], 1 + group * instance.size.slots + slot], axis=1)
        noise_w = instance.rx_noise_w[cell, group, slot]
        _add_harm(instance.gains, self.power_w, self.received_w, groups, noise_w, levels_w, price, out)
        return out


@kernel
def _add_harm(
    gains: np.ndarray,
    power_w: np.ndarray,
    received_w: np.ndarray,
    groups: np.ndarray,
    noise_w: np.ndarray,
    levels_w: np.ndarray,
    price: np.ndarray,
    out: np.ndarray,
) -> None:
    """A row of `groups` has a group's cell, its number, its channel and the receiver that counts."""
    first = 0
    for victim in range(len(groups)):
        b, j, k, rx = groups[victim]
        if b != groups[first, 0]:
            first = victim
        if k < 0 or price[victim] == 0:
            continue
        signal_w = power_w[b, k, j] * gains[b, k, 1 + j, rx]
        for n in range(first, len(groups)):
            if groups[n, 0] != b:
                break
            if n == victim:
                continue
            gain = gains[b, k, 1 + groups[n, 1], rx]
            heard_w = max(received_w[b, k, rx] - signal_w - power_w[b, k, groups[n, 1]] * gain, noise_w[victim])
            for level in range(len(levels_w)):
                ratio = (1 + signal_w / heard_w) / (1 + signal_w / (heard_w + levels_w[level, n] * gain))
                out[k, level, n] += price[victim] * math.log2(ratio)
