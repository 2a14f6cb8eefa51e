"""`search` for gains that are seen late: it maximises the mean QoS rate over draws of the true gains."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pydantic import Field

from d2d_gym.envs.policy import Scheme
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.feasible_powers import placing_order
from d2d_gym.problem.instance import MAX_BATCH_GAINS, Instance, Size
from d2d_gym.problem.normalised import Normalised, by_receiver_row
from d2d_gym.support.compiled import kernel
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.settings import TaskSettings

from ..annealing import anneal, improve, try_change
from ..multicell.inter_cell import InterCellOptions
from ..power.fixed_point import HOPELESS, Workspace, workspace_with
from ..power.members import NOBODY, Members, copy_list, empty_lists, read_lists
from ..power.on_draws import Draws, draws_of
from ..power.settling import scale_free_forms
from ..search import COLD, HOT, SETTLING_ROUNDS, Search, Searching, place_greedily
from .posterior import Forecast, Posterior, shuffles

_MOVES_PER_PAIR = 300
_WORTH_KEEPING = 1e-3


def check_draws(size: Size, draws: int) -> None:
    if size.gains * draws > MAX_BATCH_GAINS:
        raise InputError(f"{draws} draws of {size.gains:,} gains pass the limit of {MAX_BATCH_GAINS:,}; take fewer")


def draws_for(forecast: Forecast, b: int, form: Normalised, cu_violation_cost: float, seed: int = 0) -> Draws:
    """Of instance b, whose normalised form is `form`."""
    size, count = forecast.instance.size, forecast.factors.shape[1]
    check_draws(size, count)
    kinds, orders = by_receiver_row(forecast.instance, b, forecast.kinds[b]), shuffles(*size.shape[1:], count, seed)
    return draws_of(form, kinds, forecast.factors, orders, float(cu_violation_cost))


@kernel
def settle_on_draws(work: Workspace, lists: Members) -> None:
    """Finish the powers, and switch off the groups that add nothing."""
    trial = len(work.form.capacity)
    for k in range(trial):
        improve(work, k, lists, k, SETTLING_ROUNDS, HOPELESS)
        for i in range(lists.length[k] - 1, 0, -1):
            overfull = lists.length[k] - 1 > work.form.capacity[k]
            if try_change(work, lists, k, trial, lists.link[k, i], NOBODY, 0.0) > -_WORTH_KEEPING or overfull:
                copy_list(lists, trial, k, NOBODY)
                improve(work, k, lists, k, SETTLING_ROUNDS, HOPELESS)


@kernel
def _search(form: Normalised, draws: Draws, order: np.ndarray, moves: int, random_state: np.ndarray) -> Members:
    work, lists = workspace_with(form, draws), empty_lists(form)
    settle_on_draws(work, lists)
    place_greedily(work, lists, order)
    lists = anneal(work, lists, np.ones((order.size, 1 + len(form.capacity))), moves, HOT, COLD, random_state)
    settle_on_draws(work, lists)
    return lists


@lru_cache(maxsize=4)
def _default_posterior(draws: int) -> Posterior:
    return Posterior.fit(settings_for("D2DMulticastDynamic-v0", {}), draws)


class RobustSearch(Searching):
    wrappers = (InterCellOptions,)

    effort: float = Field(1.0, ge=0, le=1e6)
    draws: int = Field(128, ge=2, le=2**16)
    cu_violation_cost: float = Field(0.0, ge=0, le=1e6)
    """In bit/s/Hz, on top of the channel's lost rate."""
    seed: int = Field(0, ge=0)

    def __call__(self, instance: Instance) -> Allocation:
        """With no task to go by, an instance of the dynamic task is taken to have that task's default settings."""
        if instance.past_gains is not None:
            raise InputError("robust-search needs to know the fading of a history; give make_policy the env")
        if instance.previous_channel is None:
            return Search(effort=self.effort, seed=self.seed)(instance)
        return _Fitted(self, _default_posterior(self.draws))(instance)

    def for_task(self, settings: TaskSettings) -> Scheme:
        """Where gains are exact, all draws are the same and it is `search`."""
        if settings.exact_csi:
            return Search(effort=self.effort, seed=self.seed)
        check_draws(settings.size, self.draws)
        return _Fitted(self, Posterior.fit(settings, self.draws))


@dataclass(frozen=True)
class _Fitted(Scheme):
    options: RobustSearch
    posterior: Posterior

    def __call__(self, instance: Instance) -> Allocation:
        options, (channels, groups, _) = self.options, instance.size
        forecast = self.posterior(instance)
        out, moves = Allocation.cellular_only(instance), round(options.effort * _MOVES_PER_PAIR * channels * groups)
        orders = placing_order(forecast.instance)
        for b, form in enumerate(scale_free_forms(forecast.instance)):
            draws = draws_for(forecast, b, form, options.cu_violation_cost, options.seed)
            lists = _search(form, draws, orders[b], moves, first_state(options.seed))
            read_lists(form, lists, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
