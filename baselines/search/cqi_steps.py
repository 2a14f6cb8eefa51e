"""Improving an allocation for the rate model `cqi`, under which an SINR between two steps is wasted."""

import numpy as np

from d2d_gym.demand.levels import TRIALS, Levels, anneal_levels, reached, useful_levels
from d2d_gym.problem import cqi
from d2d_gym.problem.allocation import OFF, Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.problem.outcome import best_of, score_trusted
from d2d_gym.problem.targets import Targets, enter, protected_only, read_targets, scratch_for
from d2d_gym.support.compiled import kernel
from d2d_gym.support.streams import first_state

from ..power.settling import scale_free_forms

_TEMPERATURES = 0.6, 0.15
_SINR, _BITS = np.append(0.0, cqi.SINR), np.append(0.0, cqi.BITS_PER_HZ)


def _steps(form: Normalised) -> Levels:
    return useful_levels(form, np.where(form.cap[..., None] >= _SINR, _SINR, np.inf), form.weight[..., None] * _BITS)


@kernel
def _start(form: Normalised, levels: Levels, channel: np.ndarray, sinr: np.ndarray) -> Targets:
    """The links of an allocation that meets QoS, each at the step below its `sinr` [C+G]."""
    targets, channels = protected_only(form, TRIALS), len(form.capacity)
    for k in range(channels):
        targets.sinr[k, 0] = levels.sinr[k, 0, max(reached(levels, k, 0, sinr[k]), 1) - 1]
    for g, k in enumerate(channel):
        link = form.protected + g
        count = reached(levels, k, link, sinr[channels + g]) if k != OFF else 0
        if count:
            enter(targets, k, link, levels.sinr[k, link, count - 1])
    return targets


def on_cqi_steps(instance: Instance, allocation: Allocation, moves: int, seed: int = 0) -> Allocation:
    """`allocation`, which meets QoS, after that many moves of annealing over the steps. It is never made worse."""
    if instance.utility.rate_model != "cqi":
        return allocation
    before, out = score_trusted(instance, allocation), Allocation.cellular_only(instance)
    for b, form in enumerate(scale_free_forms(instance)):
        levels, scratch = _steps(form), scratch_for(form)
        targets = _start(form, levels, allocation.channel[b], before.sinr[b] * before.served[b])
        targets = anneal_levels(form, levels, targets, moves, _TEMPERATURES, first_state(seed), scratch)
        read_targets(form, targets, scratch, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
    return best_of(instance, out, allocation)
