"""The links of the groups that wait, and what each choice of a channel and a power level would do on them.

The N groups are the last axis of every array, since NumPy is slow along short ones.
"""

from typing import NamedTuple

import numpy as np

from d2d_gym.control.sensing import Sensed
from d2d_gym.problem.limits import PerLink

Rows = tuple[np.ndarray, ...]
"""The cell and the number of each of N groups."""

_ASSUMED_V2I_SNR = 1e4
"""Stands in for a CU's signal where the base station broadcasts nothing."""
_RANGE = 1e15
"""Powers are held within this factor of the noise, so that their ratios fit float32."""


class Links(NamedTuple):
    """Powers are in units of the base station's noise, and gains are such powers at the highest level."""

    own: np.ndarray
    """[C, R, N]: the gain to each receiver."""
    heard: np.ndarray
    """[C, R, N]: what each receiver hears from others, with the noise."""
    to_bs: np.ndarray
    """[C, N]"""
    v2i_signal: np.ndarray
    """[C, N]"""
    v2i_heard: np.ndarray
    """[C, N]: what the base station hears beside the CU and this group."""
    levels: np.ndarray
    """[L, N]: each level's share of the highest."""
    last_level: np.ndarray
    """[C, N]: the share that the group sent on each channel in the last block."""
    group_min_sinr: np.ndarray
    """[R, N], with 0 for an unused slot."""
    cu_min_sinr: np.ndarray
    """[C, N]"""
    lacking: np.ndarray
    """[R, N]: what each receiver lacks, in blocks at 1 bit/s/Hz."""
    blocks_left: np.ndarray
    """[N]"""

    def rates(self) -> np.ndarray:
        """[C, L, R, N]: each receiver's rate in bit/s/Hz, which is 0 unless the whole group meets its threshold."""
        sinr = (self.own / self.heard)[:, None] * self.levels[:, None]
        return np.log2(1 + sinr) * (sinr >= self.group_min_sinr).all(axis=2, keepdims=True)

    def v2i_rate(self, heard: np.ndarray | float) -> np.ndarray:
        """[C, L or 1, N]: each CU's rate in bit/s/Hz if the base station hears this beside it."""
        sinr = self.v2i_signal[:, None] / heard
        return np.log2(1 + sinr) * (sinr >= self.cu_min_sinr[:, None])

    def v2i_harm(self, heard: np.ndarray | float) -> np.ndarray:
        """[C, L, N]: the rate that each choice takes from its CU if the base station hears this beside the two."""
        return self.v2i_rate(heard) - self.v2i_rate(heard + self.to_bs[:, None] * self.levels)


def _groups_last(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(values, 0, -1), np.float32)


def links_of(sensed: Sensed, rows: Rows) -> Links:
    """What these groups know, each from its own entries of `sensed`."""
    limits, payloads = sensed.limits, sensed.payloads
    cells, groups, channels = sensed.gain_to_bs.shape
    noise_w = np.broadcast_to(np.atleast_2d(limits.noise_w)[:, 0], cells)[rows[0]]
    highest_w = sensed.levels_w[-1]

    def over_noise(values: np.ndarray, power_w: float = 1.0) -> np.ndarray:
        ratios = np.multiply(np.moveaxis(values[rows], 0, -1), power_w / noise_w, order="C")
        return ratios.clip(1 / _RANGE, _RANGE, out=ratios).astype(np.float32)

    def per_group(term: PerLink) -> np.ndarray:
        return np.broadcast_to(term, (cells, groups))[rows][:, None]

    to_bs = over_noise(sensed.gain_to_bs, highest_w)
    quiet = np.ones_like(to_bs)
    return Links(
        own=over_noise(sensed.own_gain, highest_w),
        heard=over_noise(sensed.heard_w),
        to_bs=to_bs,
        v2i_signal=_ASSUMED_V2I_SNR * quiet if sensed.v2i_signal_w is None else over_noise(sensed.v2i_signal_w),
        v2i_heard=quiet if sensed.v2i_heard_w is None else over_noise(sensed.v2i_heard_w),
        levels=_groups_last(np.minimum(sensed.levels_w, per_group(limits.group_max_power_w)) / highest_w),
        last_level=_groups_last(sensed.last_power_w[rows] / highest_w),
        group_min_sinr=_groups_last(per_group(limits.group_min_sinr) * (sensed.heard_w[:, :, 0][rows] > 0)),
        cu_min_sinr=_groups_last(np.broadcast_to(limits.cu_min_sinr, (cells, channels))[rows[0]]),
        lacking=_groups_last(payloads.bits_left[rows] / (limits.bandwidth_hz * payloads.block_s)),
        blocks_left=_groups_last(payloads.blocks_left[rows[0]]),
    )


def stacked(features: list[np.ndarray]) -> np.ndarray:
    """[..., N, F]: features that broadcast against each other, as the input of a network."""
    out = np.empty((len(features), *np.broadcast_shapes(*(feature.shape for feature in features))), np.float32)
    for row, feature in zip(out, features, strict=True):
        row[:] = feature
    return np.moveaxis(out.clip(-6, 6, out=out), 0, -1)
