"""The interference that reaches a cell from the other cells of its network."""

from dataclasses import replace

import numpy as np

from ..support.compiled import inlined, lean
from ..support.threads import in_parts
from .allocation import OFF, Allocation
from .instance import Instance
from .network import Network


@inlined
def _radiate(gains: np.ndarray, power_w: float, own: int, k: int, out: np.ndarray) -> None:
    """From one transmitter of cell `own`, whose `gains` on channel k are [N, receiver]."""
    for n in range(len(gains)):
        if n != own:
            source, heard = gains[n], out[n, k]
            for r in range(source.size):
                heard[r] += power_w * source[r]


@lean
def fill_outside(
    rows: np.ndarray, gains: np.ndarray, channel: np.ndarray, group_w: np.ndarray, cu_w: np.ndarray, out: np.ndarray
) -> None:
    """For the networks `rows`. All but `gains` have a row per cell."""
    cells = gains.shape[1]
    for b in rows:
        heard = out[b * cells : (b + 1) * cells]
        heard.fill(0.0)
        for m in range(cells):
            row = b * cells + m
            for k in range(cu_w.shape[1]):
                _radiate(gains[b, m, k, 0], cu_w[row, k], m, k, heard)
            for g, k in enumerate(channel[row]):
                if k != OFF:
                    _radiate(gains[b, m, k, 1 + g], group_w[row, g], m, k, heard)


def outside_w(network: Network, allocation: Allocation, threads: int | None = 1) -> np.ndarray:
    """[B*N, C, 1+G*R]: at each receiver, on each channel."""
    out, rows = np.empty((len(allocation), *network.size.shape[::2])), np.arange(len(network))
    given = network.gains, allocation.channel, allocation.group_power_w, allocation.cu_power_w, out
    in_parts(lambda part: fill_outside(rows[part], *given), len(rows), network.gains[0].size // 4, threads)
    return out


def noise_rise(instance: Instance, heard_w: np.ndarray) -> np.ndarray:
    """[B, C, 1, 1+G*R]: (noise + `heard_w`) / noise. Dividing the gains by it gives the same SINRs as hearing it."""
    return (1 + heard_w / np.atleast_2d(instance.limits.noise_w)[:, None])[:, :, None]


def expecting(instance: Instance, heard_w: np.ndarray) -> Instance:
    """A cell that has neighbours, with `heard_w` in place of the outside interference that it has measured."""
    assert instance.neighbours is not None
    factor = noise_rise(instance, instance.neighbours.outside_w) / noise_rise(instance, heard_w)
    past = None if instance.past_gains is None else instance.past_gains * factor[:, None]
    means = None if instance.mean_gains is None else instance.mean_gains * factor
    neighbours = replace(instance.neighbours, outside_w=heard_w)
    return replace(instance, gains=instance.gains * factor, past_gains=past, mean_gains=means, neighbours=neighbours)
