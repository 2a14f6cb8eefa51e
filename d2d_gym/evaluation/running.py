"""Running one policy over given drops, and recording what happened in each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..demand.part import Played, jain_index
from ..envs.policy import for_task
from ..errors import InputError
from ..problem.channel import problem_of
from ..problem.instance import Instance
from ..radio.plausibility import warn_about
from ..tasks.settings import TaskSettings
from ..tasks.task import Task
from .outage import Outage, outage_counts
from .per_link import MAX_LINK_ROWS, MAX_RECEIVER_VALUES, LinkResults, empty_link_results, joined, link_results
from .player import Player
from .seeds import validation_seeds

MAX_BATCH = 64
MAX_BLOCKS = 10_000_000
"""The most blocks that are played of one drop."""
GAINS_PER_BATCH = 2_000_000
_PROBED_DROPS = 16
_WARM_UP_MATTERS_BELOW_S = 10.0


@dataclass(frozen=True)
class Record:
    """Each measure per drop, most as means over its blocks; and the time per block that decisions took."""

    measures: dict[str, np.ndarray]
    decision_time_s: float
    blocks: int
    """How many blocks of each drop were played."""
    links: LinkResults | None = None
    """[drops, blocks, C+G], or [drops, cells, blocks, C+G] for networks."""
    delay_counts: np.ndarray = field(default_factory=partial(np.zeros, 0))
    """How many packets of all drops took 1 block, 2 blocks and so on."""
    cells: dict[str, np.ndarray] = field(default_factory=dict)
    """For networks, the measures as [drops, cells]. `measures` has their means over the cells."""
    link_rates_bps: np.ndarray | None = None
    """For networks and long-term rates, [drops*cells, C+G]: each link's mean rate, or NaN for a CU that is absent."""
    outages: dict[str, Outage] = field(default_factory=dict)

    def known(self, key: str) -> np.ndarray:
        """A measure on the drops that have it. One without packets has no share on time, for example."""
        values = self.measures[key]
        return values[~np.isnan(values)]

    def mean(self, key: str) -> float | None:
        return float(values.mean()) if (values := self.known(key)).size else None

    @property
    def qos_rate_bps(self) -> np.ndarray:
        return self.measures["qos_rate_bps"]


def blocks_per_drop(settings: TaskSettings, blocks: int | None = None) -> int:
    """By default a whole episode where one block affects the next. Elsewhere a drop's first block is as good as any."""
    if blocks is None:
        blocks = settings.episode_blocks if settings.blocks_interact else 1
    if not isinstance(blocks, int | np.integer) or blocks < 1:
        raise InputError(f"blocks must be a whole number from 1, not {blocks!r}")
    if blocks > MAX_BLOCKS:
        raise InputError(f"{blocks:,} blocks a drop pass the limit of {MAX_BLOCKS:,}; lower --blocks or episode_blocks")
    if settings.payload_bytes and blocks > (due := settings.episode_blocks):
        raise InputError(f"payloads are due after {due} blocks, so {blocks} cannot be played; raise episode_blocks")
    return blocks


def drops_in_file(settings: TaskSettings, blocks: int | None = None) -> int | None:
    """How many drops the given instances make when none is used twice; None if drops are drawn."""
    if not isinstance(settings.instances, Instance):
        return None
    total, blocks = len(settings.instances), blocks_per_drop(settings, blocks)
    if total < blocks:
        raise InputError(f"{total} instances do not fill a drop of {blocks} blocks; lower episode_blocks or --blocks")
    return total // blocks


def links_fit(settings: TaskSettings, drops: int, blocks: int) -> bool:
    """Whether a record can keep the results per link."""
    channels, groups, slots = settings.blocks_from.size
    rows = drops * settings.cells_per_drop * blocks * (channels + groups)
    return rows <= MAX_LINK_ROWS and not (settings.reports_receivers and rows * slots > MAX_RECEIVER_VALUES)


def _batch_size(settings: TaskSettings, wanted: int) -> int:
    return max(1, min(wanted, GAINS_PER_BATCH // settings.gains_per_drop // settings.history, settings.most_drops))


class Scoring:
    """One policy on one drop per seed, a batch at a time. Given instances are played in order, up to a drop per seed.

    `policy` maps an Instance to an Allocation, or has the `predict` of Stable-Baselines3. The first drop is played
    alone and left out of the time, since it loads code and fills caches. A lone drop is played again for its time.
    """

    def __init__(
        self,
        policy: Any,
        settings: TaskSettings,
        seeds: Sequence[int],
        blocks: int | None = None,
        keep_links: bool = False,
    ) -> None:
        self._policy, self._seeds = for_task(policy, settings), seeds
        self._blocks, self._available = blocks_per_drop(settings, blocks), drops_in_file(settings, blocks)
        if self._blocks > settings.episode_blocks:  # a trace and Jakes fading hold for the episode's length only
            settings = settings.model_copy(update={"episode_blocks": self._blocks})
        self._settings = settings
        self.total, self.done = min(len(seeds), self._available or len(seeds)), 0
        self._keep_links = keep_links and links_fit(settings, self.total, self._blocks)
        self._batch = 1 if getattr(policy, "one_cell_at_a_time", False) else _batch_size(settings, MAX_BATCH)
        self._parts: list[Record] = []

    def play_batch(self, report: Callable[[float], None] | None = None) -> None:
        """Play the next drops. After each block, `report` is told how many are done, with a part of those in play."""
        stop = min(self.done + self._batch, self.total) if self.done else 1
        self._parts.append(self._play(self.done, stop, report))
        self.done = stop

    def _play(self, start: int, stop: int, report: Callable[[float], None] | None = None) -> Record:
        """Its time is that of all its decisions."""
        task = Task(self._settings, stop - start)
        options = {"instance": (start + task.rows) * self._blocks} if self._available else None
        task.reset(task.rows, self._seeds[start:stop], options)
        player, channels = Player(self._policy, task), task.source.actual.size.channels
        earned_bps = np.zeros((len(task.source.actual), channels + task.source.actual.size.groups))
        had_cu = np.zeros((len(earned_bps), channels), bool)
        sums: dict[str, np.ndarray] = {}
        counts: dict[str, np.ndarray] = {}
        with_receivers = task.settings.reports_receivers
        links = empty_link_results(task.source.actual, self._blocks, with_receivers) if self._keep_links else None
        payloads = task.source.actual.payloads
        cost_keys = task.settings.reported_costs
        commits_rates = task.settings.commits_rates
        for block in range(self._blocks):
            delivered = False if payloads is None else payloads.delivered
            has_cu, min_sinr = task.source.actual.has_cu, problem_of(task.source.actual).links["min_sinr"]
            played = player.play_block()
            costs = {key: task.last_info[key] for key in cost_keys}
            sums = _added(sums, _measure(played, has_cu) | costs)
            counts = _added(counts, outage_counts(played, has_cu, min_sinr, commits_rates))
            had_cu |= has_cu
            earned_bps += played.outcome.served_rate_bps / self._blocks
            if links is not None:
                results = link_results(has_cu, played.allocation, played.outcome, played.receiver_sinr, delivered)
                for kept, values in zip(links, results, strict=True):
                    kept[:, block] = values
            if report:
                report(start + (stop - start) * (block + 1) / self._blocks)
        measures = {key: total / self._blocks for key, total in sums.items()} | task.demand.measures()
        outages = {key: Outage(*total.reshape(2, task.count, -1).sum(axis=2)) for key, total in counts.items()}
        record = Record(measures, player.seconds, self._blocks, links, task.demand.delay_counts(), outages=outages)
        if task.settings.cells or task.settings.long_term:
            earned_bps[:, :channels][~had_cu] = np.nan
            record = replace(record, link_rates_bps=earned_bps)
        return _of_networks(record, task.count) if task.settings.cells else record

    def record(self) -> Record:
        """Once all drops are `done`."""
        parts, seconds = self._parts, [part.decision_time_s for part in self._parts]
        if self.total == 1 and seconds[0] < _WARM_UP_MATTERS_BELOW_S:
            seconds.append(self._play(0, 1).decision_time_s)
        links = [part.links for part in parts if part.links is not None]
        link_rates = [part.link_rates_bps for part in parts if part.link_rates_bps is not None]
        return Record(
            _end_to_end([part.measures for part in parts]),
            sum(seconds[1:] or seconds) / (max(self.total - 1, 1) * self._blocks),
            self._blocks,
            joined(links, np.concatenate) if links else None,
            np.sum([part.delay_counts for part in parts], axis=0),
            _end_to_end([part.cells for part in parts]),
            np.concatenate(link_rates) if link_rates else None,
            {key: Outage(*np.hstack([part.outages[key] for part in parts])) for key in parts[0].outages},
        )


def _added(sums: dict[str, np.ndarray], more: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {key: sums.get(key, 0) + values for key, values in more.items()}


def _end_to_end(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _mean_over_cells(values: np.ndarray) -> np.ndarray:
    """The mean of [drops, cells] over the cells that have the measure, or NaN where none does."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=1) / np.count_nonzero(~np.isnan(values), axis=1)


def _of_networks(record: Record, drops: int) -> Record:
    """From a record that has a row per cell."""

    def by_drop(values: np.ndarray) -> np.ndarray:
        return values.reshape(drops, len(values) // drops, *values.shape[1:])

    cells = {key: by_drop(values) for key, values in record.measures.items()}
    measures = {key: _mean_over_cells(values) for key, values in cells.items()}
    links = record.links and LinkResults(*map(by_drop, record.links))
    return replace(record, measures=measures, links=links, cells=cells)


def run(policy: Any, settings: TaskSettings, seeds: Sequence[int], blocks: int | None = None) -> Record:
    scoring = Scoring(policy, settings, seeds, blocks)
    while scoring.done < scoring.total:
        scoring.play_batch()
    return scoring.record()


def warn_about_drops(settings: TaskSettings) -> None:
    """Settings that are each plausible may still draw a cell in which nothing works."""
    if settings.instances is None:
        task = Task(settings, _batch_size(settings, _PROBED_DROPS))
        task.reset(task.rows, validation_seeds(task.count))
        warn_about("the drops", [task.source.actual], drawn=True)


def _measure(played: Played, has_cu: np.ndarray) -> dict[str, np.ndarray]:
    outcome = played.outcome
    cus, groups = np.s_[:, : outcome.channels], np.s_[:, outcome.channels :]
    earned = outcome.served_rate_bps
    return {
        "qos_rate_bps": outcome.qos_rate_bps,
        "sum_rate_bps": outcome.sum_rate_bps,
        "violations": outcome.violations,
        "cu_violations": outcome.violation[cus].sum(axis=1),
        "groups_served": outcome.served[groups].sum(axis=1),
        "cu_rate_bps": earned[cus].sum(axis=1),
        "group_rate_bps": earned[groups].sum(axis=1),
        "fairness": jain_index(earned, earned.shape[1] - (~has_cu).sum(axis=1)),
        "reward": played.reward,
    }
