"""The anytime solver: a greedy start, and then runs of annealing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.feasible_powers import placing_order
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel, lean
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.needs import Need

from .annealing import anneal, try_change
from .cqi_steps import on_cqi_steps
from .power.ascent import climbable
from .power.fixed_point import Workspace, workspace
from .power.links import has_light_links
from .power.members import NOBODY, Members, copy_list, read_lists
from .power.sca import climb
from .power.settling import admit_more, scale_free_forms, settle, without_groups
from .reference import MARGINS, TUNING_EFFORT, Reference
from .screening import Screen, screen_for

SETTLING_ROUNDS = 30
_THOROUGH_EFFORT = 0.05
"""From here on, the last powers are worth restarts and a polish."""
_POLISHING_ROUNDS = 30
MOVES_PER_PAIR = 1000
"""At an effort of 1, for each pair of a channel and a group."""
_MOVES_PER_RUN = 330
"""Likewise: past this many, more runs do better than a longer one."""
HOT, COLD = 1.5, 0.3


@lean
def place_greedily(work: Workspace, lists: Members, order: np.ndarray) -> None:
    channels = len(work.form.capacity)
    for g in order:
        best_k, best = OFF, 0.0
        for k in range(channels):
            change = try_change(work, lists, k, channels, NOBODY, work.form.protected + g, best)
            if change > best:
                best_k, best = k, change
                copy_list(lists, channels, channels + 1, NOBODY)
        if best_k != OFF:
            copy_list(lists, channels + 1, best_k, NOBODY)


@kernel
def best_of_runs(
    form: Normalised,
    order: np.ndarray,
    runs: int,
    moves: int,
    restarts: bool,
    random_state: np.ndarray,
    screen: Screen | None,
) -> Members:
    work, proposals = workspace(form), np.ones((order.size, 1 + len(form.capacity)))
    best, best_rate = without_groups(work), -1.0
    for _ in range(runs):
        lists = without_groups(work)
        place_greedily(work, lists, order)
        lists = anneal(work, lists, proposals, moves, HOT, COLD, random_state, screen)
        rate = settle(work, lists, SETTLING_ROUNDS, restarts)
        if rate > best_rate:
            best, best_rate = lists, rate
    return best


def polish_powers(form: Normalised, lists: Members) -> None:
    """SCA never lowers the rate, and ends at a local optimum even where the fixed-point iteration circles one."""
    for k, count in enumerate(lists.length[: len(form.capacity)]):
        if count > form.protected:
            share = lists.share[k, :count]
            share[:] = climb(climbable(form, k, lists.link[k, :count]), share, _POLISHING_ROUNDS, 1e-6)


class Searching(Reference):
    """A solver that is too slow to tune, and so has its margins tuned with a brief `search` in its place."""

    @classmethod
    def stand_in(cls, options: Mapping[str, Any]) -> tuple[type[Reference], dict[str, Any]]:
        around = {key: value for key, value in options.items() if key not in cls.model_fields}
        return Search, around | {"effort": TUNING_EFFORT}


class Search(Searching):
    """Its time grows with `effort`, and its result depends on instance and seed alone."""

    effort: float = Field(1.0, ge=0, le=1e6)
    seed: int = Field(0, ge=0)

    def __call__(self, instance: Instance) -> Allocation:
        channels, groups, _ = instance.size
        runs = max(1, round(self.effort * MOVES_PER_PAIR / _MOVES_PER_RUN))
        moves = round(self.effort * MOVES_PER_PAIR * channels * groups / runs)
        out, thorough = Allocation.cellular_only(instance), self.effort >= _THOROUGH_EFFORT
        state = first_state(self.seed)
        for b, (form, order) in enumerate(zip(scale_free_forms(instance), placing_order(instance), strict=True)):
            lists = best_of_runs(form, order, runs, moves, thorough, state.copy(), screen_for(form))
            if thorough:
                if has_light_links(form):
                    admit_more(form, lists, SETTLING_ROUNDS)
                polish_powers(form, lists)
            read_lists(form, lists, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return on_cqi_steps(instance, out, runs * moves, self.seed)


class SearchTrueGains(Search):
    """`search` on the true gains of a task with stale CSI, as a reference that no policy can match."""

    needs = (Need.TRUE_GAINS,)
    never_tuned = MARGINS
