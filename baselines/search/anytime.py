"""The anytime solver: a greedy start, and then runs of annealing."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import Field

from d2d_gym.demand.settings import BLOCK_OBJECTIVES
from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.feasible_powers import placing_order
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from ..power.fixed_point import workspace
from ..power.links import has_light_links
from ..power.members import Members
from ..power.settling import admit_more, allocate_each, without_groups
from ..reference import MARGINS, TUNING_EFFORT, Reference
from .cqi_steps import on_cqi_steps
from .local_search import SETTLING_ROUNDS, local_search, place_greedily, refine_powers, settle_exactly
from .objectives import Objective
from .screening import Screen, screen_for

_THOROUGH_EFFORT = 0.05
"""From this effort on, the last powers get restarts and SCA."""
MOVES_PER_PAIR = 1000
"""The moves at an effort of 1, for each pair of a channel and a group."""
_MOVES_PER_RUN = 330
"""Past this many for each such pair, more runs do better than a longer one."""


def best_of_runs(
    form: Normalised,
    order: np.ndarray,
    runs: int,
    moves: int,
    restarts: bool,
    random_state: np.ndarray,
    screen: Screen | None,
) -> Members:
    work, settle_powers = workspace(form), partial(settle_exactly, restarts=restarts)

    def run() -> Members:
        lists = without_groups(work)
        place_greedily(work, lists, order)
        return local_search(work, lists, moves, random_state, settle_powers, screen=screen)

    return max((run() for _ in range(runs)), key=lambda lists: sum(lists.value[: len(form.capacity)]))


class Searching(Reference):
    """A solver that is too slow to tune, and so has its margins tuned with a brief `RateSearch` in its place."""

    @classmethod
    def stand_in(cls, options: Mapping[str, Any], settings: TaskSettings) -> tuple[type[Reference], dict[str, Any]]:
        around = {key: value for key, value in options.items() if key not in cls.model_fields}
        return RateSearch, around | {"effort": TUNING_EFFORT}


class RateSearch(Reference):
    """It maximises the QoS rate. Its time grows with `effort`, and its result depends on instance and seed alone."""

    effort: float = Field(1.0, ge=0, le=1e6)
    seed: int = Field(0, ge=0)

    def _runs_and_moves(self, instance: Instance) -> tuple[int, int]:
        channels, groups, _ = instance.size
        runs = max(1, round(self.effort * MOVES_PER_PAIR / _MOVES_PER_RUN))
        return runs, round(self.effort * MOVES_PER_PAIR * channels * groups / runs)

    def __call__(self, instance: Instance) -> Allocation:
        runs, moves = self._runs_and_moves(instance)
        thorough = self.effort >= _THOROUGH_EFFORT
        orders, state = placing_order(instance), first_state(self.seed)

        def solve(b: int, form: Normalised) -> Members:
            lists = best_of_runs(form, orders[b], runs, moves, thorough, state.copy(), screen_for(form))
            if thorough:
                if has_light_links(form):
                    admit_more(form, lists, SETTLING_ROUNDS)
                refine_powers(form, lists)
            return lists

        return on_cqi_steps(instance, allocate_each(instance, solve), runs * moves, self.seed)


class Search(RateSearch):
    """Fitted to a task with another objective of one block, it goes on from the best QoS rate to maximise that."""

    optimises = (*RateSearch.optimises, *BLOCK_OBJECTIVES)

    _objective: Objective | None = None

    def for_task(self, settings: TaskSettings) -> Self:
        fitted = self.model_copy()
        fitted._objective = Objective.of(settings) if settings.objective in BLOCK_OBJECTIVES else None
        return fitted

    def __call__(self, instance: Instance) -> Allocation:
        allocation = super().__call__(instance)
        if self._objective is None:
            return allocation
        return self._objective.improved(instance, allocation, *self._runs_and_moves(instance), self.seed)


class SearchTrueGains(Search):
    """`search` on the true gains of a task with stale CSI, as a reference that no policy can match."""

    needs = (Need.TRUE_GAINS,)
    rate_chooser = None
    never_tuned = MARGINS
