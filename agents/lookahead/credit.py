"""What each group adds to a block's plan, once the room that it takes from the others is counted."""

import numpy as np

from d2d_gym.demand.levels import Levels, join, lift, value_at, value_of
from d2d_gym.problem.normalised import Normalised
from d2d_gym.problem.targets import Scratch, Targets, copy_targets, leave, scratch_for
from d2d_gym.support.compiled import kernel, lean


@lean
def _refilled(
    form: Normalised, levels: Levels, targets: Targets, k: int, place: int, off: np.ndarray, scratch: Scratch
) -> float:
    """The best value of channel k without one of its groups: the others rise, after one that is off may join."""
    trial, best = len(form.capacity), 0.0
    for first in range(-1, off.size):
        copy_targets(targets, k, targets, trial)
        leave(targets, trial, place)
        if first < 0 or (off[first] and join(form, levels, k, targets, trial, form.protected + first, scratch)):
            for other in range(form.protected, targets.length[trial]):
                lift(form, levels, k, targets, trial, other, scratch)
            for g in range(off.size):
                if off[g] and g != first:
                    join(form, levels, k, targets, trial, form.protected + g, scratch)
            best = max(best, value_of(levels, k, targets, trial))
    return best


@kernel
def credit(form: Normalised, levels: Levels, targets: Targets, harm_weight: float) -> np.ndarray:
    """[G]: each group's value in the plan, less `harm_weight` times what the others would gain in its absence."""
    out, scratch = np.zeros(form.weight.shape[1] - form.protected), scratch_for(form)
    off = np.ones(out.size, np.bool_)
    for k in range(len(form.capacity)):
        for place in range(form.protected, targets.length[k]):
            off[targets.link[k, place] - form.protected] = False
    for k in range(len(form.capacity)):
        total = value_of(levels, k, targets, k)
        for place in range(form.protected, targets.length[k]):
            link = targets.link[k, place]
            own = value_at(levels, k, link, targets.sinr[k, place])
            harm = _refilled(form, levels, targets, k, place, off, scratch) - (total - own)
            out[link - form.protected] = own - harm_weight * min(harm, own)
    return out
