"""`demand-aware`: `search` with each group's SINR held between what its oldest packet needs and what it can use."""

import numpy as np
from pydantic import Field

from d2d_gym.demand.sending import admit_all, queues_of, sending_in, sending_of, use_leftover, with_margins
from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import normalised_forms
from d2d_gym.problem.targets import read_targets, scratch_for
from d2d_gym.tasks.settings import TaskSettings

from ..reference import OptionRange
from ..search.anytime import Search
from ..tuning import has_drops_of
from .capped import capped_search, targets_of
from .textbook import Scheduler


class DemandAware(Scheduler):
    """The defaults are tuned for the default task. A packet's pace is its remaining bits over its remaining blocks."""

    floor: float = Field(0.5, ge=0, le=4)
    """A group sends at least this many times its oldest packet's pace, or nothing. In its last block it sends all."""
    ceiling: float = Field(3.0, ge=1, le=100)
    """The search gains nothing from more than this many times that pace, or from more than that packet."""
    behind: float = Field(0.3, ge=0, le=1)
    """Where the ceiling covers that packet, it rises by this share of the bits behind it."""
    size_exponent: float = Field(0.1, ge=-4, le=4)
    urgency_exponent: float = Field(1.0, ge=-4, le=4)
    """A group's weight is its oldest packet's remaining bits, and its remaining blocks, to minus these powers."""
    cu_margin_db: float = Field(0.0, ge=0, le=100)
    group_margin_db: float = Field(0.0, ge=0, le=100)
    """It aims this far above every SINR that a link needs."""
    effort: float = Field(0.1, ge=0, le=1e6)
    seed: int = Field(0, ge=0)

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        if settings.instances is not None or has_drops_of(settings, "D2DMulticastTraffic-v0"):
            return {}
        return {
            "floor": OptionRange(5, 0, 20, 10),
            "ceiling": OptionRange(6, 2, 40, 2),
            "behind": OptionRange(3, 0, 10, 10),
            "size_exponent": OptionRange(1, -20, 20, 10),
            "urgency_exponent": OptionRange(10, -20, 20, 10),
        }

    def __call__(self, instance: Instance) -> Allocation:
        instance = with_margins(instance, self.cu_margin_db, self.group_margin_db)
        queues, sending = queues_of(instance), sending_of(instance)
        oldest, left = queues.oldest_bits, queues.blocks_left
        pace, later = oldest / left, self.behind * (queues.backlog_bits - oldest)
        least = np.where(left > 1, np.minimum(self.floor * pace, oldest), oldest)
        most = np.where(self.ceiling >= left, oldest + later, self.ceiling * pace)
        size = 1 + oldest / (instance.limits.bandwidth_hz * queues.block_s)
        weights = queues.waiting * size**-self.size_exponent * left ** -float(self.urgency_exponent)
        channel, sinr = capped_search(instance, weights, least, most, Search(effort=self.effort, seed=self.seed))
        late = np.where(left > 1, np.minimum(oldest, 1), oldest) * (channel == OFF)
        out = Allocation.cellular_only(instance)
        for b, form in enumerate(normalised_forms(instance)):
            targets, own, scratch = targets_of(form, channel[b], sinr[b]), sending_in(sending, b), scratch_for(form)
            use_leftover(form, own, targets, scratch)
            admit_all(form, own, targets, late[b], scratch)
            read_targets(form, targets, scratch, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
