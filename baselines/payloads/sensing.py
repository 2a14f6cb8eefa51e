"""`sensing`: each group alone weighs the progress of its payload against its harm to the V2I rate."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from d2d_gym.control.sensing import Sensed
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.limits import PerLink
from d2d_gym.support.units import db_to_ratio
from d2d_gym.tasks.needs import Need

from ..reference import OptionRange
from .urgency import Urgency

_ASSUMED_V2I_SNR = 1e4
"""What a group takes a V2I link's SNR to be where the base station broadcasts nothing."""


def _per_group(term: PerLink) -> np.ndarray:
    """A limit of the groups, in a shape that broadcasts against [B, G, C]."""
    return np.atleast_2d(term)[..., None]


class Sensing(Urgency):
    """A group takes the channel and power with the most weight × progress - harm - toll, if that is above 0.

    Progress is the fall in the most that any of its receivers lacks, and harm is the fall in the channel's V2I rate.
    Both are in bit/s/Hz.
    """

    name = "sensing"
    needs = (Need.SENSING,)
    wrappers = ()
    rate_chooser = None
    ranges: ClassVar[dict[str, OptionRange]] = Urgency.ranges | {
        "stickiness_db": OptionRange(0, -10, 40, 2),
        "smoothing": OptionRange(0, 0, 10, 10),
        "margin_db": OptionRange(0, -20, 30),
        "crowding_db": OptionRange(0, -20, 40),
        "toll": OptionRange(0, 0, 100, 2),
    }

    stickiness_db: float = Field(5.5, ge=-100, le=100)
    """Progress counts this much more on the channel of the last block, so that what the others sense stays true."""
    smoothing: float = Field(0.3, ge=0, le=1)
    """What a receiver hears on a channel is drawn this far, in dB, toward its mean over the channels."""
    margin_db: float = Field(6.0, ge=-100, le=100)
    """A group expects its SINRs to be this much lower than it senses."""
    crowding_db: float = Field(5.0, ge=-100, le=100)
    """It expects the base station to hear this much more than midway, in dB, from the noise to what is broadcast."""
    toll: float = Field(1.0, ge=0, le=1e6)
    """The cost of the highest power, for its harm to other groups. Lower powers pay in proportion."""

    def __call__(self, sensed: Sensed) -> Allocation:
        lacking = self.lacking(sensed.payloads, sensed.limits.bandwidth_hz)
        power_w = np.minimum(sensed.levels_w[:, None, None, None], _per_group(sensed.limits.group_max_power_w))
        sinr = power_w[..., None] * self._sinr_per_w(sensed)
        weight = self.weights(sensed.payloads, lacking, sinr[-1])[..., None]
        weight = weight * np.where(sensed.last_power_w > 0, db_to_ratio(self.stickiness_db), 1.0)
        harm, cu_is_served = self._harm(sensed, power_w)
        value = weight * cu_is_served * _progress(sensed, lacking, sinr) - harm - self.toll * power_w / power_w[-1]
        value = np.moveaxis(value, 0, -1).reshape(*lacking.shape[:2], -1)
        return sensed.allocation((1 + value.argmax(axis=-1)) * (value.max(axis=-1) > 0))

    def _sinr_per_w(self, sensed: Sensed) -> np.ndarray:
        """[B, G, C, R]: the SINR that a group expects for each watt, or 0 in an unused slot."""
        heard = np.log(np.where(sensed.heard_w > 0, sensed.heard_w, 1.0))
        heard += self.smoothing * (heard.mean(axis=2, keepdims=True) - heard)
        return sensed.own_gain / (np.exp(heard) * db_to_ratio(self.margin_db))

    def _harm(self, sensed: Sensed, power_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[L, B, G, C]: the V2I rate that each choice is expected to cost, and whether the CU is still served."""
        noise_w = np.atleast_2d(sensed.limits.noise_w)[:, :1, None]
        signal_w = _ASSUMED_V2I_SNR * noise_w if sensed.v2i_signal_w is None else sensed.v2i_signal_w
        heard_w = noise_w if sensed.v2i_heard_w is None else sensed.v2i_heard_w
        heard_w = np.sqrt(noise_w * heard_w) * db_to_ratio(self.crowding_db)
        before, after = signal_w / heard_w, signal_w / (heard_w + power_w * sensed.gain_to_bs)
        is_served = after >= np.atleast_2d(sensed.limits.cu_min_sinr)[:, None]
        return np.log2((1 + before) / (1 + after * is_served)), is_served


def _progress(sensed: Sensed, lacking: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    """[L, B, G, C]: how far each choice lowers the most that a receiver lacks. Below its threshold a group gets 0."""
    left = np.zeros(sinr.shape[:-1])
    is_served = np.ones(left.shape, bool)
    for r in range(lacking.shape[-1]):
        left = np.maximum(left, lacking[..., r, None] - np.log2(1 + sinr[..., r]))
        is_served &= (sinr[..., r] >= _per_group(sensed.limits.group_min_sinr)) | (sensed.heard_w[..., r] == 0)
    return (lacking.max(axis=-1, keepdims=True) - left) * is_served
