"""What a group with a payload senses and is told, from which it can choose its channel and power alone."""

from typing import NamedTuple

import numpy as np

from ..problem.allocation import OFF, Allocation
from ..problem.channel import BS, Channel, Problem, channel_of, problem_of, row_of
from ..problem.instance import Instance
from ..problem.limits import Limits
from ..problem.outcome import heard_w, list_members
from ..problem.payloads import Payloads
from ..radio.source import Source
from ..support.compiled import inlined, lean
from .level_actions import levels_w, with_fixed_cus
from .measurements import WhileOthersRepeat, observed_power
from .observations import box, scale_into
from .settings import ControlSettings


class Sensed(NamedTuple):
    """What each of G groups in B cells knows of C channels. The entries `[b, g]` hold only what group g knows.

    Powers that are heard count the noise, and all others as they sent in the last block, on the gains of this one.
    """

    own_gain: np.ndarray
    """[B, G, C, R]: to each of its receivers, or 0 for an unused slot."""
    heard_w: np.ndarray
    """[B, G, C, R]: what each of its receivers hears from others, or 0 for an unused slot."""
    gain_to_bs: np.ndarray
    """[B, G, C]"""
    v2i_signal_w: np.ndarray | None
    """[B, G, C]: what the base station receives from each CU, if it broadcasts that."""
    v2i_heard_w: np.ndarray | None
    """[B, G, C]: what it hears beside that CU and this group, if it broadcasts that."""
    cross_gain: np.ndarray | None
    """[B, G, C, G, R]: from every group's transmitter to each of its own receivers, if it knows those instead."""
    last_power_w: np.ndarray
    """[B, G, C]: its own power in the last block, which is 0 on the channels that it did not use."""
    payloads: Payloads
    limits: Limits
    levels_w: np.ndarray
    """[L]: the powers that it can choose from, in rising order."""
    cu_power_w: np.ndarray
    """[B, C]: the CUs' fixed powers."""

    def allocation(self, choice: np.ndarray) -> Allocation:
        """The allocation of the groups' actions [B, G], where 0 is off and 1 + k * L + l is channel k at level l."""
        return with_fixed_cus(choice, self.levels_w, self.limits, self.cu_power_w)


@inlined
def _hear_all(h: Channel, on: np.ndarray, power_w: np.ndarray, cu_w: float, out: np.ndarray) -> None:
    """Write what `heard_w` gives every listener whose own group is not among `on`, a sender at a time."""
    for rx in range(out.size):
        out[rx] = h.noise_w[rx] + cu_w * h.from_cu[rx]
    for j in on:
        gains, sent_w = h.from_group[j], power_w[j]
        for rx in range(out.size):
            out[rx] += sent_w * gains[rx]


@lean
def _sense(
    problem: Problem,
    channel: np.ndarray,
    power_w: np.ndarray,
    cu_w: np.ndarray,
    has_broadcast: bool,
    room: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """Fill `out` [B, G, C, :] with the gains and powers of a `Sensed`, in the order of its fields."""
    members, from_all_w = room
    for b in range(len(out)):
        for k in range(out.shape[2]):
            h, on = channel_of(problem, b, k), members[: list_members(channel[b], k, members)]
            slots, from_group = h.slots, h.from_group
            _hear_all(h, on, power_w[b], cu_w[b, k], from_all_w)
            signal_w, bs_heard_w = cu_w[b, k] * h.from_cu[BS], heard_w(h, BS, on, power_w[b], 0.0, OFF)
            for g in range(members.size):
                row, first = out[b, g, k], 1 + g * slots
                for r in range(h.receivers[g]):
                    row[r] = from_group[g, first + r]
                    row[slots + r] = from_all_w[first + r]
                row[2 * slots] = from_group[g, BS]
                if has_broadcast:
                    row[2 * slots + 1] = signal_w
                    row[2 * slots + 2] = bs_heard_w
                    continue
                for j in range(members.size):
                    for r in range(h.receivers[g]):
                        row[2 * slots + 1 + j * slots + r] = from_group[j, first + r]
            for g in on:  # these do not count themselves
                for r in range(h.receivers[g]):
                    out[b, g, k, slots + r] = heard_w(h, 1 + g * slots + r, on, power_w[b], cu_w[b, k], g)
                if has_broadcast:
                    out[b, g, k, 2 * slots + 2] = heard_w(h, BS, on, power_w[b], 0.0, g)


@lean
def _write_last_powers(links: np.ndarray, channel: np.ndarray, power_w: np.ndarray, out: np.ndarray) -> None:
    for b in range(len(out)):
        groups = row_of(links, b)[out.shape[2] :]
        for g in range(out.shape[1]):
            for k in range(out.shape[2]):
                out[b, g, k] = 0.0
            if channel[b, g] != OFF:
                out[b, g, channel[b, g]] = observed_power(power_w[b, g] / groups[g].max_power_w)


@lean
def _write_shares(bits_left: np.ndarray, bits: float, time_left: np.ndarray, out: np.ndarray) -> None:
    for b in range(len(out)):
        for g in range(out.shape[1]):
            for r in range(bits_left.shape[2]):
                out[b, g, r] = bits_left[b, g, r] / bits
            out[b, g, bits_left.shape[2]] = time_left[b]


def shown_payloads(payloads: Payloads) -> np.ndarray:
    """[B, G, R+1]: the share of the payload that each receiver lacks, and the share of the time that is left."""
    out = np.empty((*payloads.bits_left.shape[:2], payloads.bits_left.shape[2] + 1), np.float32)
    _write_shares(payloads.bits_left, float(payloads.bits), payloads.blocks_left / payloads.blocks, out)
    return out


class SensingObservations(WhileOthersRepeat):
    """For each group in turn: its gains and heard powers channel by channel, its last powers, and its payload."""

    def __init__(self, example: Instance, settings: ControlSettings) -> None:
        super().__init__(example)
        channels, groups, slots = example.size
        self._has_broadcast = settings.side_information == "v2i"
        self._levels_w = levels_w(settings)
        self._per_channel = 2 * slots + 1 + (2 if self._has_broadcast else groups * slots)
        self.space = box(groups * (channels * (self._per_channel + 1) + slots + 1))

    def _radio(self, instance: Instance, problem: Problem) -> np.ndarray:
        on_air = self._on_air
        out = np.zeros((*instance.receivers.shape, instance.gains.shape[1], self._per_channel), np.float32)
        room = np.empty(out.shape[1], np.int64), np.empty(instance.gains.shape[3])
        _sense(problem, on_air.channel, on_air.group_power_w, on_air.cu_power_w, self._has_broadcast, room, out)
        return out

    def sensed(self, source: Source) -> Sensed:
        instance, on_air = source.known, self._on_air
        assert instance.payloads is not None
        channels, groups, slots = instance.size
        radio = self._radio(instance, problem_of(instance)).astype(np.float64)
        own, heard, to_bs, side = np.split(radio, [slots, 2 * slots, 2 * slots + 1], axis=-1)
        signal_w, v2i_heard_w = (side[..., 0], side[..., 1]) if self._has_broadcast else (None, None)
        cross = None if self._has_broadcast else side.reshape(*side.shape[:3], groups, slots)
        last_w = on_air.group_power_w[..., None] * (on_air.channel[..., None] == np.arange(channels))
        rest = instance.payloads[:], instance.limits, self._levels_w, source.idle().cu_power_w
        return Sensed(own, heard, to_bs[..., 0], signal_w, v2i_heard_w, cross, last_w, *rest)

    def encode(self, instance: Instance) -> np.ndarray:
        assert instance.payloads is not None
        problem, on_air = problem_of(instance), self._on_air
        radio = self._radio(instance, problem)
        cells, groups, channels, _ = radio.shape
        end = channels * self._per_channel
        out = np.empty((cells, groups, end + channels + instance.size.slots + 1), np.float32)
        scale_into(radio.reshape(cells * groups, -1), out.reshape(cells * groups, -1), 0)
        _write_last_powers(problem.links, on_air.channel, on_air.group_power_w, out[..., end : end + channels])
        out[..., end + channels :] = shown_payloads(instance.payloads)
        return out.reshape(cells, -1)
