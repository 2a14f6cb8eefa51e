"""Interference pricing, after Huang, Berry and Honig (IEEE JSAC 24(5), 2006), with one announcement per block."""

import numpy as np
from pydantic import Field

from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.channel import mean_weight, problem_of
from d2d_gym.problem.feasible_powers import placing_order
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.problem.outside import noise_rise
from d2d_gym.support.streams import first_state
from d2d_gym.support.units import db_to_ratio, dbm_to_w
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from ..power.fixed_point import workspace
from ..power.members import Members
from ..power.settling import allocate_each
from ..reference import OptionRange, Reference
from ..search.anytime import MOVES_PER_PAIR
from ..search.local_search import search_among_cells
from .inter_cell import neighbours_of


def announced_prices(instance: Instance) -> np.ndarray:
    """[B, C], per watt: by how many nepers a CU's SINR falls with more interference at its base station.

    That is 1 over all that the base station hears beside the CU, while every cell repeats its last action.
    """
    seen = neighbours_of(instance)
    last_w = seen.last_group_power_w[:, None] * (
        seen.last_channel[:, None] == np.arange(instance.size.channels)[:, None]
    )
    folded_w = instance.bs_noise_w + (last_w * instance.group_to_bs).sum(axis=-1)
    return 1 / (folded_w * noise_rise(instance, seen.outside_w)[:, :, 0, 0])


def owed_per_watt(instance: Instance, prices: np.ndarray) -> np.ndarray:
    """[B, C, 1+G]: each transmitter's mean gains to the other base stations, times their `prices`."""
    seen, channels = neighbours_of(instance), instance.size.channels
    if len(instance) % seen.cells:
        raise InputError(f"pricing needs all {seen.cells} cells of each network, in order; it got {len(instance)}")
    others = (np.arange(seen.cells)[:, None] + np.arange(1, seen.cells)) % seen.cells
    heard = prices.reshape(-1, seen.cells, channels)[:, others].reshape(len(instance), seen.cells - 1, channels)
    owed = (seen.to_base_stations @ heard).swapaxes(1, 2)
    return np.dstack([np.einsum("bkk->bk", owed[..., :channels]), owed[..., channels:]])


def _importance(instance: Instance) -> np.ndarray:
    """[B or 1, C]: each CU's weight over its cell's mean. A lighter one counts as 1, for its threshold."""
    links = problem_of(instance).links
    return np.maximum(links["weight"][:, : instance.size.channels] / [[mean_weight(row)] for row in links], 1)


class Pricing(Reference):
    """Each cell runs `search` for its own rate, less what it owes for its powers."""

    needs = (Need.CELLS,)

    price_db: float = Field(0.0, ge=-100, le=100)
    """The announced prices are raised by this much."""
    flat_price_dbm: float = Field(10.0, ge=-100, le=200)
    """A transmitter also pays 1 nat/s/Hz per this much power, for the receivers to which it knows no gain."""
    effort: float = Field(0.02, ge=0, le=1e6)
    seed: int = Field(0, ge=0)

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        return {"price_db": OptionRange(-3, -20, 20, 0.5), "flat_price_dbm": OptionRange(12, -20, 40, 0.5)}

    def __call__(self, instance: Instance) -> Allocation:
        prices = db_to_ratio(self.price_db) * announced_prices(instance) * _importance(instance)
        per_watt = owed_per_watt(instance, prices)
        per_watt += (neighbours_of(instance).cells > 1) / dbm_to_w(self.flat_price_dbm)
        moves = round(self.effort * MOVES_PER_PAIR * instance.size.channels * instance.size.groups)
        orders, state = placing_order(instance), first_state(self.seed)

        def solve(b: int, form: Normalised) -> Members:
            work = workspace(form)
            work.tariff[:] = per_watt[b] * form.max_power_w
            return search_among_cells(work, orders[b], moves, state.copy())

        return allocate_each(instance, solve)
