"""`search` for stale or partial CSI: it maximises the mean QoS rate over draws of the true gains."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pydantic import Field

from d2d_gym.envs.policy import Scheme
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.feasible_powers import placing_order
from d2d_gym.problem.instance import MAX_BATCH_GAINS, Instance, Size
from d2d_gym.problem.normalised import Normalised, by_receiver_row
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID
from d2d_gym.tasks.settings import TaskSettings

from ..margins import Margins
from ..multicell.inter_cell import InterCellOptions
from ..power.fixed_point import workspace_with
from ..power.members import Members, empty_lists
from ..power.on_draws import Draws, draws_of
from ..power.settling import allocate_each
from ..reference import TUNING_EFFORT, OptionRange, Reference
from ..stale.posterior import Forecast, Posterior, is_certain, shuffles
from ..tuning import FADE_MARGINS
from .anytime import RateSearch, Searching
from .local_search import local_search, place_greedily, settle_on_draws

_MOVES_PER_PAIR = 300
_SAFE_MARGINS_DB = {"cu_margin_db": 8, "group_margin_db": 16}
"""Tuning for `max_outage` comes down from these. Outage falls in steps, on which a climb from 0 can stall."""


def extra_margins(settings: TaskSettings) -> dict[str, OptionRange]:
    """The margins to tune for a policy that finds its own, where those fall short.

    They do under a limit. With partial CSI they also do where the draws leave something out: the next action of
    other cells, or the loss of a CQI step that was picked with a fixed back-off.
    """
    if settings.max_outage is not None and not settings.knows_interference:
        return {key: values.starting_at(_SAFE_MARGINS_DB[key]) for key, values in FADE_MARGINS.items()}
    has_fixed_backoff = settings.commits_rates and not settings.chooses_backoffs
    is_limited = settings.score_limits and not settings.knows_interference
    if is_limited or (settings.partial_csi and (settings.cells_per_drop > 1 or has_fixed_backoff)):
        return {key: values.starting_at(0) for key, values in FADE_MARGINS.items()}
    return {}


def check_draws(size: Size, draws: int) -> None:
    if size.gains * draws > MAX_BATCH_GAINS:
        raise InputError(f"{draws} draws of {size.gains:,} gains pass the limit of {MAX_BATCH_GAINS:,}; take fewer")


def draws_for(forecast: Forecast, b: int, form: Normalised, cu_violation_cost: float, seed: int = 0) -> Draws:
    """Draws of the true gains of instance b, whose normalised form is `form`."""
    size, count = forecast.instance.size, forecast.factors.shape[1]
    check_draws(size, count)
    kinds, orders = by_receiver_row(forecast.instance, b, forecast.kinds[b]), shuffles(*size.shape[1:], count, seed)
    return draws_of(form, kinds, forecast.factors, orders, float(cu_violation_cost))


@lru_cache(maxsize=4)
def default_posterior(env_id: str, draws: int) -> Posterior:
    """The posterior of an id at its default settings, for an instance that comes with no task."""
    return Posterior.fit(settings_for(env_id, {}), draws)


class RobustSearch(Searching):
    wrappers = (InterCellOptions,)

    effort: float = Field(1.0, ge=0, le=1e6)
    draws: int = Field(128, ge=2, le=2**16)
    cu_violation_cost: float = Field(0.0, ge=0, le=1e6)
    """What a CU's violation costs in bit/s/Hz, on top of the channel's lost rate."""
    cu_margin_db: float = Field(0.0, ge=0, le=100)
    group_margin_db: float = Field(0.0, ge=0, le=100)
    """It plans as if the thresholds were this much higher, which trades rate for less outage."""
    seed: int = Field(0, ge=0)

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        return extra_margins(settings)

    @classmethod
    def stand_in(cls, options: Mapping[str, Any], settings: TaskSettings) -> tuple[type[Reference], dict[str, Any]]:
        """Its margins add to those that it finds by itself, so `search` cannot stand in where they are tuned."""
        if extra_margins(settings):
            return cls, dict(options) | {"effort": TUNING_EFFORT}
        return super().stand_in(options, settings)

    def __call__(self, instance: Instance) -> Allocation:
        """With no task to go by, a mask is taken to hide Rayleigh fading and to show exact gains.

        Without a mask, an instance with previous channels is taken to have the dynamic task's default settings.
        """
        if instance.past_gains is not None:
            raise InputError("robust-search needs to know the fading of a history; give make_policy the env")
        if instance.csi_mask is not None:
            return self._planning_on(default_posterior(DEFAULT_ID, self.draws))(instance)
        if instance.previous_channel is None:
            return self._planning_on(None)(instance)
        return self._planning_on(default_posterior("D2DMulticastDynamic-v0", self.draws))(instance)

    def for_task(self, settings: TaskSettings) -> Scheme:
        if is_certain(settings):
            return self._planning_on(None)
        check_draws(settings.blocks_from.size, self.draws)
        return self._planning_on(Posterior.fit(settings, self.draws))

    def _planning_on(self, posterior: Posterior | None) -> Scheme:
        """With no posterior, all draws are the same and it is `search`."""
        scheme = _Fitted(self, posterior) if posterior else RateSearch(effort=self.effort, seed=self.seed)
        return Margins(cu_margin_db=self.cu_margin_db, group_margin_db=self.group_margin_db).around(scheme)


@dataclass(frozen=True)
class _Fitted(Scheme):
    options: RobustSearch
    posterior: Posterior

    def __call__(self, instance: Instance) -> Allocation:
        options, (channels, groups, _) = self.options, instance.size
        forecast = self.posterior(instance)
        moves = round(options.effort * _MOVES_PER_PAIR * channels * groups)
        orders = placing_order(forecast.instance)

        def solve(b: int, form: Normalised) -> Members:
            work = workspace_with(form, draws_for(forecast, b, form, options.cu_violation_cost, options.seed))
            lists = empty_lists(form)
            settle_on_draws(work, lists)
            place_greedily(work, lists, orders[b])
            return local_search(work, lists, moves, first_state(options.seed), settle_on_draws)

        return allocate_each(forecast.instance, solve)
