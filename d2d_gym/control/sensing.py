"""What a group with a payload senses and is told, from which it can choose its channel and power alone."""

from typing import NamedTuple

import numpy as np

from ..problem.allocation import Allocation
from ..problem.channel import BS, Problem, channel_of, problem_of, receivers_of
from ..problem.instance import Instance
from ..problem.limits import Limits
from ..problem.outcome import heard_w, list_members
from ..problem.payloads import Payloads
from ..radio.source import Source
from ..support.compiled import kernel
from .level_actions import levels_w, with_fixed_cus
from .measurements import WhileOthersRepeat, observed_power
from .observations import Observations, box, scale_into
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


@kernel
def _sense(
    problem: Problem, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray, has_broadcast: bool, out: np.ndarray
) -> None:
    """Fill `out` [B, G, C, :] with the gains and powers of a `Sensed`, in the order of its fields."""
    members = np.empty(channel.shape[1], np.int64)
    for b in range(len(out)):
        for k in range(out.shape[2]):
            h, on = channel_of(problem, b, k), members[: list_members(channel[b], k, members)]
            slots = h.slots
            for g in range(members.size):
                out[b, g, k, 2 * slots] = h.from_group[g, BS]
                if has_broadcast:
                    out[b, g, k, 2 * slots + 1] = cu_w[b, k] * h.from_cu[BS]
                    out[b, g, k, 2 * slots + 2] = heard_w(h, BS, on, power_w[b], 0.0, g)
                for r, rx in enumerate(receivers_of(h, g)):
                    out[b, g, k, r] = h.from_group[g, rx]
                    out[b, g, k, slots + r] = heard_w(h, rx, on, power_w[b], cu_w[b, k], g)
                    for j in range(0 if has_broadcast else members.size):
                        out[b, g, k, 2 * slots + 1 + j * slots + r] = h.from_group[j, rx]


@kernel
def _write_last_powers(links: np.ndarray, channel: np.ndarray, power_w: np.ndarray, out: np.ndarray) -> None:
    for b in range(len(out)):
        for g in range(out.shape[1]):
            most_w = links[min(b, len(links) - 1), out.shape[2] + g].max_power_w
            for k in range(out.shape[2]):
                out[b, g, k] = observed_power(power_w[b, g] / most_w) if channel[b, g] == k else 0.0


def shown_payloads(payloads: Payloads) -> np.ndarray:
    """[B, G, R+1]: the share of the payload that each receiver lacks, and the share of the time that is left."""
    out = np.empty((*payloads.bits_left.shape[:2], payloads.bits_left.shape[2] + 1), np.float32)
    out[..., :-1] = payloads.bits_left / payloads.bits
    out[..., -1] = payloads.blocks_left[:, None] / payloads.blocks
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
        _sense(problem, on_air.channel, on_air.group_power_w, on_air.cu_power_w, self._has_broadcast, out)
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


class WithPayloads(Observations):
    """Another mode's flat observation, followed by the payloads; or with `shares`, each group's by its own."""

    def __init__(self, inner: Observations, example: Source, shares: int) -> None:
        self._inner = inner
        self._shares = shares
        self.shows_network = inner.shows_network
        _, groups, slots = example.known.size
        added = groups * (slots + 1) * (example.cells if inner.shows_network else 1)
        self.space = box((inner.space.shape or (0,))[0] + added)

    def begin(self, cells: np.ndarray, source: Source, last: Allocation | None) -> None:
        self._inner.begin(cells, source, last)

    def of(self, source: Source) -> np.ndarray:
        assert source.known.payloads is not None
        parts = self._inner.of(source), shown_payloads(source.known.payloads)
        rows = len(parts[0])
        return np.concatenate([part.reshape(rows, self._shares, -1) for part in parts], axis=-1).reshape(rows, -1)
