"""A payload for each group, due at the episode's end. The CUs, which are the V2I links, want rate."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..problem.allocation import OFF, Allocation
from ..problem.channel import SLACK, problem_of
from ..problem.instance import Instance
from ..problem.limits import over_channels
from ..problem.outcome import Outcome
from ..problem.payloads import Payloads
from ..radio.source import Source
from ..support.compiled import kernel
from .part import DemandPart, Info, Played
from .settings import DemandSettings
from .timeline import MOST_BLOCKS, PayloadTimeline, keep_payloads

_LEAST_BPS = 1e-300
"""Stands in for a V2I rate of 0 with every group off, of which no allocation keeps any share."""


def _v2i_rate_bps(outcome: Outcome) -> np.ndarray:
    return np.einsum("bk,bk->b", outcome.rate_bps[:, : outcome.channels], outcome.served[:, : outcome.channels])


@kernel
def _send(
    bits_left: np.ndarray, symbols: np.ndarray, bits: np.ndarray, blocks_left: np.ndarray, whole_bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bits left after each group's `symbols`, which carry so many `bits` to each receiver; and its progress."""
    left, progress = np.empty(bits_left.shape), np.empty(symbols.shape)
    for b in range(len(left)):
        for g in range(bits_left.shape[1]):
            lacking = 0.0
            for r in range(bits_left.shape[2]):
                left[b, g, r] = max(bits_left[b, g, r] - symbols[b, g] * bits[b, g, r], 0.0)
                lacking += left[b, g, r]
            progress[b, g] = 1 - lacking / whole_bits[b, g] if blocks_left[b] > 1 else 1.0 * (lacking == 0)
    return left, progress


class _After(NamedTuple):
    """What an outcome of the present block would leave."""

    outcome: Outcome
    sinr: np.ndarray
    """[B, G, R]"""
    bits_left: np.ndarray
    """[B, G, R]"""
    progress: np.ndarray
    """[B, G], from 0 to 1."""


class Delivery(DemandPart):
    """The values of an episode's blocks add up to its score. `payloads` is overwritten in place.

    The score is the V2I rate over that with every group off, less `miss_cost` times the share of the groups that have
    not delivered. A group is paid for its progress as it makes it, and if it misses, it pays that back at the end.
    """

    def __init__(self, settings: DemandSettings, source: Source) -> None:
        assert settings.payload_bytes is not None
        utility = source.actual.utility
        if source.actual.limits.rate_per_receiver or utility.weighted or utility.rate_model != "shannon":
            raise InputError("payload_bytes needs instances with Shannon rates, no weights and no rate_per_receiver")
        cells, (_, groups, slots) = len(source.actual), source.actual.size
        terms = 8 * settings.payload_bytes, settings.episode_blocks, settings.block_s
        self.payloads = Payloads(np.zeros((cells, groups, slots)), np.zeros(cells, np.int64), *terms)
        self._miss_cost = settings.miss_cost
        self._source = source
        self._latest: _After | None = None
        self._progress = np.zeros((cells, groups))
        self._v2i_bps = np.zeros(cells)
        """The sum over the blocks played."""
        self._alone_bps = np.zeros(cells)
        """That sum with every group off."""
        self._alone_now_bps = np.zeros(cells)
        self._every = -(-settings.episode_blocks // MOST_BLOCKS)
        """The timeline keeps one block in so many."""
        self._kept = np.zeros((cells, -(-settings.episode_blocks // self._every), groups, 1 + slots), np.float32)
        source.carry(payloads=self.payloads)

    def reset(self, rows: np.ndarray, source: Source) -> None:
        cells = source.cells_of(rows)
        self.payloads.bits_left[cells] = self.payloads.bits * source.actual.used[cells]
        self.payloads.blocks_left[cells] = self.payloads.blocks
        for state in self._progress, self._v2i_bps, self._alone_bps:
            state[cells] = 0
        self.begin(source)

    def begin(self, source: Source) -> None:
        self._alone_now_bps = np.maximum(_v2i_rate_bps(source.score(source.idle())), _LEAST_BPS)

    def admitted(self, allocation: Allocation) -> Allocation:
        waiting = self.payloads.waiting
        channel = np.where(waiting, allocation.channel, OFF)
        return Allocation(channel, allocation.group_power_w * waiting, allocation.cu_power_w)

    def _after(self, allocation: Allocation, outcome: Outcome) -> _After:
        """What the outcome would leave. A step asks several times about the one that it plays."""
        if self._latest is not None and self._latest.outcome is outcome:
            return self._latest
        instance, sinr = self._source.actual, self._source.receiver_sinr(allocation)
        payloads, limits = self.payloads, instance.limits
        symbols = outcome.served[:, outcome.channels :] * (limits.bandwidth_hz * payloads.block_s)
        if (previous := instance.previous_channel) is not None:
            symbols *= 1 - limits.switch_cost * ((previous != OFF) & (previous != allocation.channel))
        capped = np.minimum(sinr, over_channels(instance.utility.group_max_sinr).swapaxes(1, 2))
        bits_left, progress = _send(
            payloads.bits_left, symbols, np.log2(1 + capped), payloads.blocks_left, payloads.bits * instance.receivers
        )
        self._latest = _After(outcome, sinr, bits_left, progress)
        return self._latest

    def receiver_sinr(self, source: Source, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        return self._after(allocation, outcome).sinr

    def _gain_of_progress(self, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        progress = self._after(allocation, outcome).progress
        return (progress - self._progress) * (self._miss_cost / progress.shape[1])

    @property
    def _played(self) -> np.ndarray:
        return self.payloads.blocks - self.payloads.blocks_left

    def _kept_share(self) -> np.ndarray:
        return self._v2i_bps / np.maximum(self._alone_bps, _LEAST_BPS)

    def value(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        kept_share = (self._v2i_bps + _v2i_rate_bps(outcome)) / (self._alone_bps + self._alone_now_bps)
        kept = (self._played + 1) * kept_share - self._played * self._kept_share()
        of_the_block = (kept - self._miss_cost) / self.payloads.blocks * (self.payloads.blocks_left > 0)
        return of_the_block + self._gain_of_progress(allocation, outcome).sum(axis=1)

    def value_per_group(self, instance: Instance, allocation: Allocation, outcome: Outcome) -> np.ndarray:
        """A group's own progress, less the share of the V2I rate that would come back if it alone were off."""
        row, channel = np.arange(len(instance))[:, None], allocation.channel
        sinr = outcome.sinr[row, channel * allocation.on]
        signal_w = (allocation.cu_power_w * instance.cu_to_bs)[row, channel]
        own_w = allocation.group_power_w * allocation.on * instance.group_to_bs[row, channel, np.arange(sinr.shape[1])]
        heard_w = np.divide(signal_w, sinr, out=np.zeros_like(sinr), where=sinr > 0)
        sinr_without = signal_w / np.maximum(heard_w - own_w, instance.bs_noise_w)
        cus = np.broadcast_to(problem_of(instance).links, outcome.sinr.shape)[row, channel]
        without, beside = (
            np.minimum(x, cus["max_sinr"]) * (x >= cus["min_sinr"] * SLACK) for x in (sinr_without, sinr)
        )
        harm_bps = instance.limits.bandwidth_hz * np.log2((1 + without) / (1 + beside)) * allocation.on
        harm = harm_bps / (self._alone_now_bps[:, None] * self.payloads.blocks)
        return self._gain_of_progress(allocation, outcome) - harm

    def advance(self, cells: np.ndarray, played: Played, source: Source) -> Info:
        """Every cell ends its block in each step, since payloads do not go with `sequential`."""
        payloads = self.payloads
        after = self._after(played.allocation, played.outcome)
        payloads.bits_left[:] = after.bits_left
        self._progress[:] = after.progress
        in_time = payloads.blocks_left > 0
        payloads.blocks_left[:] -= in_time
        keep_payloads((payloads.bits_left, payloads.blocks_left), played.allocation.channel, self._every, self._kept)
        self._v2i_bps += _v2i_rate_bps(played.outcome) * in_time
        self._alone_bps += self._alone_now_bps * in_time
        delivered = payloads.delivered
        return self._measures(delivered) | {"group_bits_left": after.bits_left, "group_delivered": delivered}

    def timeline(self, cells: slice) -> PayloadTimeline:
        """The groups of the cells come one after another."""
        payloads = self.payloads
        blocks_left = payloads.blocks_left[cells][0]
        times = np.arange(self._kept.shape[1])[::-1]
        times = times[(times >= blocks_left // self._every) & (blocks_left < payloads.blocks)]
        kept = np.concatenate(list(self._kept[cells, times]), axis=1)
        blocks = np.append(0, payloads.blocks - np.maximum(times * self._every, blocks_left))
        share_left = np.vstack([np.concatenate(self._source.actual.used[cells])[None], kept[..., 1:] / payloads.bits])
        v2i_rate_bps = self.measures()["v2i_rate_bps"][cells].mean()
        channel = kept[..., 0].astype(int)
        return PayloadTimeline(blocks, share_left, channel, v2i_rate_bps, payloads.blocks, payloads.block_s)

    def measures(self) -> Info:
        return self._measures(self.payloads.delivered)

    def _measures(self, delivered: np.ndarray) -> Info:
        delivered_share = delivered.sum(axis=1) / delivered.shape[1]
        return {
            "v2i_rate_bps": self._v2i_bps / np.maximum(self._played, 1),
            "delivered_share": delivered_share,
            "score": self._kept_share() - self._miss_cost * (1 - delivered_share),
        }
